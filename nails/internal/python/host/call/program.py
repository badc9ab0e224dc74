"""Runs the program of a call, part by part, and notes as facts the text that it has run."""
from __future__ import annotations

import marshal
import sys

from host.call.preloads import Preloads
from host.interpreter import streams
from host.interpreter.bytecode import may_introspect
from host.interpreter.launch import Launch, register_command
from host.interpreter.main_code import MainCode
from host.interpreter.prepared import rename_code
from host.record.recorder import Recorder
from host.system import process
from host.system.wire import Message, texts
from host.watch.caller import Caller

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, NoReturn


class Program:
    def __init__(self, recorder: Recorder, preloads: Preloads) -> None:
        self.recorder, self.preloads = recorder, preloads
        self.launch = Launch()
        self.main: MainCode | None = None  # is None for a module
        self.running: Any = None  # the code of the current part
        self.warnings = ""  # what compiling it has to print
        self.parts_run = 0

    def adopt(self, request: Message, main: MainCode | None) -> None:
        """Goes on with another call's main code. The facts ensure that the parts run so far are the same."""
        self.main = main
        if main is None:
            return
        path_was_read = self.recorder.has_read("main_code") or self.recorder.has_read("script_path")
        if "script" in request and not path_was_read:
            self.launch.name_script(main.path)
            if self.running:
                rename_code(self.running, main.path)
        if not main.parts and not self.parts_run:
            self.running, self.warnings = main.compile_whole()

    def run(self, request: Message, caller: Caller, mask: bytes) -> NoReturn:
        """All signals are blocked, and get the given mask only once an exception would be the program's."""
        def begin() -> None:
            process.set_mask(mask)
            self.preloads.run()

        self.launch.before_program = begin
        if self.main is None:
            self.launch.run_module(texts(request, "module")[0])
        main = vars(sys.modules["__main__"])  # Once that is watched, this would count as the program's look.
        if self.launch.script_globals:
            self.recorder.hooks.run(caller.watch_script_path, self.launch.script_globals)
        self.launch.run_code(main, self.next_part)

    def next_part(self) -> Any:
        """Returns the code of the next part, or None. After a snapshot it may be that of a later call."""
        if self.main and 0 < self.parts_run < len(self.main.parts) and self.main.may_be_edited():
            self.recorder.hooks.run(self.recorder.consider_snapshot, True)
        main, index = self.main, self.parts_run
        assert main is not None
        self.parts_run += 1
        if index >= max(len(main.parts), 1):
            self.running = None
            return None
        self.recorder.hooks.run(self.note_part, index, index < len(main.heads))
        if main.parts:
            self.running = marshal.loads(main.parts[index])
            if may_introspect(self.running):
                self.recorder.hooks.run(self.recorder.hooks.reveal, self.launch.script_globals)
        elif self.warnings:
            streams.say(self.warnings)
        register_command(main, self.running)
        return self.running

    def note_part(self, index: int, is_head: bool) -> None:
        if is_head:
            self.recorder.note(("head", index))
        else:
            self.recorder.note(("main_code", None))
            self.recorder.hooks.forget_variables(self.launch.script_globals)
