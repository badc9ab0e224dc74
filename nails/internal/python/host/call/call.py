"""The life of a call's process: it takes its caller's place, runs the program, leaves snapshots, and ends."""
from __future__ import annotations

import _signal  # type: ignore[import]
import atexit
import gc
import os
import sys
import time

from host.call import messages, session
from host.call.forker import Forker
from host.call.preloads import Preloads
from host.call.program import Program
from host.call.takeover import Takeover
from host.interpreter.finalizers import Frozen
from host.interpreter.hooks import Hooks
from host.interpreter.imports import Imports
from host.interpreter.main_code import MainCode
from host.interpreter.prepared import Prepared
from host.interpreter.startup import Startup, first_path
from host.interpreter.streams import STREAMS
from host.libraries.excuses import Excuses
from host.libraries.pytest_exit import collects_in_vain
from host.libraries.pytest_imports import Rewriting
from host.libraries.pytest_results import LastResults
from host.libraries.renewals import Renewals
from host.libraries.repairs import Repairs
from host.record.facts import Facts
from host.record.lessons import Lessons
from host.record.reasons import Other, Reason
from host.record.recorder import Recorder
from host.system import descriptors, libc, memory, process, wire
from host.system.pages import Pages
from host.system.wire import CallChannel, Channel, Message
from host.watch.watchers import Watchers

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import NoReturn


