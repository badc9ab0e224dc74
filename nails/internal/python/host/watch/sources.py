"""Turns the import of a module that users edit into facts about its code, and not about its file's stamp.

The facts are noted only when a snapshot is due. If the module is then still in its head, the snapshot depends
on that head alone: a call that resumes loads the module again, and goes on below the head of what it finds.
Otherwise the snapshot depends on all of the module, and a call that resumes writes the cache file again if
it would have. A module that keeps getting new texts ends recording where its head ends, since the next edit
would make any further snapshot useless.
"""
from __future__ import annotations

import _frozen_importlib_external as external  # type: ignore[import]
import builtins
import os
import sys

from host.interpreter import heads
from host.interpreter.frames import frame_running, hide_host
from host.interpreter.hooks import Hooks
from host.interpreter.main_code import without_warnings
from host.interpreter.paths import steady
from host.interpreter.prepared import bytecode_header
from host.interpreter.steps import EXTRA_C_CALLS, Step, bind, discount_c_calls, in_turn
from host.record.facts import code_hash, has_hash
from host.record.reasons import Other
from host.record.recorder import Recorder
from host.watch.files import Files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import CodeType, FrameType
    from typing import Any, Callable

    from host.record.facts import Question

_MOST_PARTS = 3  # of one module: the code that was loaded first, and the rests of later versions
_MOST_DEPTH = 16  # Running in parts takes a little of the recursion limit, which adds up in nested imports.
_LOADER_METHODS = ("source_to_code", "get_data", "set_data", "path_stats", "get_filename")


class Source:
    """A module's source, which a known loader turns into code."""

    code: CodeType

    def __init__(self, path: str, cache: str, load: Callable[[], CodeType], cache_mode: int = 0) -> None:
        """load gets the code from the cache file if that is valid, and otherwise tries to write that.

        cache_mode has the rights that the cache file gets beyond those of the source.
        """
        self.path, self.cache, self.load, self.cache_mode = path, cache, load, cache_mode
        self.settings = _settings()
        self.facts: dict[Question, object] = {}  # those that stand for all of the module
        self.written = b""  # the marshalled code, if loading wrote the cache file
        self.is_new = False  # The worker has compiled other texts of it, and never this one.
        self.heads: heads.Heads | None = None  # of the code, once they are needed
        self.head = 0  # the number of the one that the last snapshot depends on
        # If the module runs in parts: its variables, a step for each part, and the code that those have got.
        self.namespace: dict[str, Any] = {}
        self.steps: list[Step] = []
        self.parts: list[CodeType] = []

    def set_part(self, number: int, code: CodeType) -> None:
        self.parts[number:] = [code]
        self.steps[number].set(bind(exec, code, self.namespace))

    def running(self) -> tuple[int, FrameType] | None:
        """Returns the number of the part that runs now and its frame, if another part could follow."""
        for number, code in enumerate(self.parts[:_MOST_PARTS - 1]):
            if frame := frame_running(code):
                return number, frame
        return None

    def current_head(self) -> int | None:
        """Returns the number of the shortest head that has all which the module has run so far."""
        running = self.running()
        if running is None or self.settings != _settings():
            return None
        self.heads = self.heads or heads.Heads(self.code)
        is_cut_short = running[0] + 1 < len(self.parts)
        return self.head if is_cut_short else self.heads.containing(running[1].f_lasti)


def _loading_functions() -> list[object]:
    methods = [getattr(external.SourceFileLoader, name) for name in _LOADER_METHODS]
    return [external.cache_from_source, builtins.compile, builtins.exec, *methods]


def _settings() -> object:
    """Returns what of the program's state decides how a module is loaded."""
    return sys.dont_write_bytecode, sys.pycache_prefix, _loading_functions()


