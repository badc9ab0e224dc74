"""The worker: it learns its imports once, and then forks a child for each socket that the server sends."""
from __future__ import annotations

import _signal  # type: ignore[import]
import gc
import os
import select
import sys
import time

import ng_caller
import ng_native
import ng_startup
import ng_wire
from ng_call import Call
from ng_learn import Learner, shelve
from ng_pages import Pages
from ng_shelf import Held, Shelf

# A directory's listing is kept only if its time is too old for a change to leave it the same.
SETTLED_SECONDS = 3


def main(before: set[str]) -> None:
    """Runs the worker. The modules in before are those of the interpreter's own start."""
    message, _ = ng_wire.receive(0)
    if "confined" in message and "COMM_FD" in os.environ:
        os.close(int(os.environ.pop("COMM_FD")))  # Calls must not share a connection to the broker.
    if ng_native.threads() > 1 or not all(map(os.get_inheritable, ng_native.descriptors())):
        sys.exit("its start leaves a thread running or a file open")
    control = os.dup(0)
    null = os.open(os.devnull, os.O_RDWR)
    os.dup2(null, 0)
    startup, shelf = ng_startup.Startup(message), Shelf()
    if sys.version_info >= (3, 13) and [name for name in sys.modules if name in before][-1] == "linecache":
        before.remove("linecache")  # It was imported for the sake of -c.
        sys.modules["linecache"].cache.clear()
    for name in [name for name in sys.modules if name not in before]:
        held = shelf.held[name] = Held(name, sys.modules[name].__spec__)
        shelf.places[name] = held.place
    for stream in ng_caller.STREAMS[1:]:
        stream.flush()

    report = {} if "brief" in message else learn(startup, shelf, message)
    shelve(shelf)
    os.dup2(null, 1)
    os.dup2(null, 2)
    os.close(null)
    os.chdir("/")
    gc.freeze()
    pages = Pages("brief" not in message)
    ng_wire.send(control, ready=[str(os.getpid())], **report)

    parent = os.getpid()
    line = ng_wire.Line(Forker(control).serve())
    ng_native.die_with(parent)
    os.setpgid(0, 0)
    Call(line, startup, shelf, pages).serve()


def learn(startup: ng_startup.Startup, shelf: Shelf, message: ng_wire.Message) -> dict[str, list[str]]:
    startup.survey()
    ng_caller.set_arguments(message)
    started = time.time()
    first = ng_caller.first_path(message)
    sys.path[:0] = first
    learner = Learner(shelf, message)
    learner.learn(ng_wire.texts(message, "import"))
    del sys.path[:len(first)]
    compile("", "", "exec")  # The first use sets up the types of the syntax tree.
    for entry in list(sys.path_importer_cache):
        if entry in first and started - os.stat(entry).st_ctime > SETTLED_SECONDS:
            shelf.names_in(entry)  # Listing a directory such as /usr/bin takes milliseconds.
        elif not ng_startup.installed(entry):
            del sys.path_importer_cache[entry]
    return {
        "file": [*startup.files, *learner.files, *filter(ng_startup.installed, sys.path_importer_cache)],
        "input": list(startup.inputs.union(*(held.inputs for held in shelf.held.values()))),
        "forbidden": list(learner.forbidden_read),
        "refused": learner.with_importers(learner.refused),
        "withheld": learner.with_importers(learner.withheld),
    }


class Forker:
    """Forks the children, and tells the server on each one's socket when it stops or ends."""

    def __init__(self, control: int) -> None:
        self.control = control
        self.sockets: dict[int, int] = {}
        self.woken, self.waker = os.pipe()

    def serve(self) -> int:
        """Returns only in a child, with its socket."""
        os.set_blocking(self.waker, False)
        _signal.set_wakeup_fd(self.waker, warn_on_full_buffer=False)
        handler = _signal.signal(_signal.SIGCHLD, lambda *_: None)
        while True:
            ready = select.select([self.control, self.woken], [], [])[0]
            if self.woken in ready:
                os.read(self.woken, 4096)
                self.reap()
            if self.control in ready:
                for sock in self.receive():
                    if self.fork(sock):
                        _signal.set_wakeup_fd(-1)
                        _signal.signal(_signal.SIGCHLD, handler)
                        for fd in (self.control, self.woken, self.waker, *self.sockets.values()):
                            os.close(fd)
                        return sock

    def receive(self) -> list[int]:
        try:
            return ng_wire.receive(self.control)[1]
        except (EOFError, OSError):
            for pid in self.sockets:
                os.kill(pid, _signal.SIGKILL)
            for pid in self.sockets:
                os.waitpid(pid, 0)
            os._exit(0)

    def fork(self, sock: int) -> bool:
        """Returns True in the child."""
        try:
            pid = os.fork()
        except OSError:
            os.close(sock)
            return False
        if pid:
            self.sockets[pid] = sock
        return pid == 0

    def reap(self) -> None:
        while self.sockets:
            pid, status = os.waitpid(-1, os.WNOHANG | os.WUNTRACED)
            if pid == 0:
                return
            try:
                ng_wire.send(self.sockets[pid], status=[str(status)])
            except (OSError, KeyError):
                pass  # The server no longer cares.
            if pid in self.sockets and not os.WIFSTOPPED(status):
                os.close(self.sockets.pop(pid))
