"""Runs a call's program as the interpreter would, with no frame of the host's beneath it, and ends it."""
from __future__ import annotations

import _frozen_importlib_external as external  # type: ignore[import]
import _io  # type: ignore[import]
import _thread
import gc
import os
import sys

import ng_finalizers
import ng_native
from ng_caller import STREAMS, streams

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, Generator, NoReturn

_DEFAULT_HOOK = sys.excepthook


class Delegate:
    """What a generator can yield from, so that closing the generator calls close."""

    def __init__(self, close: Callable[[], object]) -> None:
        self.close = close

    def __iter__(self) -> Delegate:
        return self

    def __next__(self) -> None:
        return None


def _bind(function: Any, *args: object) -> Any:
    """Is functools.partial without the import: calling the result makes no Python frame."""
    method: Any = type(Delegate(tuple).__iter__)
    for arg in args:
        function = method(function, arg)
    return function


def compile_script(path: str) -> Any:
    """Returns the script's code, or raises for whatever only the interpreter reports in the right words."""
    with open(path, "rb") as file:
        source = file.read()
    if b"coding" not in b"".join(source.split(b"\n", 2)[:2]):
        source.decode()
    # If it fails, the cold run gives the warnings.
    stderr, warned = sys.stderr, _io.StringIO()
    sys.stderr = warned
    try:
        code = compile(source, path, "exec", dont_inherit=True)
    finally:
        sys.stderr = stderr
    if warned.tell():
        _say(warned.getvalue())
    return code


class Launch:
    def __init__(self) -> None:
        self.error: BaseException | None = None
        self.script_globals: dict[str, object] = {}
        self.status: int | None = None  # the exit status, if nothing but finalization is left to do

    def run_script(self, code: Any) -> NoReturn:
        path, main = code.co_filename, vars(sys.modules["__main__"])
        main.update(__file__=path, __cached__=None, __loader__=external.SourceFileLoader("__main__", path))
        self.script_globals = main
        self.run(_bind(exec, code, main), 3)

    def run_module(self, name: str) -> NoReturn:
        self.run(_bind(__import__("runpy")._run_module_as_main, name, True), 2)

    def run(self, program: Callable[[], object], c_calls: int) -> NoReturn:
        """Unwinds the host's stack and then calls the program, which so finds the stack of a cold start.

        The interpreter reads the code of an uncaught SystemExit when no frame is left. Here that
        is a property which, in C alone, closes a generator. That in turn calls its delegate's close
        before its own frame is entered, and so can catch what the program raises.
        """
        catcher = self.catch(program)
        next(catcher)
        if sys.version_info < (3, 12):
            # Those calls in C would count towards the recursion limit.
            for _ in range(c_calls):
                ng_native.call("Py_LeaveRecursiveCall")
        outcomes = map(self.conclude, iter(catcher.close, self))
        raise type("Launch", (SystemExit,), {"code": property(_bind(next, outcomes))})

    def catch(self, program: Callable[[], object]) -> Generator[None, None, None]:
        try:
            yield from Delegate(program)
        except BaseException as error:
            below = error.__traceback__ and error.__traceback__.tb_next
            if below is not None or not isinstance(error, GeneratorExit):
                self.error = error.with_traceback(below)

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
            ng_native.interrupt_at_exit()
        elif isinstance(code, int) and 0 <= code < 256:
            self.status = int(code)
        return code

    def idle_status(self, first_fds: set[int]) -> int | None:
        """Returns the exit status if finalizing the interpreter would do nothing but free memory."""
        if self.status is None or _thread._count() or ng_native.descriptors() - first_fds:
            return None
        harmless = []
        for stream in (*STREAMS, *streams().values()):
            if type(stream) is _io.TextIOWrapper:
                harmless += [stream, stream.buffer, getattr(stream.buffer, "raw", None)]
        # Objects from before the fork are frozen, and so not listed. None of them has a finalizer.
        if set(map(id, ng_finalizers.pending(gc.get_objects(), {}))) - set(map(id, harmless)):
            return None
        try:
            for stream in (sys.stdout, sys.stderr, *STREAMS[1:]):
                stream.flush()
        except Exception:
            return None
        return self.status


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
        _say("Error in sys.excepthook:\n")
        _DEFAULT_HOOK(type(second), second.with_traceback(below), below)
        _say("\nOriginal exception was:\n")
        _DEFAULT_HOOK(*info)
    return None


def _say(text: str) -> None:
    try:
        sys.stderr.write(text)
    except Exception:
        os.write(2, text.encode())