class Sources:
    def __init__(self, recorder: Recorder, files: Files, lasting: Hooks) -> None:
        self.recorder, self.files = recorder, files
        self.own_functions = _loading_functions()
        self.unnoted: list[Source] = []  # those on which no snapshot depends as a whole yet
        self.unseen: list[Source] = []  # those whose text is new
        self.written: list[Source] = []  # those whose cache file a call may have to write again
        self.loaded: dict[str, dict[Question, object]] = {}  # the facts by cache file
        self.at_depth: dict[int, Source] = {}  # the last that began to run with so many imports under way
        self.replaced: list[tuple[dict[str, Any], str, object]] = []  # see replace_once
        self.compiled: list[int] = []  # what this call adds to Lessons.compiled
        self.note_writes(lasting)
        recorder.imports.load_source = lambda *args: recorder.hooks.run(self.load_standard, *args)
        recorder.on_boundary.append(self.boundary)
        recorder.before_snapshot.append(self.note_all)
        recorder.on_resume.append(self.resume)
        recorder.hooks.undo.append(self.end)

    def end(self) -> None:
        """Lets go of the modules' variables, which must not live longer than they would."""
        self.put_back()
        self.unnoted, self.unseen, self.at_depth = [], [], {}

    def note_writes(self, lasting: Hooks) -> None:
        """The worker also learns of the texts that a call compiles when its recording has ended."""
        def write(loader: Any, source: str, cache: str, data: bytes) -> None:
            try:
                if not steady(source):
                    self.recorder.hooks.run(lambda: self.compiled.extend(self.hashes(source)))
                real(loader, source, cache, data)
            except BaseException as error:
                hide_host(error)
                raise

        real = external.SourceFileLoader._cache_bytecode
        lasting.attribute(external.SourceFileLoader, "_cache_bytecode", write)

    def hashes(self, path: str) -> tuple[int, int]:
        """Returns what stands in Lessons.compiled for a source's path, and for its present text."""
        return hash(path), hash((path, self.recorder.facts.answer(("content", path))))

    # Loading.

    def load_standard(self, loader: Any, get_code: Callable[[], CodeType], frame: FrameType) -> Any:
        """Returns the code for the interpreter's own loader, or None. frame is what has asked for it."""
        if steady(loader.path) or vars(loader).keys() != {"name", "path"}:
            return None
        source = Source(loader.path, external.cache_from_source(loader.path), get_code)
        if not self.load(source):
            return None
        if frame.f_code is external._LoaderBasics.exec_module.__code__:
            if len(self.recorder.imports.stack) <= _MOST_DEPTH:
                self.run_in_parts(source, frame.f_globals, frame.f_locals["module"])
        elif frame.f_globals.get("__name__") == "runpy" and "__file__" not in vars(sys.modules["__main__"]):
            while frame.f_back and frame.f_code.co_name == "_get_module_details":
                frame = frame.f_back
            if frame.f_code.co_name == "_run_module_as_main" and self.recorder.active:
                discount_c_calls(EXTRA_C_CALLS)
                self.run_in_parts(source, frame.f_globals, sys.modules["__main__"])
        return source.code

    def load(self, source: Source) -> bool:
        """Loads a source unwatched. If it returns False, the loader has yet to do that, and is watched."""
        recorder = self.recorder
        if recorder.has_read("umask") or _loading_functions() != self.own_functions:
            return False
        is_stale = recorder.facts.answer(("bytecode", (source.path, source.cache))) is True
        recorder.consider_snapshot(last=is_stale and not sys.dont_write_bytecode)
        if is_stale and not self.files.unchanged():  # Loading may make a directory, which changes a listing.
            recorder.end(Other("reads a file that has changed since"))
        if not recorder.active or not self.read(source):
            return False
        if self.loaded.setdefault(source.cache, source.facts) != source.facts:
            recorder.end(Other(f"loads {source.path!r} again"))
        self.unnoted.append(source)
        return True

    def read(self, source: Source) -> bool:
        """Gets a source's code and facts. It fails if no facts stand for the code, or compiling warns."""
        recorder, position = self.recorder, self.recorder.imports.position
        facts = self.facts_of(source)
        if not facts:
            return False
        is_stale = ("content", source.path) in facts
        try:
            source.code = without_warnings(source.load)
        except Exception:
            if is_stale and not sys.dont_write_bytecode:
                recorder.end(Other(f"compiles {source.path!r}"))  # It may have made the cache's directory.
            return False
        if position != recorder.imports.position:
            recorder.end(Other(f"imports a module to compile {source.path!r}"))
        source.facts, source.heads, source.written, source.is_new = facts, None, b"", False
        if is_stale:
            self.note_compiled(source)
        return True

    def facts_of(self, source: Source) -> dict[Question, object]:
        answer = self.recorder.facts.answer
        bytecode: Question = "bytecode", (source.path, source.cache)
        content: Question = "content", source.path
        if type(offered := answer(bytecode)) is bytes:
            return {bytecode: offered}
        if type(offered) is bool and has_hash(text := answer(content)):
            return {bytecode: offered, content: text}
        return {}

    def note_compiled(self, source: Source) -> None:
        recorder, content = self.recorder, source.facts["content", source.path]
        if recorder.facts.answer(("content", source.path)) != content:
            recorder.end(Other("reads a file that has changed since"))
        if code := recorder.facts.cached_code(source.path, source.cache):
            source.written, self.files.writes_caches = code, True
        path, text = self.hashes(source.path)
        self.compiled += path, text
        if path in recorder.lessons.compiled and text not in recorder.lessons.compiled:
            source.is_new = True
            self.unseen.append(source)

    # Running.

    def run_in_parts(self, source: Source, loader_globals: dict[str, Any], module: object) -> None:
        """Takes the place of the next exec in a loader, which is about to run a source's code."""
        if type(module) is type(sys) and self.recorder.active:
            source.namespace, source.steps = vars(module), [Step() for _ in range(_MOST_PARTS)]
            source.set_part(0, source.code)
            self.at_depth[len(self.recorder.imports.stack)] = source
            self.replace_once(loader_globals, "exec", in_turn(Step(self.put_back), *source.steps))

    def replace_once(self, namespace: dict[str, Any], name: str, stand_in: object) -> None:
        """Sets a variable of a loader's until the module begins to run, or its import fails."""
        self.replaced.append((namespace, name, namespace.get(name)))
        namespace[name] = stand_in

    def put_back(self) -> None:
        while self.replaced:
            namespace, name, real = self.replaced.pop()
            if real is None:
                del namespace[name]
            else:
                namespace[name] = real

    def boundary(self, ended: bool) -> None:
        """A snapshot after an import in a module's head will outlast an edit of that module."""
        self.put_back()
        recorder, depth = self.recorder, len(self.recorder.imports.stack)
        if ended and (finished := self.at_depth.pop(depth + 1, None)):
            finished.namespace, finished.steps, finished.parts = {}, [], []
        for source in self.unseen:
            if source.current_head() is None:
                recorder.end(Other(f"runs {source.path!r}, which has just been edited"))
        importer = self.at_depth.get(depth) if ended else None
        if importer and recorder.is_worth_snapshot(last=importer.is_new):
            head = importer.current_head()
            if head is not None and importer.heads:
                recorder.consider_snapshot(last=importer.is_new and not importer.heads.is_whole(head + 1))

    # Snapshots.

    def note_all(self) -> None:
        recorder, in_head = self.recorder, []
        may_load_again = not recorder.has_read("umask") and not self.files.has_read_caches
        for source in self.unnoted:
            head = source.current_head() if may_load_again else None
            if head is not None and source.heads:
                source.head, self.files.writes_caches = head, True
                about = source.path, source.cache, head
                recorder.note(("module_head", about), source.heads.signature(head))
                in_head.append(source)
            elif source.is_new:
                recorder.end(Other(f"runs {source.path!r}, which has just been edited"))
            else:
                self.note_whole(source)
        self.unnoted = in_head if recorder.active else []

    def note_whole(self, source: Source) -> None:
        facts = source.facts
        if source.written:
            self.written.append(source)
            content = facts["content", source.path]
            facts = {("compiled", (source.path, source.cache, content, code_hash(source.written))): True}
        for question, answer in facts.items():
            self.recorder.note(question, answer)
            if self.recorder.noted.get(question, answer) != answer:
                self.recorder.end(Other("reads a file that has changed since"))

    def resume(self) -> None:
        """Does what this call's loaders would have done. Raises OSError if a source has just changed."""
        self.unseen = []
        if not self.written and not self.unnoted:
            return
        mask = os.umask(int(self.recorder.facts.request["umask"][0]))
        for source in self.written:
            if not self.recorder.facts.cached_code(source.path, source.cache):
                self.write_again(source)
        for source in self.unnoted:
            source.is_new = False
            if self.facts_of(source) != source.facts:
                self.load_again(source)
            elif source.written:
                self.write_again(source)
        os.umask(mask)

    def load_again(self, source: Source) -> None:
        running = source.running()
        assert source.heads is not None and running is not None
        signature, (end, _) = source.heads.signature(source.head), source.heads.ends[source.head]
        new_heads = heads.Heads(source.code) if self.read(source) else None
        if new_heads is None or new_heads.signature(source.head) != signature:
            raise OSError(f"{source.path!r} has just changed")
        if running[0] + 1 == len(source.parts):
            heads.end_at(source.parts[-1], end)
        source.set_part(running[0] + 1, new_heads.rest(source.head))
        source.heads = new_heads
        self.loaded[source.cache] = source.facts

    def write_again(self, source: Source) -> None:
        stat = os.stat(source.path)
        # The cache file vouches for the source by its time, so the text must still be what was compiled.
        if self.recorder.facts.answer(("content", source.path)) != source.facts["content", source.path]:
            raise OSError(f"{source.path!r} has just changed")
        data = bytecode_header(stat) + source.written
        mode = stat.st_mode | 0o200 | source.cache_mode
        external.SourceFileLoader("", source.path).set_data(source.cache, data, _mode=mode)