class Call:
    """The process goes from call to call: each time that it is forked from a snapshot, it takes another."""

    channel: CallChannel  # to the dispatcher
    pages: Pages
    name: bytes  # what ps shows while the process runs the program

    def __init__(self, startup: Startup, orders: Message) -> None:
        """Sets all hooks, muted until a call has begun."""
        self.frozen, self.prepared, self.imports = Frozen(), Prepared(), Imports()
        self.first_fds: set[int] = set()  # the descriptors with which the call began
        path_has_directory = "script" not in orders and bool(first_path(orders))
        self.takeover = Takeover(startup, path_has_directory)
        self.register_finish()

        self.lasting = Hooks(lambda _: None)  # These hooks stay when recording ends.
        self.imports.install(self.lasting, self.prepared)
        self.recorder = Recorder(self.imports, self.take_snapshot)
        self.recorder.hooks.muted = self.lasting.muted = True
        self.preloads = Preloads(self.recorder, wire.texts(orders, "preload"))
        self.program = Program(self.recorder, self.preloads)
        self.imports.once_imported("gc", self.watch_collector)

        self.watchers = Watchers(self.recorder, self.lasting, path_has_directory)
        Excuses(self.recorder, self.watchers.files)
        Repairs(self.recorder, self.watchers)
        Renewals(self.recorder, self.watchers.clock)
        LastResults(self.recorder)
        Rewriting(self.recorder, self.watchers.sources)
        monitoring = getattr(sys, "monitoring", None)
        for tracing in (sys.settrace, sys.setprofile, getattr(monitoring, "use_tool_id", None)):
            self.lasting.function(tracing, self.hide_from_tracer)
        self.frozen.freeze()

    def register_finish(self) -> None:
        # Handlers from the interpreter's start would run after finish, which then must not exit early.
        self.last_at_exit = atexit._ncallbacks() == 0
        atexit.register(self.finish)
        if sys.version_info < (3, 10) and "atexit" not in sys.modules:
            # There each import of atexit makes a list of its own, and only the last one is run.
            self.imports.once_imported("atexit", lambda: sys.modules["atexit"].register(self.finish))

    def abandon(self) -> None:
        """Ends all watches in a process that will run no program."""
        self.recorder.hooks.remove()
        self.lasting.remove()

    def watch_collector(self) -> None:
        """A program that asks the collector must find the snapshot's objects too."""
        def thaw(_: object, frame: FrameType) -> None:
            if not collects_in_vain(frame, self.frozen):
                self.frozen.thaw()

        for name in ("collect", "get_objects", "get_referrers", "freeze", "get_freeze_count"):
            self.lasting.function(getattr(sys.modules["gc"], name), thaw)

    def hide_from_tracer(self, *_: object) -> None:
        self.recorder.hooks.run(self.recorder.end_before, Other("starts a tracer"))
        self.frozen.thaw()
        self.lasting.remove()

    def serve(self, control: int, mask: bytes) -> NoReturn:
        """Makes this process the root snapshot. Each of its children runs the program from its beginning."""
        collecting = gc.isenabled()
        Channel(control).send(messages.READY)
        request = self.become_snapshot(control)
        if collecting:
            gc.enable()
        self.recorder.note(("stream", 1))
        self.recorder.note(("stream", 2))
        self.recorder.hooks.muted = False
        self.program.run(request, self.watchers.caller, mask)

    # Snapshots.

    def take_snapshot(self) -> None:
        """Returns in this call, and again in each call that resumes from the snapshot."""
        recorder, watchers = self.recorder, self.watchers
        opened = descriptors.all_open() - {*self.first_fds, *watchers.signals.fds}
        if not watchers.open_files.keep_open(opened):
            recorder.obstacle = Other("keeps a file open")
            return
        watchers.native.watch_raw_calls(False)
        mask = process.block_signals()
        try:
            if obstacle := self.obstacle():
                recorder.end_after(obstacle, watchers.native.first_thread)
                return
            ours, theirs = wire.pair()
            facts = recorder.cut()
            # Freezing writes to every object, as the collector would later. Done before the fork, it
            # leaves their pages shared between the snapshot, this call and the snapshots that follow.
            self.lasting.run(self.frozen.freeze)
            pid = process.fork_sibling()
            if pid == 0:
                os.close(theirs)
                self.become_snapshot(ours)
                return
            os.close(ours)
            told = pid > 0 and self.channel.send(
                messages.SNAPSHOT, pid, facts, self.imports.position, recorder.held_seconds,
                memory.own_memory(), len(self.prepared.missed), fds=[theirs])
            os.close(theirs)
            self.imports.restart_costs(same_call=True)
            if not told:
                recorder.end(Other("could not be forked"))
        finally:
            process.set_mask(mask)
            watchers.native.watch_raw_calls(True)

    def obstacle(self) -> Reason | None:
        """Says why a fork would not be a true copy of this process."""
        self.watchers.signals.check()
        if not self.recorder.active or _signal.getsignal(_signal.SIGCHLD) is None:
            return Other("handles signals")
        if not self.watchers.files.unchanged():
            return Other("reads a file that has changed since")
        if any(not self.pages.owns(start) for start in memory.shared_memory()):
            return Other("shares memory")
        if process.threads() > 1 and not process.park_threads():
            return Other("starts a thread")
        return None

    def become_snapshot(self, control: int) -> Message:
        """Returns only in a child of the snapshot that has taken a call, with that call's request.

        All signals must be blocked.
        """
        try:
            self.lasting.muted = True
            gc.disable()
            self.name = process.name()
            process.set_name(messages.IDLE_NAME)
            self.leave_caller()
            forker = Forker(control, self.prepared, self.name)
            sock, master = forker.serve()
            assert forker.pages is not None
            self.pages = forker.pages
            self.channel = CallChannel(sock)
            self.channel.send(messages.FORKED, os.getpid())
            for step in self.recorder.on_fork:
                step()
            self.pages.claim(self.channel.fd)
            request = self.accept(master)
        except BaseException:
            os._exit(1)
        self.lasting.muted = False
        return request

    def leave_caller(self) -> None:
        """Lets go of the session, descriptors and directory of the call that this process was forked from."""
        os.setsid()
        self.watchers.signals.close()
        descriptors.detach_standard_streams()
        for fd in {*self.first_fds, *self.watchers.open_files.kept_descriptors()} - {0, 1, 2}:
            os.close(fd)
        os.chdir("/")

    # Taking a call.

    def accept(self, master: int | None) -> Message:
        """Waits for a call and begins it. master is that of this process's terminal, if it has one."""
        (_, request, main_fields, lessons, record), (server, *given) = self.channel.receive()
        main = MainCode(*main_fields) if main_fields else None
        process.set_name(self.name)
        if master is not None:
            session.tell_leader_of_call()
        try:
            own = [server]
            if "tty" in request:
                if master is None:
                    raise OSError("no terminal")
                own.append(master)
            if "open-files" in request:
                process.limit_open_files(int(request["open-files"][0]))
            server, *masters = self.take_descriptors(request, given, own)
            self.takeover.apply(request, self.recorder, self.watchers)
            self.program.adopt(request, main)
            self.watchers.sources.compiled = []
            self.recorder.resume(Facts(request, self.watchers.open_files.streams, main), Lessons(*lessons))
        except OSError as error:
            self.decline(f"it could not be set up: {error}")
        except (SyntaxError, ValueError):
            self.decline("its script does not compile")
        self.begin(Channel(server), masters)
        self.watchers.streams.print_again()
        self.watchers.native.begin_call()
        self.prepared.missed = []
        self.preloads.has_resumed = self.recorder.held_seconds > 0
        self.imports.restart_costs()
        if not record:
            self.recorder.end(Other("is not recorded"))
        if not process.CAN_SNAPSHOT:
            self.hide_from_tracer()  # Nothing would tell of a tracer, or of a look at the collector.
        return request  # type: ignore[no-any-return]

    def decline(self, why: str) -> NoReturn:
        self.channel.send(messages.DECLINED, why)
        os._exit(0)

    def take_descriptors(self, request: Message, given: list[int], own: list[int]) -> list[int]:
        """Gives the caller's descriptors their numbers, and returns where the host's own are then."""
        numbers = list(map(int, request["fd"]))
        if len(given) != len(numbers):
            raise OSError("no descriptors left")
        self.channel.fd, *own = [descriptors.out_of_the_way(fd, numbers) for fd in (self.channel.fd, *own)]
        descriptors.place(given, numbers)
        self.first_fds = {self.channel.fd, *numbers}
        self.watchers.open_files.inherited = set(numbers)
        self.watchers.signals.open()
        return own

    def begin(self, server: Channel, masters: list[int]) -> None:
        """Tells the dispatcher and the server that the call begins, and waits for the server's go-ahead."""
        if not self.channel.send(messages.BEGAN):
            os._exit(0)
        server.write(b"began=%d\0" % os.getpid(), masters)
        for master in masters:
            os.close(master)
        server.read()  # If the server has given up on this call, this raises, and nothing has run.
        server.close()

    # The end of a call.

    def finish(self) -> None:
        """Runs after the program's own atexit handlers, and skips finalization if nothing could tell."""
        recorder, status = self.recorder, None
        try:
            recorder.hooks.run(recorder.end_before, Other("ends"))
            self.lasting.muted = True
            self.channel.send(messages.REPORT, self.imports.seconds,
                              [*self.preloads.failures, *recorder.unheld()], self.preloads.suggestions(),
                              recorder.lessons.hints, self.prepared.missed, self.watchers.sources.compiled)
            if self.last_at_exit:
                status = self.program.launch.status_if_nothing_to_finalize(self.first_fds, self.frozen)
            if status is not None:
                self.exit_at_once(status)
        except (Exception, KeyboardInterrupt):
            pass  # The interpreter finalizes as usual.
        self.pages.mark(everything=True)
        # What the host still referred to would be finalized too late, or never.
        self.lasting.remove()
        STREAMS.clear()
        self.frozen.thaw()

    def exit_at_once(self, status: int) -> None:
        if not self.pages.are_marked():
            self.pages.mark(everything=False)  # A confined call is killed as soon as its status is known.
        if process.finish_c_library():
            # The kernel takes long to free this much memory, and the caller need not wait for that,
            # neither for the status nor for the end of a pipe or a lock.
            for fd in descriptors.all_open() - {self.channel.fd}:
                os.close(fd)
            # This fails in a process that the program has forked, whose parent is waiting for its exit.
            if self.channel.send(messages.STATUS, status << 8):
                time.sleep(messages.PARTING_TIME)
        self.pages.mark(everything=False)
        libc.call("exit", status)
