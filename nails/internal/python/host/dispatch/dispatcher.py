"""The dispatcher's event loop. It listens to the server, to each snapshot and to each of their children."""
from __future__ import annotations

import os
import select
import time

from host.call import messages
from host.dispatch.tree import Snapshot, Tree, likely_next
from host.interpreter.main_code import Compiler
from host.record.facts import Facts
from host.system import process, wire
from host.system.wire import Channel, Message

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, NoReturn

    from host.record.lessons import Boundary


class Job:
    """A child of a snapshot, and once it has one, its call."""

    def __init__(self, number: int, origin: Snapshot, channel: Channel, with_terminal: bool) -> None:
        self.number, self.origin, self.channel, self.with_terminal = number, origin, channel, with_terminal
        self.server: Channel | None = None  # the server's socket for this call
        self.request: Message = {}
        self.fds: list[int] = []  # the caller's, until the call has begun
        self.began = False
        # The snapshots that the call came from and took, each with how many things it had missed by then.
        self.chain = [(origin, 0)]
        self.missed: list[Any] = []  # see Prepared.missed
        self.figures: dict[str, list[str]] = {}  # for the worker's status


class Dispatcher:
    def __init__(self, server: Channel, tree: Tree, single_use: bool) -> None:
        """single_use says that the server will end the worker after one call."""
        self.server, self.tree = server, tree
        self.records = process.CAN_SNAPSHOT and not single_use
        self.compiler = Compiler()
        self.readers: dict[int, Callable[[], object]] = {}
        self.poll = select.poll()
        self.jobs: dict[int, Job] = {}  # by number
        self.spares: dict[Snapshot, Job] = {}
        self.ended: list[tuple[float, Job]] = []  # each with the time for prepare_after
        self.last_number = 0
        self.job_handlers: dict[str, Callable[..., None]] = {
            messages.BEGAN: self.on_began, messages.DECLINED: self.on_declined,
            messages.SNAPSHOT: self.on_snapshot, messages.REPORT: self.on_report,
            messages.STATUS: self.on_status,
        }

    def serve(self) -> NoReturn:
        self.listen(self.server, self.take_call_socket)
        self.listen_to_snapshot(self.tree.root)
        self.fork_spare(self.tree.root, False)
        while True:
            wait = max(self.ended[0][0] - time.monotonic(), 0) * 1000 if self.ended else None
            for fd, _ in self.poll.poll(wait):
                if fd in self.readers:  # An earlier reader may have closed it.
                    self.readers[fd]()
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

    def take_call_socket(self) -> None:
        """The server sends a new socket for each call, and then the request on that."""
        try:
            message = self.server.try_read()
        except EOFError:
            self.end()
        for fd in message[1] if message else ():
            self.await_request(Channel(fd))

    def await_request(self, server: Channel) -> None:
        self.listen(server, lambda: self.take_request(server))

    def end(self) -> NoReturn:
        """Closing their channels ends the snapshots and their calls."""
        for fd in self.readers:
            os.close(fd)
        os._exit(0)

    def take_request(self, server: Channel) -> None:
        try:
            message = server.try_read()
        except EOFError:
            self.close(server)
            return
        if message is not None:
            self.ignore(server)
            self.dispatch(server, wire.decode(message[0]), message[1])

    def dispatch(self, server: Channel, request: Message, fds: list[int]) -> None:
        try:
            if len(fds) != len(request["fd"]) or request["fd"][:3] != [b"0", b"1", b"2"]:
                raise OSError("a descriptor is missing")
            os.chdir(request["dir"][0])
            main = self.compiler.load(request)
            facts = Facts(request, fds, main)
            snapshot = self.tree.choose(facts)
            record = self.records and self.tree.worth_recording(facts)
            job = self.spares.pop(snapshot, None)
            if job and job.with_terminal != ("tty" in request):
                self.forget(job)
                job = None
            job = job or self.fork(snapshot, "tty" in request)
        except OSError as error:
            self.decline(server, fds, f"it could not be set up: {error.strerror or error}")
            return
        finally:
            os.chdir("/")
        job.server, job.request, job.fds = server, request, fds
        # If the child is gone, that shows when its channel is read.
        job.channel.send(messages.CALL, request, main.fields() if main else None, self.tree.lessons.fields(),
                         record, fds=[server.fd, *fds])

    @staticmethod
    def decline(server: Channel, fds: list[int], why: str) -> None:
        for fd in fds:
            os.close(fd)
        server.answer(declined=[why])
        server.close()

    # The snapshots.

    def listen_to_snapshot(self, snapshot: Snapshot) -> None:
        assert snapshot.control is not None
        control = snapshot.control  # The snapshot forgets it when it is given up.
        self.listen(control, lambda: self.read_snapshot(snapshot, control))

    def read_snapshot(self, snapshot: Snapshot, control: Channel) -> None:
        try:
            while message := control.try_receive():
                subject, *details = message[0]
                if subject == messages.PREPARED:
                    self.replace_spare(snapshot)
                elif details[0] in self.jobs:
                    self.read_job(self.jobs[details[0]], status=details[1])
        except EOFError:
            if snapshot is self.tree.root:
                self.end()
            self.tree.give_up(snapshot)
            self.close(control)
            for job in [job for job in self.jobs.values() if job.origin is snapshot]:
                self.read_job(job)
                self.lose(job)

    def replace_spare(self, snapshot: Snapshot) -> None:
        """A spare that was forked earlier lacks what its snapshot has prepared since."""
        spare = self.spares.get(snapshot)
        if spare:
            self.forget(spare)
            self.fork_spare(snapshot, spare.with_terminal)

    def fork(self, snapshot: Snapshot, with_terminal: bool) -> Job:
        ours, theirs = wire.pair()
        self.last_number += 1
        job = self.jobs[self.last_number] = Job(self.last_number, snapshot, Channel(ours), with_terminal)
        if snapshot.control:
            snapshot.control.send(messages.FORK, job.number, with_terminal, fds=[theirs])
        os.close(theirs)
        self.listen(job.channel, lambda: self.read_job(job))
        return job

    def fork_spare(self, snapshot: Snapshot, with_terminal: bool) -> None:
        if snapshot.control and snapshot not in self.spares:
            try:
                self.spares[snapshot] = self.fork(snapshot, with_terminal)
            except OSError:
                pass  # The next call forks for itself.

    # The calls.

    def read_job(self, job: Job, status: int | None = None) -> None:
        """Takes in what a child has said, and then its status if its snapshot has told that."""
        try:
            while job.number in self.jobs and (message := job.channel.try_receive()):
                (subject, *details), fds = message
                self.job_handlers[subject](job, fds, *details)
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

    def on_declined(self, job: Job, _: list[int], why: str) -> None:
        assert job.server is not None
        self.decline(job.server, job.fds, why)
        job.server, job.fds = None, []
        self.forget(job)

    def on_snapshot(self, job: Job, fds: list[int], facts: Any, position: int, seconds: float, memory: int,
                    missed: int) -> None:
        snapshot = Snapshot(job.chain[-1][0], Channel(fds[0]), facts)
        snapshot.position, snapshot.seconds, snapshot.memory = position, seconds, memory
        self.listen_to_snapshot(snapshot)
        job.chain.append((self.tree.add(job.chain[-1][0], snapshot), missed))

    def on_report(self, job: Job, _: list[int], seconds: float, unheld: list[tuple[str, float, str]],
                  hints: frozenset[Boundary], missed: list[Any], compiled: list[int]) -> None:
        self.tree.learn_from_call(hints, compiled)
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
        assert job.server is not None
        memory = [str(self.tree.memory())]
        job.server.answer(status=[str(status)], memory=memory, **job.figures)
        if os.WIFSTOPPED(status):
            return
        self.forget(job)
        self.ended.append((time.monotonic() + messages.PARTING_TIME, job))

    def prepare_after(self, job: Job) -> None:
        """Gets ready for the next call, by what one that has ended needed."""
        for snapshot, start in job.chain:
            # The call's last snapshot prepares what the call missed. An earlier one does so only once calls
            # resume from it; the root's first call does not count, since every worker has one.
            resumed_calls = snapshot.calls - 1 if snapshot is self.tree.root else snapshot.calls
            wanted = snapshot is job.chain[-1][0] or resumed_calls > 0
            if snapshot.control and job.missed[start:] and wanted:
                snapshot.control.send(messages.PREPARE, job.missed[start:])
        if self.records or not process.CAN_SNAPSHOT:
            self.fork_spare(likely_next([snapshot for snapshot, _ in job.chain]), job.with_terminal)

    def lose(self, job: Job) -> None:
        """Deals with a child that is gone. A call that has not begun gets another snapshot."""
        if job.number not in self.jobs:
            return
        server, fds = job.server, job.fds
        if server is None or job.began:
            self.forget(job)
            return
        job.server, job.fds = None, []
        self.forget(job)
        if job.origin is self.tree.root:
            self.decline(server, fds, "its process died before it began")
        else:
            self.tree.give_up(job.origin)
            self.dispatch(server, job.request, fds)

    def forget(self, job: Job) -> None:
        del self.jobs[job.number]
        if self.spares.get(job.origin) is job:
            del self.spares[job.origin]
        self.close(job.channel)
        if job.server:
            job.server.close()
