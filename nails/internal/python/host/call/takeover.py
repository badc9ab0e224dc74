"""Gives a process that was forked from a snapshot all that a cold start would have from its caller.

What the program has read already is left alone: the facts say that it is the same for this caller, and the
program may have changed it since.
"""
from __future__ import annotations

import _frozen_importlib_external as external  # type: ignore[import]
import os
import sys

from host.interpreter import streams
from host.interpreter.paths import steady
from host.interpreter.startup import Startup, first_path
from host.record.recorder import Recorder
from host.system.wire import Message, texts
from host.watch.watchers import Watchers


class Takeover:
    def __init__(self, startup: Startup, path_has_directory: bool) -> None:
        """It must be made before the watchers, which would take its look at sys for the program's."""
        self.startup, self.path_has_directory = startup, path_has_directory
        self.argv, self.orig_argv, self.path = sys.argv, getattr(sys, "orig_argv", []), sys.path
        self.path_begun = False  # sys.path has got its first entry

    def apply(self, request: Message, recorder: Recorder, watchers: Watchers) -> None:
        os.chdir(request["dir"][0])
        if not recorder.has_read("umask"):
            os.umask(int(request["umask"][0]))
        watchers.caller.set_environment(self.startup.environment(request))
        if not recorder.has_read("arguments"):
            kept = 1 if recorder.has_read("program") else 0
            self.argv[kept:] = texts(request, "argv")[kept:]
        if not recorder.has_read("line"):
            self.orig_argv[:] = texts(request, "line")
        for fd in (0, 1, 2):
            if not recorder.has_read("stream", fd):
                streams.renew(fd)
        watchers.open_files.open_again()
        self.set_path(request, recorder, watchers)

    def set_path(self, request: Message, recorder: Recorder, watchers: Watchers) -> None:
        finders = sys.path_importer_cache
        if not self.path_begun:
            self.path_begun = True
            self.path[:0] = first_path(request)
        elif self.path_has_directory and not recorder.has_read("directory"):
            self.path[:1] = first_path(request)
            finders.pop(watchers.searches.call_directory, None)
        if self.path_has_directory:
            watchers.searches.call_directory = os.getcwd()
        for path, finder in finders.items():
            # A finder trusts its directory's time of modification, which tar and rsync put back.
            if isinstance(finder, external.FileFinder) and not steady(path):
                finder.invalidate_caches()
