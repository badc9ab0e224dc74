"""The life of a forked child: it waits for one call, takes the caller's place and runs the program."""
from __future__ import annotations

import atexit
import gc
import os
import sys

import ng_caller
import ng_launch
import ng_native
import ng_wire
from ng_pages import Pages
from ng_shelf import Importer, Shelf
from ng_startup import Startup

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, NoReturn


class Declined(Exception):
    """The call has not begun, and must run cold."""


class Outdated(Declined):
    """Besides, the worker must be replaced."""


class Call:
    def __init__(self, line: ng_wire.Line, startup: Startup, shelf: Shelf, pages: Pages) -> None:
        self.line, self.startup, self.shelf, self.pages = line, startup, shelf, pages
        self.launch = ng_launch.Launch()
        self.first_fds = ng_native.descriptors()
        # Handlers from the interpreter's start run after that of the host.
        self.last_at_exit = atexit._ncallbacks() == 0

    def serve(self) -> NoReturn:
        try:
            self.pages.claim(self.line.fd)
            message, fds = ng_wire.receive(self.line.fd)
            code = self.prepare(message, fds)
        except Declined as reason:
            self.line.tell(declined=[str(reason)], stale=[""] if isinstance(reason, Outdated) else [])
            os._exit(0)
        except BaseException as error:
            self.line.tell(declined=[f"the worker could not set it up: {type(error).__name__}"])
            os._exit(0)
        self.importer = Importer(self.shelf, self.line)
        atexit.register(self.finish)
        ng_wire.send(self.line.fd, began=[str(os.getpid())], child=[""])
        if code is None:
            self.launch.run_module(ng_wire.texts(message, "module")[0])
        self.launch.run_script(code)

    def prepare(self, message: ng_wire.Message, fds: list[int]) -> Any:
        """Takes on all that is the caller's, and returns the code of the script if there is one."""
        if len(fds) != 3:
            raise Declined("the worker had no descriptors left")
        os.chdir(message["dir"][0])
        os.umask(int(message["umask"][0]))
        ng_caller.set_environment(self.startup.environment(message))
        ng_caller.set_arguments(message)
        first = ng_caller.first_path(message)
        sys.path[:0] = first
        self.shelf.drop_old_finders()
        for name in self.shelf.moved(self.shelf.suspects()):
            raise Outdated(f"its path has a module {name!r} that the worker does not hold")
        for path in self.shelf.directories:
            if not os.path.isdir(path):
                raise Outdated(f"{path!r} changed")
        ng_caller.set_streams(fds)
        if "module" in message:
            return None
        path = os.path.join(os.getcwd(), sys.argv[0]) if sys.argv[0][0] != "/" else sys.argv[0]
        sys.path_importer_cache[path] = None
        try:
            return ng_launch.compile_script(path)
        except (OSError, SyntaxError, ValueError):
            raise Declined("its script does not compile") from None

    def finish(self) -> None:
        """Runs after the program's own atexit handlers, and skips finalization if none could tell."""
        try:
            self.importer.report_at_exit()
            status = self.launch.idle_status(self.first_fds) if self.last_at_exit else None
        except Exception:
            status = None
        if status is not None:
            if ng_native.finish_c_library():
                # The kernel takes long to free this much memory, and the caller need not wait for that.
                self.line.tell(status=[str(status << 8)])
            self.pages.mark()
            ng_native.call("exit", status)
        self.pages.mark()
        # What the host still referred to would be finalized too late, or never.
        self.shelf.held.clear()
        ng_caller.STREAMS.clear()
        gc.unfreeze()
