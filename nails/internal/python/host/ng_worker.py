"""The worker's main process, the dispatcher: it hands each call to a child of the snapshot that fits best.

It stands between the server and the calls, and itself runs none of the program's code.
"""
from __future__ import annotations

import _signal  # type: ignore[import]
import os
import select
import sys
import time

import ng_caller
import ng_native
import ng_snapshot
import ng_startup
import ng_wire
from ng_call import PARTING_TIME, Call
from ng_facts import Facts
from ng_script import Scripts
from ng_tree import Snapshot, Tree, likely_next
from ng_wire import Channel, Message

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, NoReturn

_MOST_HINTS = 256
_MOST_COMPILED = 1000
_OWN_MEMORY = 20 << 20  # is left to the dispatcher of what a worker may take


def main(before: set[str]) -> None:
    """Runs the worker. The modules in before are those of the interpreter's own start."""
    server = Channel(os.dup(0))
    orders = ng_wire.decode((server.read() or sys.exit(1))[0])
    if "confined" in orders and "COMM_FD" in os.environ:
        os.close(int(os.environ.pop("COMM_FD")))  # Calls must not share a connection to the broker.
    if ng_native.threads() > 1 or not all(map(os.get_inheritable, ng_native.descriptors() - {server.fd})):
        sys.exit("its start leaves a thread running or a file open")
    monitoring = getattr(sys, "monitoring", None)
    if sys.gettrace() or sys.getprofile() or monitoring and any(map(monitoring.get_tool, range(6))):
        sys.exit("its start sets a tracer")
    startup = ng_startup.Startup(orders)
    ng_startup.forget_host_imports(before)
    for stream in ng_caller.STREAMS[1:]:
        stream.flush()
    compile("", "", "exec")  # The first use sets up the types of the syntax tree.

    call = Call(startup, orders)  # Before the fork, no page has to be copied for it.
    ng_native.adopt_orphans()
    ours, theirs = ng_wire.pair()
    mask = ng_snapshot.block_signals()
    if ng_native.fork() == 0:
        server.close()
        os.close(ours)
        call.serve(theirs, mask)
    os.close(theirs)
    control = Channel(ours)
    control.send()
    call.abandon()
    _signal.signal(_signal.SIGCHLD, _signal.SIG_IGN)  # The orphans that it adopts need no waiting for.
    ng_snapshot.set_mask(mask)
    startup.survey()
    try:
        control.receive()
    except EOFError:
        os._exit(1)  # The first snapshot has said why.
    null = os.open(os.devnull, os.O_RDWR)
    for fd in (0, 1, 2):
        os.dup2(null, fd)
    os.close(null)
    os.chdir("/")
    server.answer(ready=[str(os.getpid())], file=list(startup.files), input=list(startup.inputs))
    Dispatcher(server, Tree(control, int(orders["memory"][0]) - _OWN_MEMORY), "fresh" not in orders).serve()


class Job:
    """A child of a snapshot, and once it has one, its call."""

    def __init__(self, number: int, origin: Snapshot, channel: Channel, with_terminal: bool) -> None:
        self.number, self.origin, self.channel, self.with_terminal = number, origin, channel, with_terminal
        self.line: Channel | None = None  # to the server
        self.request: Message = {}
        self.fds: list[int] = []  # the caller's, until the call has begun
        self.began = False
        # The snapshots that the call came from and took, each with how many things it had missed by then.
        self.chain = [(origin, 0)]
        self.missed: list[Any] = []
        self.figures: dict[str, list[str]] = {}


