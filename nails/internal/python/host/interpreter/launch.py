"""Runs a call's program as the interpreter would, with no frame of the host's beneath it, and ends it."""
from __future__ import annotations

import _frozen_importlib_external as external  # type: ignore[import]
import _thread
import os
import sys

from host.interpreter import streams
from host.interpreter.bytecode import let_stop_iteration_through
from host.interpreter.finalizers import Frozen
from host.interpreter.frames import strip_host
from host.interpreter.main_code import COMMAND_PATH, MOST_PARTS, MainCode
from host.interpreter.steps import EXTRA_C_CALLS, Step, bind, discount_c_calls, in_turn
from host.interpreter.streams import STREAMS, say
from host.system import descriptors, libc, process

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, Generator, NoReturn

_DEFAULT_HOOK = sys.excepthook
_MOST_EXIT_FUNCTIONS = 32


class Delegate:
    """What a generator can yield from, so that closing the generator calls close."""

    def __init__(self, close: Callable[[], object]) -> None:
        self.close = close

    def __iter__(self) -> Delegate:
        return self

    def __next__(self) -> None:
        return None


class Launch:
    def __init__(self) -> None:
        self.error: BaseException | None = None
        let_stop_iteration_through(Launch.catch)
        self.script_globals: dict[str, object] = {}
        self.before_program: Callable[[], object] = lambda: None  # What it raises counts as the program's.
        self.status: int | None = None  # the exit status, if nothing but finalization is left to do

    def name_script(self, path: str) -> None:
        """Sets what the interpreter sets for a script's path."""
        main = self.script_globals = vars(sys.modules["__main__"])
        sys.path_importer_cache.pop(main.get("__file__", ""), None)
        sys.path_importer_cache[path] = None
        main.update(__file__=path, __cached__=None, __loader__=external.SourceFileLoader("__main__", path))

    def run_code(self, main: dict[str, Any], next_part: Callable[[], Any]) -> NoReturn:
        """Runs a script, or the command of -c, in the parts that a function returns until it has none."""
        def choose() -> None:
            self.begin()
            code = next_part()
            part.set(bind(exec, code, main) if code else tuple)

        part = Step()
        self.run(in_turn(*[Step(choose), part] * (MOST_PARTS + 1)), c_calls=3 + EXTRA_C_CALLS)

    def run_module(self, name: str) -> NoReturn:
        module = Step(bind(__import__("runpy")._run_module_as_main, name, True))
        self.run(in_turn(Step(self.begin), module), c_calls=2 + EXTRA_C_CALLS)

    def begin(self) -> None:
        before, self.before_program = self.before_program, lambda: None
        before()

    def run(self, program: Callable[[], object], c_calls: int) -> NoReturn:
        """Unwinds the host's stack and then calls the program, which so finds the stack of a cold start.

        The interpreter reads the code of an uncaught SystemExit when no frame is left. Here that
        is a property which, in C alone, closes a generator. That in turn calls its delegate's close
        before its own frame is entered, and so can catch what the program raises.

        c_calls is how many calls in C lie between that point and the program's first frame.
        """
        catcher = self.catch(program)
        next(catcher)
        discount_c_calls(c_calls)
        outcomes = map(self.conclude, iter(catcher.close, self))
        raise type("Launch", (SystemExit,), {"code": property(bind(next, outcomes))})

    def catch(self, program: Callable[[], object]) -> Generator[None, None, None]:
        try:
            yield from Delegate(program)
        except BaseException as error:
            below = error.__traceback__ and error.__traceback__.tb_next
            if below is not None or not isinstance(error, GeneratorExit):
                self.error = error.with_traceback(below)
                strip_host(error)

    def conclude(self, _: object) -> object:
        """Does what the interpreter does when the program has ended, and returns the code to exit with."""
        error, self.error = self.error, None
        main, self.script_globals = self.script_globals, {}
        if main:
            _flush("stderr")
            _flush("stdout")
        if error is not None and not isinstance(error, SystemExit):
            error = _print(error) or error
        code: object = 0 if error is None else 1
        if isinstance(error, SystemExit):
            code = 0 if error.code is None else error.code
        else:
            main.pop("__file__", None)
            main.pop("__cached__", None)
        if type(error) is KeyboardInterrupt:
            process.interrupt_at_exit()
        elif not isinstance(code, int):
            self.status = 1  # The interpreter prints it.
        elif 0 <= code < 256:
            self.status = int(code)
        return code

    def status_if_nothing_to_finalize(self, first_fds: set[int], frozen: Frozen) -> int | None:
        """Returns the exit status if finalizing the interpreter would do nothing but free memory."""
        if self.status is None or _thread._count():
            return None
        if not all(map(descriptors.only_readable, descriptors.all_open() - first_fds)):
            return None
        if set(map(id, frozen.pending())) - set(map(id, streams.layers())):
            return None
        try:
            for stream in (sys.stdout, sys.stderr, *STREAMS[1:]):
                stream.flush()
        except Exception:
            return None
        return None if _has_exit_functions() else self.status


def _has_exit_functions() -> bool:
    """Tells whether C code has called Py_AtExit. That shows only in how many more functions it takes."""
    harmless = libc.address("getpid")
    return any(libc.call("Py_AtExit", harmless) for _ in range(_MOST_EXIT_FUNCTIONS))


def register_command(main: MainCode, code: object) -> None:
    """Gives tracebacks the lines of -c, as the interpreter does from 3.13 on."""
    if main.path == COMMAND_PATH and sys.version_info >= (3, 13):
        linecache = __import__("linecache")
        # The first releases kept the lines by the file's name, and later ones keep them by the code.
        key = code if hasattr(linecache, "_interactive_cache") else COMMAND_PATH
        linecache._register_code(key, os.fsdecode(main.text), COMMAND_PATH)


def _flush(name: str) -> None:
    try:
        getattr(sys, name).flush()
    except BaseException:
        pass


def _print(error: BaseException) -> SystemExit | None:
    """Shows an uncaught exception. Returns the SystemExit that sys.excepthook raised, if it did."""
    info = type(error), error, error.__traceback__
    sys.last_type, sys.last_value, sys.last_traceback = info
    if sys.version_info >= (3, 12):
        sys.last_exc = error
    try:
        sys.excepthook(*info)
    except SystemExit as leaving:
        return leaving
    except BaseException as second:
        below = second.__traceback__ and second.__traceback__.tb_next
        say("Error in sys.excepthook:\n")
        _DEFAULT_HOOK(type(second), second.with_traceback(below), below)
        say("\nOriginal exception was:\n")
        _DEFAULT_HOOK(*info)
    return None
