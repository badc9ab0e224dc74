"""Stand-ins for what the host gets from the server, from other processes and from the clock."""
import os
import tempfile
import time
import unittest

from host.interpreter.imports import Imports
from host.record.facts import Facts
from host.record.recorder import Recorder
from host.system.stamps import file_clock, settled


def facts_of(*args, **variables):
    """Returns the facts of a call with the given arguments and environment."""
    argv = [b"tool", *map(os.fsencode, args)]
    env = [os.fsencode(f"{name}={value}") for name, value in variables.items()]
    return Facts({"argv": argv, "line": [b"python3", *argv], "env": env}, [0, 1, 2], None)


def await_later_stamps(path):
    """Waits until a change of a file would get it another stamp."""
    while not settled(os.stat(path).st_ctime_ns, file_clock() or time.time_ns()):
        time.sleep(0.001)


class Control:
    """Keeps what is sent to a snapshot."""

    def __init__(self):
        self.sent = []

    def send(self, *items, fds=()):
        self.sent.append(items)
        return True


class Recording:
    """A recorder without hooks, whose clock moves only in run_import."""

    def __init__(self, facts=None):
        self.now = 0.0
        self.imports = Imports(clock=lambda: self.now)
        self.snapshots = []  # the facts of each
        self.recorder = Recorder(self.imports, lambda: self.snapshots.append(self.recorder.cut()))
        self.recorder.facts = facts or facts_of()

    def run_import(self, name, seconds, body=lambda: None):
        self.imports.begin(name)
        self.now += seconds
        body()
        self.imports.end(name)


class InFolder(unittest.TestCase):
    """Gives each test an empty folder."""

    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = folder.name

    def write(self, name, text):
        path = os.path.join(self.folder, name)
        with open(path, "w") as file:
            file.write(text)
        return path