class Dispatcher:
    def __init__(self, server: Channel, tree: Tree, records: bool) -> None:
        self.server, self.tree, self.records = server, tree, records and ng_native.CAN_SNAPSHOT
        self.scripts = Scripts()
        self.readers: dict[int, Callable[[], object]] = {}
        self.poll = select.poll()
        self.jobs: dict[int, Job] = {}
        self.spares: dict[Snapshot, Job] = {}
        self.ended: list[tuple[float, Job]] = []  # each with the time for prepare_after
        self.numbers = 0
        self.hints: frozenset[tuple[str, bool]] = frozenset()
        self.compiled: list[int] = []  # see Sources.familiar

    def serve(self) -> NoReturn:
        self.listen(self.server, self.take_line)
        self.listen_to_snapshot(self.tree.root)
        self.fork_spare(self.tree.root, False)
        while True:
            wait = max(self.ended[0][0] - time.monotonic(), 0) * 1000 if self.ended else None
            for fd, _ in self.poll.poll(wait):
                self.readers.get(fd, tuple)()
            while self.ended and self.ended[0][0] <= time.monotonic():
                self.prepare_after(self.ended.pop(0)[1])
            while self.tree.given_up:
                spare = self.spares.pop(self.tree.given_up.pop(), None)
                if spare:
                    self.forget(spare)

    def listen(self, channel: Channel, reader: Callable[[], object]) -> None:
        self.readers[channel.fd] = reader
        self.poll.register(channel.fd, select.POLLIN)

    def ignore(self, channel: Channel) -> None:
        if self.readers.pop(channel.fd, None):
            self.poll.unregister(channel.fd)

    def close(self, channel: Channel) -> None:
        self.ignore(channel)
        channel.close()

    # The server.

    def take_line(self) -> None:
        try:
            message = self.server.read(wait=False)
        except EOFError:
            self.end()
        for fd in message[1] if message else ():
            line = Channel(fd)
            self.listen(line, lambda line=line: self.take_request(line))  # type: ignore[misc]

    def end(self) -> NoReturn:
        """Closing their channels ends the snapshots and their calls."""
        for fd in self.readers:
            os.close(fd)
        os._exit(0)

    def take_request(self, line: Channel) -> None:
        try:
            message = line.read(wait=False)
        except EOFError:
            self.close(line)
            return
        if message is not None:
            self.ignore(line)
            self.dispatch(line, ng_wire.decode(message[0]), message[1])

    def dispatch(self, line: Channel, request: Message, fds: list[int]) -> None:
        try:
            if len(fds) != len(request["fd"]) or request["fd"][:3] != [b"0", b"1", b"2"]:
                raise OSError("a descriptor is missing")
            os.chdir(request["dir"][0])
            script = self.scripts.load(request)
            facts = Facts(request, fds, script)
            snapshot = self.tree.choose(facts)
            record = self.records and self.tree.worth_recording(facts)
            job = self.spares.pop(snapshot, None)
            if job and job.with_terminal != ("tty" in request):
                self.forget(job)
                job = None
            job = job or self.fork(snapshot, "tty" in request)
        except OSError as error:
            self.decline(line, fds, f"it could not be set up: {error.strerror or error}")
            return
        finally:
            os.chdir("/")
        job.line, job.request, job.fds = line, request, fds
        lessons = self.tree.varying, self.tree.restless, self.hints, frozenset(self.compiled)
        # If the child is gone, reading from it tells.
        job.channel.send(request, script and script.fields(), lessons, record, fds=[line.fd, *fds])

    @staticmethod
    def decline(line: Channel, fds: list[int], reason: str) -> None:
        for fd in fds:
            os.close(fd)
        line.answer(declined=[reason])
        line.close()

    # The snapshots.

    def listen_to_snapshot(self, snapshot: Snapshot) -> None:
        def read() -> None:
            try:
                while message := control.receive(wait=False):
                    number, status = message[0]
                    if number == ng_snapshot.PREPARED and snapshot in self.spares:
                        spare = self.spares[snapshot]  # It was forked before that.
                        self.forget(spare)
                        self.fork_spare(snapshot, spare.with_terminal)
                    elif number in self.jobs:
                        self.read_job(self.jobs[number], status)
            except EOFError:
                if snapshot is self.tree.root:
                    self.end()
                self.tree.give_up(snapshot)
                self.close(control)
                for job in [job for job in self.jobs.values() if job.origin is snapshot]:
                    self.read_job(job)
                    self.lose(job)

        assert snapshot.control is not None
        control = snapshot.control
        self.listen(control, read)

    def fork(self, snapshot: Snapshot, with_terminal: bool) -> Job:
        ours, theirs = ng_wire.pair()
        self.numbers += 1
        job = self.jobs[self.numbers] = Job(self.numbers, snapshot, Channel(ours), with_terminal)
        if snapshot.control:
            snapshot.control.send("fork", job.number, with_terminal, fds=[theirs])
        os.close(theirs)
        self.listen(job.channel, lambda: self.read_job(job))
        return job

    def fork_spare(self, snapshot: Snapshot, with_terminal: bool) -> None:
        if snapshot.control and snapshot not in self.spares:
            try:
                self.spares[snapshot] = self.fork(snapshot, with_terminal)
            except OSError:
                pass

    # The calls.

    def read_job(self, job: Job, status: int | None = None) -> None:
        """Takes in what a child has said, and then its status if its snapshot has told that."""
        try:
            while job.number in self.jobs and (message := job.channel.receive(wait=False)):
                (subject, *details), fds = message
                getattr(self, "on_" + subject)(job, fds, *details)
        except EOFError:
            self.ignore(job.channel)  # The program may have closed it, and go on.
            if not job.began:
                self.lose(job)
        if status is not None and job.number in self.jobs:
            self.on_status(job, [], status)

    def on_began(self, job: Job, _: list[int]) -> None:
        job.began = True
        for fd in job.fds:
            os.close(fd)
        job.fds = []

    def on_declined(self, job: Job, _: list[int], reason: str) -> None:
        assert job.line is not None
        self.decline(job.line, job.fds, reason)
        job.line, job.fds = None, []
        self.forget(job)

    def on_snapshot(self, job: Job, fds: list[int], facts: Any, position: int, seconds: float, memory: int,
                    missed: int) -> None:
        snapshot = Snapshot(job.chain[-1][0], Channel(fds[0]), facts)
        snapshot.position, snapshot.seconds, snapshot.memory = position, seconds, memory
        self.listen_to_snapshot(snapshot)
        job.chain.append((self.tree.add(job.chain[-1][0], snapshot), missed))

    def on_report(self, job: Job, _: list[int], seconds: float, unheld: list[tuple[str, float, str]],
                  hints: frozenset[tuple[str, bool]], missed: list[Any], compiled: list[int]) -> None:
        self.compiled = (self.compiled + compiled)[-_MOST_COMPILED:]
        if len(self.hints) < _MOST_HINTS:
            self.hints |= hints
        job.missed = missed
        held = job.chain[-1][0].seconds
        job.figures = {
            "held": [str(round(100 * held / seconds) if seconds else 100)],
            "unheld": [f"{round(cost * 1e6)} {name} {reason}" for name, cost, reason in unheld],
        }

    def on_status(self, job: Job, _: list[int], status: int) -> None:
        if not job.began:
            self.lose(job)
            return
        assert job.line is not None
        memory = [str(self.tree.memory())]
        job.line.answer(status=[str(status)], memory=memory, **job.figures)
        if os.WIFSTOPPED(status):
            return
        self.forget(job)
        self.ended.append((time.monotonic() + PARTING_TIME, job))

    def prepare_after(self, job: Job) -> None:
        """Gets ready for the next call, by what one that has ended needed."""
        for snapshot, start in job.chain:
            # What a later snapshot holds is prepared in an earlier one only once that is needed again.
            wanted = snapshot is job.chain[-1][0] or snapshot.calls > (snapshot is self.tree.root)
            if snapshot.control and job.missed[start:] and wanted:
                snapshot.control.send("prepare", job.missed[start:])
        if self.records or not ng_native.CAN_SNAPSHOT:
            self.fork_spare(likely_next([snapshot for snapshot, _ in job.chain]), job.with_terminal)

    def lose(self, job: Job) -> None:
        """Deals with a child that is gone. A call that has not begun gets another snapshot."""
        if job.number not in self.jobs:
            return
        line, fds = job.line, job.fds
        if line is None or job.began:
            self.forget(job)
            return
        job.line, job.fds = None, []
        self.forget(job)
        if job.origin is self.tree.root:
            self.decline(line, fds, "its process died before it began")
        else:
            self.tree.give_up(job.origin)
            self.dispatch(line, job.request, fds)

    def forget(self, job: Job) -> None:
        del self.jobs[job.number]
        if self.spares.get(job.origin) is job:
            del self.spares[job.origin]
        self.close(job.channel)
        if job.line:
            job.line.close()
