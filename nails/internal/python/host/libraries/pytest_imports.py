"""pytest's import hook, which rewrites the asserts of tests and plug-ins, and keeps cache files of its own.

It validates those as the interpreter does, so its modules get the same facts as the interpreter's.
"""
from __future__ import annotations

import sys

from host.interpreter.frames import hide_host
from host.interpreter.paths import steady
from host.record.recorder import Recorder
from host.watch.sources import Source, Sources

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import CodeType, FrameType
    from typing import Any

_FUNCTIONS = ("try_makedirs", "_read_pyc", "_rewrite_test", "_write_pyc")  # that the hook calls
_RELEASES = ("7.", "8.", "9.")


def is_known_pytest() -> bool:
    return str(getattr(sys.modules.get("_pytest"), "__version__", "")).startswith(_RELEASES)


class Rewriting:
    def __init__(self, recorder: Recorder, sources: Sources) -> None:
        self.recorder, self.sources = recorder, sources
        recorder.when_imported("_pytest.assertion.rewrite", self.watch)

    def watch(self, module: Any) -> None:
        def functions() -> list[object]:
            return [*map(vars(module).get, (*_FUNCTIONS, "rewrite_asserts")), module.AssertionRewriter.run]

        def before_loading(frame: FrameType, path: Any, folder: Any) -> None:
            if frame.f_code is exec_module.__code__ and functions() == own_functions:
                self.load(frame, str(path), str(folder / (path.name[:-3] + module.PYC_TAIL)))

        def get_cache_dir(path: Any) -> Any:
            try:
                folder = real(path)
                self.recorder.hooks.run(before_loading, sys._getframe(1), path, folder)
                return folder
            except BaseException as error:
                hide_host(error)
                raise

        if not is_known_pytest():
            return
        exec_module, real = module.AssertionRewritingHook.exec_module, module.get_cache_dir
        if {"exec", "get_cache_dir", "PYC_TAIL", *_FUNCTIONS} <= set(exec_module.__code__.co_names):
            own_functions = functions()
            self.recorder.hooks.attribute(module, "get_cache_dir", get_cache_dir)

    def load(self, frame: FrameType, path: str, cache: str) -> None:
        """Gets the code ahead of the hook's own frame, which then finds nothing left to do but run it."""
        def get_code() -> CodeType:
            found: list[CodeType] = []
            blank = type(sys)(spec.name)
            blank.__spec__ = spec
            namespace["exec"] = lambda code, _: found.append(code)
            try:
                hook.exec_module(blank)
            finally:
                del namespace["exec"]
            return found[0]

        namespace, hook, module = frame.f_globals, frame.f_locals["self"], frame.f_locals["module"]
        spec, sources = module.__spec__, self.sources
        if steady(path) and type(self.recorder.facts.answer(("bytecode", (path, cache)))) is bytes:
            return  # The stamps of an installed plug-in are quicker to check.
        source = Source(path, cache, get_code, cache_mode=0o666)
        is_plain = type(module) is type(sys) and spec.name == module.__name__
        if is_plain and sources.load(source) and self.recorder.active:
            sources.replace_once(namespace, "try_makedirs", lambda _: True)
            sources.replace_once(namespace, "_read_pyc", lambda *_: source.code)
            sources.run_in_parts(source, namespace, module)
