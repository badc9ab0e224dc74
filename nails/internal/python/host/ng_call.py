"""A call's process: it takes its caller's place, runs the program, and may leave snapshots of itself."""
from __future__ import annotations

import _frozen_importlib_external as external  # type: ignore[import]
import _signal  # type: ignore[import]
import atexit
import gc
import marshal
import os
import sys
import time

import ng_caller
import ng_launch
import ng_native
import ng_snapshot
import ng_wire
from ng_facts import Facts, file_clock, steady
from ng_finalizers import Frozen
from ng_heap import HEAP
from ng_hooks import Hooks
from ng_imports import Imports, rename_code
from ng_pages import Pages
from ng_queries import Queries
from ng_recorder import Recorder
from ng_repairs import Repairs
from ng_script import Script
from ng_startup import Startup
from ng_watch_caller import Caller
from ng_watch_clock import Clock
from ng_watch_files import Files
from ng_watch_native import Native
from ng_watch_sources import Sources
from ng_watch_system import Signals, System
from ng_wire import CallChannel, Message, texts

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, NoReturn

# For so many seconds after a call, the processors are left to the server and ng, which pass its status on.
PARTING_TIME = 0.004


class Call:
    """The process goes from call to call: each time that it is forked from a snapshot, it takes another."""

    channel: CallChannel
    pages: Pages

    def __init__(self, startup: Startup, orders: Message) -> None:
        self.startup = startup
        self.launch, self.frozen = ng_launch.Launch(), Frozen()
        self.path_floats = "script" not in orders and bool(ng_caller.first_path(orders))
        self.first_path: list[str] | None = None
        self.argv, self.orig_argv, self.path = sys.argv, getattr(sys, "orig_argv", []), sys.path
        self.script: Script | None = None
        self.running: Any = None  # the code of its current part
        self.warnings = ""
        self.parts_run = 0
        self.first_fds: set[int] = set()
        # Handlers from the interpreter's start run after that of the host.
        self.last_at_exit = atexit._ncallbacks() == 0
        atexit.register(self.finish)

        self.lasting = Hooks(lambda _: None)
        self.imports = Imports(self.lasting)
        if sys.version_info < (3, 10) and "atexit" not in sys.modules:
            # The program's copy of the module has its own list, and only that is run.
            self.imports.after["atexit"] = lambda: sys.modules["atexit"].register(self.finish)
        self.recorder = recorder = Recorder(self.imports, self.take_snapshot)
        recorder.hooks.muted = self.lasting.muted = True
        for name, watch in ("gc", self.watch_collector), ("resource", self.watch_limits):
            if name in sys.modules:
                watch()
            else:
                self.imports.after[name] = watch
        self.lasting.undo.append(HEAP.release)  # Nothing tells of a limit after that.
        self.files = Files(recorder)
        self.caller = Caller(recorder, self.files, self.path_floats)
        self.native = Native(recorder, self.files, self.caller)
        self.signals = Signals(recorder)
        self.sources = Sources(recorder, self.files)
        Clock(recorder)
        System(recorder, self.files, self.caller, self.native)
        Repairs(recorder, Queries(recorder, self.files), self.native)
        monitoring = getattr(sys, "monitoring", None)
        for tracing in (sys.settrace, sys.setprofile, getattr(monitoring, "use_tool_id", None)):
            self.lasting.function(tracing, self.hide_from_tracer)
        self.frozen.freeze()

    def abandon(self) -> None:
        """Ends all watches in a process that will run no program."""
        self.recorder.hooks.remove()
        self.lasting.remove()

    def watch_collector(self) -> None:
        """A program that asks the collector must find the snapshot's objects too."""
        for name in ("collect", "get_objects", "get_referrers", "freeze", "get_freeze_count"):
            self.lasting.function(getattr(sys.modules["gc"], name), lambda *_: self.frozen.thaw())

    def watch_limits(self) -> None:
        """A program that limits its memory must have as much left as a cold one."""
        def release(*_: object) -> None:
            self.recorder.hooks.run(self.recorder.stop, "sets a limit")
            HEAP.release()

        for name in ("setrlimit", "prlimit"):
            self.lasting.function(getattr(sys.modules["resource"], name, None), release)

    def hide_from_tracer(self, *_: object) -> None:
        self.recorder.hooks.run(self.recorder.stop, "starts a tracer")
        self.frozen.thaw()
        self.lasting.remove()

    def serve(self, control: int, mask: Any) -> NoReturn:
        """Makes this process the first snapshot, that of an interpreter which has run nothing."""
        collecting = gc.isenabled()
        ng_wire.Channel(control).send("ready")
        request = self.hold(control, mask)
        if collecting:
            gc.enable()
        self.recorder.note(("stream", 1))
        self.recorder.note(("stream", 2))
        self.recorder.hooks.muted = False
        if self.script is None:
            self.launch.run_module(texts(request, "module")[0])
        if self.launch.script_globals:
            self.recorder.hooks.run(self.caller.watch_script_path, self.launch.script_globals)
        self.launch.run_code(self.next_part)

    def next_part(self) -> Any:
        """Returns the script's next part, which may by now be that of a later call's script."""
        if self.script and 0 < self.parts_run < len(self.script.parts) and self.script.may_be_edited():
            self.recorder.hooks.run(self.recorder.consider, True)
        script, index = self.script, self.parts_run
        assert script is not None
        self.parts_run += 1
        if index >= max(len(script.parts), 1):
            self.running = None
            return None
        self.recorder.hooks.run(self.note_part, index, index < len(script.heads))
        if script.parts:
            self.running = marshal.loads(script.parts[index])
        elif self.warnings:
            ng_launch.say(self.warnings)
        ng_launch.register_command(script, self.running)
        return self.running

    def note_part(self, index: int, is_head: bool) -> None:
        self.recorder.note(("head", index) if is_head else ("script", None))
        if not is_head:
            self.recorder.hooks.forget_variables(self.launch.script_globals, "__file__", "__loader__")

    # Snapshots.

    def take_snapshot(self) -> None:
        """Returns in this call, and again in each call that resumes from the snapshot."""
        recorder = self.recorder
        if not self.files.keep_open(ng_native.descriptors() - self.first_fds - set(self.signals.fds)):
            recorder.obstacle = "keeps a file open"
            return
        mask = ng_snapshot.block_signals()
        try:
            if obstacle := self.obstacle():
                recorder.spoil(obstacle, self.native.first_thread)
                return
            ours, theirs = ng_wire.pair()
            recorder.saved, facts, recorder.fresh = self.imports.seconds, recorder.fresh, {}
            pid = ng_native.fork_sibling()
            if pid == 0:
                os.close(theirs)
                self.hold(ours, mask)
                return
            os.close(ours)
            if pid > 0:
                HEAP.unshare()
                ng_wire.Channel(theirs).send()
            told = pid > 0 and self.channel.send(
                "snapshot", facts, self.imports.count, recorder.saved, ng_native.own_memory(),
                len(self.imports.missed), fds=[theirs])
            os.close(theirs)
            self.imports.restart_costs()
            if not told:
                recorder.end("could not be forked")
        finally:
            ng_snapshot.set_mask(mask)

    def obstacle(self) -> str:
        """Says why a fork would not be a true copy."""
        self.signals.check()
        if not self.recorder.on or _signal.getsignal(_signal.SIGCHLD) is None:
            return "handles signals"
        if not self.files.unchanged():
            return "reads a file that has changed since"
        if any(not self.pages.owns(start) for start in ng_native.shared_memory()):
            return "shares memory"
        if ng_native.threads() > 1 and not ng_native.park_threads():
            return "starts a thread"
        return ""

    def hold(self, control: int, mask: Any) -> Message:
        """Makes this process a snapshot. Returns only in a child that has taken a call."""
        try:
            self.lasting.muted = True
            gc.disable()
            os.setsid()
            self.signals.close()
            null = os.open(os.devnull, os.O_RDWR)
            for fd in (0, 1, 2):
                os.dup2(null, fd)
            for fd in {null, *self.first_fds, *(each[0] for each in self.files.kept)} - {0, 1, 2}:
                os.close(fd)
            os.chdir("/")
            ng_wire.Channel(control).receive()  # The process that forked this one goes first.
            if self.first_fds:  # The first snapshot has too little to do.
                HEAP.unshare()
            self.frozen.freeze()
            forker = ng_snapshot.Forker(control, self.imports)
            sock, master = forker.serve()
            HEAP.unshare()
            self.pages = forker.pages
            self.channel = CallChannel(sock)
            for step in self.recorder.on_fork:
                step()
            self.pages.claim(self.channel.fd)
            request = self.accept(master)
        except BaseException:
            os._exit(1)
        self.lasting.muted = False
        ng_snapshot.set_mask(mask)
        return request

    # Taking a call.

    def accept(self, master: int | None) -> Message:
        (request, script, lessons, record), fds = self.channel.receive() or os._exit(1)
        recorder = self.recorder
        self.script = script and Script(*script)
        try:
            if "tty" in request and master is None:
                raise OSError("no terminal")
            if "open-files" in request:
                ng_native.limit_open_files(int(request["open-files"][0]))
            line, *masters = self.take_descriptors(request, fds[1:], fds[:1] + [master] * ("tty" in request))
            self.take_place(request)
        except (OSError, SyntaxError, ValueError) as error:
            compiling = not isinstance(error, OSError)
            reason = "its script does not compile" if compiling else f"it could not be set up: {error}"
            self.channel.send("declined", reason)
            os._exit(0)
        recorder.facts = Facts(request, [0, 1, 2], self.script)
        recorder.varying, recorder.restless, recorder.hints, self.sources.familiar = lessons
        recorder.obstacle, recorder.taken, self.sources.compiled = "", 0, []
        for step in recorder.on_resume:
            step()
        self.begin(ng_wire.Channel(line), masters)
        for fd, text in self.files.output:
            try:
                while text:
                    text = text[os.write(fd, text):]
            except OSError:
                pass
        self.files.began = file_clock()
        self.native.skip_journal()
        self.imports.restart()
        if not record:
            recorder.end("is not recorded")
        return request  # type: ignore[no-any-return]

    def take_descriptors(self, request: Message, given: list[int], own: list[Any]) -> list[int]:
        """Gives the caller's descriptors their numbers, and returns where the host's own are then."""
        numbers = list(map(int, request["fd"]))
        if len(given) != len(numbers):
            raise OSError("no descriptors left")
        self.channel.fd, *own = [ng_wire.out_of_the_way(fd, numbers) for fd in (self.channel.fd, *own)]
        ng_caller.place_descriptors(given, numbers)
        self.first_fds, self.files.inherited = {self.channel.fd, *numbers}, set(numbers)
        self.signals.open(ng_wire.out_of_the_way)
        return own

    def begin(self, line: ng_wire.Channel, masters: list[int]) -> None:
        """Tells the dispatcher and the server that the call must not be run again."""
        if not self.channel.send("began"):
            os._exit(0)
        line.write(b"began=%d\0child=\0" % os.getpid(), masters)
        for master in masters:
            os.close(master)
            line.read()  # The server has set the terminal up.
        line.close()

    def take_place(self, request: Message) -> None:
        """Takes on all that is the caller's and that the program has not read yet."""
        noted = self.recorder.noted
        os.chdir(request["dir"][0])
        self.files.open_again()
        if ("umask", None) not in noted:
            os.umask(int(request["umask"][0]))
        self.caller.set_environment(self.startup.environment(request))
        if ("arguments", None) not in noted:
            kept = int(("program", None) in noted)
            self.argv[kept:] = texts(request, "argv")[kept:]
        if ("line", None) not in noted:
            self.orig_argv[:] = texts(request, "line")
        for fd in (0, 1, 2):
            if ("stream", fd) not in noted:
                ng_caller.renew_stream(fd)
        self.set_path(request)
        named = ("script", None) in noted or ("script_path", None) in noted
        if self.script and "script" in request and not named:
            self.launch.name_script(self.script.path)
            if self.running:
                rename_code(self.running, self.script.path)
        if self.script and not self.script.parts and not self.parts_run:
            self.running, self.warnings = self.script.compile_whole()

    def set_path(self, request: Message) -> None:
        finders = sys.path_importer_cache
        if self.first_path is None:
            self.first_path = self.path[:0] = ng_caller.first_path(request)
        elif self.path_floats and ("directory", None) not in self.recorder.noted:
            self.path[:1] = ng_caller.first_path(request)
            finders.pop(self.files.floating, None)
        if self.path_floats:
            self.files.floating = os.getcwd()
        for path, finder in finders.items():
            # A finder trusts its directory's time of modification, which tar and rsync put back.
            if isinstance(finder, external.FileFinder) and not steady(path):
                finder.invalidate_caches()

    def finish(self) -> None:
        """Runs after the program's own atexit handlers, and skips finalization if none could tell."""
        recorder = self.recorder
        try:
            recorder.hooks.run(recorder.stop, "ends")
            self.lasting.muted = True
            imports = self.imports
            self.channel.send("report", imports.seconds, recorder.unheld(), recorder.hints, imports.missed,
                              self.sources.compiled)
            status = self.launch.idle_status(self.first_fds, self.frozen) if self.last_at_exit else None
        except Exception:
            status = None
        if status is not None:
            if not self.pages.are_marked():
                self.pages.mark(False)  # A confined call is killed as soon as its status is known.
            if ng_native.finish_c_library():
                # The kernel takes long to free this much memory, and the caller need not wait for that,
                # neither for the status nor for the end of a pipe or a lock.
                for fd in ng_native.descriptors() - {self.channel.fd}:
                    os.close(fd)
                if self.channel.send("status", status << 8):  # A fork of the program's cannot.
                    time.sleep(PARTING_TIME)
            self.pages.mark(False)
            ng_native.call("exit", status)
        self.pages.mark(True)
        # What the host still referred to would be finalized too late, or never.
        self.lasting.remove()
        ng_caller.STREAMS.clear()
        self.frozen.thaw()
