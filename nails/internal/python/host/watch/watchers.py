"""The set of all watchers."""
from __future__ import annotations

from host.record.recorder import Recorder
from host.watch.caller import Caller
from host.watch.clock import Clock
from host.watch.files import Files
from host.watch.generators import Generators
from host.watch.native import Native
from host.watch.open_files import OpenFiles
from host.watch.searches import Searches
from host.watch.signals import Signals
from host.watch.sources import Sources
from host.watch.standard_streams import StandardStreams
from host.watch.system import System

TYPE_CHECKING = False
if TYPE_CHECKING:
    from host.interpreter.hooks import Hooks


class Watchers:
    def __init__(self, recorder: Recorder, lasting: Hooks, path_has_directory: bool) -> None:
        """Sets all hooks. Those in lasting stay when recording ends.

        path_has_directory says that sys.path begins with each call's own directory, as with -m and -c.
        """
        self.open_files = OpenFiles(recorder)
        self.streams = StandardStreams(recorder, self.open_files)
        self.files = Files(recorder, self.open_files)
        self.searches = Searches(recorder, self.files)
        self.caller = Caller(recorder, path_has_directory)
        self.native = Native(recorder, self.files, self.caller)
        self.signals = Signals(recorder)
        self.sources = Sources(recorder, self.files, lasting)
        self.clock = Clock(recorder, self.caller)
        self.generators = Generators(recorder)
        System(recorder, self.files, self.caller, self.native)  # It takes what the others have left.
