"""Talks to the server, to each snapshot and to each of their children.

The kernel may kill a snapshot or a spare at any moment, and a user may stop one. Neither must harm a call.
A call that has not begun goes to another process. One whose snapshot has died becomes the dispatcher's own
child. And each process of the worker continues any child of its own that stops and is no call.
"""
from __future__ import annotations

import _signal  # type: ignore[import]
import os

from host.call import messages
from host.dispatch.events import Events
from host.dispatch.tree import Snapshot, Tree, likely_next
from host.interpreter.main_code import Compiler
from host.record.facts import Facts
from host.system import memory, process, wire
from host.system.wire import Channel, Message

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, NoReturn

    from host.record.lessons import Boundary

_MOST_SPARES = 4
# So many seconds after a call, its process has gone and the new spare has copied its pages.
_TIME_TO_REST = 0.2


class Job:
    """A child of a snapshot, and once it has one, its call."""

    def __init__(self, number: int, origin: Snapshot, channel: Channel, leader: Channel | None) -> None:
        self.number, self.origin, self.channel = number, origin, channel
        self.leader = leader  # to the leader of its session, if it has a terminal
        self.pid = 0  # until it has told it
        self.was_spare = False
        self.server: Channel | None = None  # the server's socket for this call
        self.request: Message = {}
        self.fds: list[int] = []  # the caller's, until the call has begun
        self.began = False
        self.interval = 0  # see Snapshot.interval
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
        self.events = Events()
        self.jobs: dict[int, Job] = {}  # by number
        self.spares: dict[Snapshot, Job] = {}  # the oldest first
        self.last_number = 0
        self.job_handlers: dict[str, Callable[..., None]] = {
            messages.FORKED: self.on_forked, messages.BEGAN: self.on_began,
            messages.DECLINED: self.on_declined, messages.SNAPSHOT: self.on_snapshot,
            messages.REPORT: self.on_report, messages.STATUS: self.on_status,
        }

    def serve(self) -> NoReturn:
        self.events.listen(self.server, self.read_server)
        self.events.on_child_signal(self.reap)
        self.listen_to_snapshot(self.tree.root)
        while True:
            self.events.run_once()
            while self.tree.given_up:
                self.end_spare(self.tree.given_up.pop())
            if not self.tree.root.control and not any(job.server for job in self.jobs.values()):
                self.end()  # Only a new worker can run a program from its beginning.

    def end(self) -> NoReturn:
        """Ends the calls. The snapshots and spares end when they find their channels closed."""
        for job in self.jobs.values():
            if job.began:
                process.signal(job.pid, _signal.SIGKILL)
        for fd in self.events.readers:
            os.close(fd)
        os._exit(0)

    # The server.

    def read_server(self) -> None:
        """The server sends a new socket for each call, and then the request on that."""
        try:
            message = self.server.try_read()
        except EOFError:
            self.end()
        if message is None:
            return
        for fd in message[1]:
            self.await_request(Channel(fd))
        if "shrink" in wire.decode(message[0]):
            for snapshot in list(self.spares):
                self.end_spare(snapshot)
            self.tree.trim(most=1)

    def await_request(self, server: Channel) -> None:
        self.events.listen(server, lambda: self.take_request(server))

    def take_request(self, server: Channel) -> None:
        try:
            message = server.try_read()
        except EOFError:
            self.events.close(server)
            return
        if message is not None:
            self.events.ignore(server)
            self.dispatch(server, wire.decode(message[0]), message[1])

    def dispatch(self, server: Channel, request: Message, fds: list[int]) -> None:
        try:
            if len(fds) != len(request["fd"]) or request["fd"][:3] != [b"0", b"1", b"2"]:
                raise OSError("a descriptor is missing")
            if not self.tree.root.control:
                raise OSError("its worker has lost a process")
            os.chdir(request["dir"][0])
            main = self.compiler.load(request)
            facts = Facts(request, fds, main)
            snapshot = self.tree.choose(facts)
            record, interval = self.tree.count_command(facts)
            job = self.take_spare(snapshot, "tty" in request) or self.fork(snapshot, "tty" in request)
        except OSError as error:
            self.decline(server, fds, f"it could not be set up: {error.strerror or error}")
            return
        finally:
            os.chdir("/")
        job.server, job.request, job.fds, job.interval = server, request, fds, interval
        # If the child is gone, that shows when its channel is read.
        job.channel.post(messages.CALL, request, main.fields() if main else None, self.tree.lessons.fields(),
                         record and self.records, fds=[server.fd, *fds])
        self.flush(job)

    def flush(self, job: Job) -> None:
        """Sends what is left of a large request. Waiting for that would hang if the child were stopped."""
        if job.number in self.jobs and not job.channel.flush():
            self.events.after(0.001, job.channel, lambda: self.flush(job))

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
        self.events.listen(control, lambda: self.read_snapshot(snapshot, control))

    def read_snapshot(self, snapshot: Snapshot, control: Channel) -> None:
        try:
            while message := control.try_receive():
                subject, *details = message[0]
                if subject == messages.PREPARED:
                    self.replace_spare(snapshot)
                else:
                    self.on_child_status(*details)
        except EOFError:
            self.tree.give_up(snapshot)
            self.events.close(control)
            for job in [job for job in self.jobs.values() if job.origin is snapshot]:
                self.lose_if_gone(job)

    def reap(self) -> None:
        """The dispatcher's children are the root snapshot, and all that has outlived its parent."""
        for pid, status in process.changed_children():
            for job in list(self.jobs.values()):
                if job.pid == pid:
                    self.on_child_status(job.number, pid, status)
            if os.WIFSTOPPED(status) and any(each.pid == pid for each in self.tree.root.walk()):
                process.signal(pid, _signal.SIGCONT)

    def fork(self, snapshot: Snapshot, with_terminal: bool) -> Job:
        ours, theirs = wire.pair()
        leader, given = None, [theirs]
        try:
            if with_terminal:
                from_leader, leaders_end = wire.pair()
                leader, given = Channel(from_leader), [theirs, leaders_end]
        except OSError:
            os.close(ours)
            os.close(theirs)
            raise
        self.last_number += 1
        job = self.jobs[self.last_number] = Job(self.last_number, snapshot, Channel(ours), leader)
        if snapshot.control:
            snapshot.control.send(messages.FORK, job.number, fds=given)
        for fd in given:
            os.close(fd)
        self.events.listen(job.channel, lambda: self.read_job(job))
        if leader:
            self.events.listen(leader, lambda: self.read_leader(job))
        return job

    # The spares.

    def fork_spare(self, snapshot: Snapshot, with_terminal: bool) -> None:
        if not snapshot.control or snapshot in self.spares:
            return
        while self.spares and (len(self.spares) >= _MOST_SPARES or not self.has_room_for_spare(snapshot)):
            self.end_spare(next(iter(self.spares)))
        if self.has_room_for_spare(snapshot):
            try:
                self.spares[snapshot] = self.fork(snapshot, with_terminal)
            except OSError:
                pass  # The next call forks for itself.

    def has_room_for_spare(self, *new: Snapshot) -> bool:
        """A spare saves far less for its size than a snapshot, so spares get only what those leave."""
        # A spare copies about half of its snapshot's pages.
        return sum(each.memory // 2 for each in (*self.spares, *new)) <= self.tree.room()

    def take_spare(self, snapshot: Snapshot, with_terminal: bool) -> Job | None:
        if snapshot in self.spares and bool(self.spares[snapshot].leader) == with_terminal:
            job = self.spares.pop(snapshot)
            job.was_spare = True
            return job
        self.end_spare(snapshot)
        return None

    def end_spare(self, snapshot: Snapshot) -> None:
        if snapshot in self.spares:
            self.forget(self.spares[snapshot])

    def replace_spare(self, snapshot: Snapshot) -> None:
        """A spare that was forked earlier lacks what its snapshot has prepared since."""
        spare = self.spares.get(snapshot)
        if spare:
            self.forget(spare)
            self.fork_spare(snapshot, bool(spare.leader))

    # The calls.

    def read_job(self, job: Job) -> None:
        try:
            while job.number in self.jobs and (message := job.channel.try_receive()):
                (subject, *details), fds = message
                self.job_handlers[subject](job, fds, *details)
        except EOFError:
            self.events.ignore(job.channel)  # The program may have closed it, and go on.
            if not job.began:
                self.lose(job)

    def read_leader(self, job: Job) -> None:
        assert job.leader is not None
        try:
            while job.number in self.jobs and (message := job.leader.try_receive()):
                self.on_child_status(*message[0][1:])
        except EOFError:
            self.events.ignore(job.leader)
            self.lose_if_gone(job)

    def on_child_status(self, number: int, pid: int, status: int) -> None:
        """Takes a status from a child's parent, after all that the child itself has said."""
        if number in self.jobs:
            self.read_job(self.jobs[number])
        job = self.jobs.get(number)
        if job and job.began:
            self.on_status(job, [], status)
            return
        if os.WIFSTOPPED(status):
            process.signal(pid, _signal.SIGKILL)  # The caller's descriptors may be waiting in its socket.
        if job:
            self.lose(job)

    def on_forked(self, job: Job, _: list[int], pid: int) -> None:
        job.pid = pid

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

    def on_snapshot(self, job: Job, fds: list[int], pid: int, facts: Any, position: int, seconds: float,
                    size: int, missed: int) -> None:
        snapshot = Snapshot(job.chain[-1][0], Channel(fds[0]), facts)
        snapshot.pid, snapshot.position, snapshot.seconds = pid, position, seconds
        snapshot.memory, snapshot.interval = size, job.interval
        self.listen_to_snapshot(snapshot)
        job.chain.append((self.tree.add(job.chain[-1][0], snapshot), missed))
        self.fit_spares()

    def on_report(self, job: Job, _: list[int], seconds: float, unheld: list[tuple[str, float, str]],
                  preload: list[str], hints: frozenset[Boundary], missed: list[Any],
                  compiled: list[int]) -> None:
        self.tree.learn_from_call(hints, compiled)
        job.missed = missed
        held = job.chain[-1][0].seconds
        job.figures = {
            "held": [str(round(100 * held / seconds) if seconds else 100)],
            "unheld": [f"{round(cost * 1e6)} {name} {reason}" for name, cost, reason in unheld],
            "preload": preload,
        }

    def on_status(self, job: Job, _: list[int], status: int) -> None:
        assert job.server is not None
        job.server.answer(status=[str(status)], **job.figures)
        if not os.WIFSTOPPED(status):
            self.forget(job)
            self.events.after(messages.PARTING_TIME, job, lambda: self.prepare_after(job))

    def lose_if_gone(self, job: Job) -> None:
        """Deals with a child whose parent has died. If it is still there, reap will get its status."""
        self.read_job(job)
        if job.leader and job.leader.fd in self.events.readers:
            return  # Its parent is the leader.
        if not job.began or not process.signal(job.pid, 0):
            self.lose(job)

    def lose(self, job: Job) -> None:
        """Deals with a child that is gone. A call that has not begun goes to another."""
        if job.number not in self.jobs:
            return
        server, fds = job.server, job.fds
        if server is None or job.began:
            self.forget(job)
            return
        job.server, job.fds = None, []
        self.forget(job)
        if job.origin is self.tree.root and not job.was_spare:
            self.decline(server, fds, "its process died before it began")
            return
        if not job.was_spare:
            self.tree.give_up(job.origin)  # Its next child might die too.
        self.dispatch(server, job.request, fds)

    def forget(self, job: Job) -> None:
        del self.jobs[job.number]
        if self.spares.get(job.origin) is job:
            del self.spares[job.origin]
        for channel in (job.channel, job.leader, job.server):
            if channel:
                self.events.close(channel)

    # Between calls.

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
            self.fork_spare(likely_next([snapshot for snapshot, _ in job.chain]), bool(job.leader))
        if len(job.chain) > 1 or job.missed:
            self.events.after(_TIME_TO_REST, self.measure, self.measure)
        self.hash_files()

    def measure(self) -> None:
        """Snapshots of one call share many pages, so together they take less than each has resident."""
        if any(job.server for job in self.jobs.values()):
            return  # A running call has a part in those pages, which would go uncounted.
        for snapshot in self.tree.living():
            # A spare's part in them would fall to its snapshot if the spare ended.
            pids = [snapshot.pid, self.spares[snapshot].pid] if snapshot in self.spares else [snapshot.pid]
            snapshot.memory = sum(map(memory.proportional_size, pids)) or snapshot.memory
        self.tree.trim()
        self.fit_spares()

    def fit_spares(self) -> None:
        while self.spares and not self.has_room_for_spare():
            self.end_spare(next(iter(self.spares)))

    def hash_files(self) -> None:
        """Hashes a little at a time, and only while no call needs the processor."""
        if self.tree.digests.work and not any(job.server for job in self.jobs.values()):
            self.tree.digests.step()
            self.events.after(0, self.hash_files, self.hash_files)
