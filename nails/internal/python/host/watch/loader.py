"""Turns the loading of libraries into facts, and opens the journal before the first that needs it.

Where the loader has looked in vain is a fact too. A library that refers to environ makes the whole
environment one, apart from the variables that shells keep changing.
"""
from __future__ import annotations

import os

from host.interpreter import paths
from host.record.reasons import NativeCalls, Other
from host.record.recorder import Recorder
from host.system import elf, libc, memory
from host.system.journal import Journal
from host.watch import c_functions
from host.watch.files import Files
from host.watch.standard_modules import is_understood

_GLIBC = ("libc.so", "libpthread.so", "libdl.so", "librt.so", "libutil.so")
# What these libraries do for others needs no journal. Any other that was loaded before it cannot be watched.
_SELF_CONTAINED = (*_GLIBC, "ld-linux", "linux-vdso", "libm.so", "libpython", "libffi", "libz.so", "libexpat",
                   "libcrypt.so", "libgcc_s.so", "libbz2", "liblzma", "libzstd", "libmpdec", "libb2")
# These modules bring in a library that others may use too, which must then be bound to the journal.
_SHARING_A_LIBRARY = ("_ssl", "_hashlib", "_uuid", "_sqlite3", "_curses")
_SYSTEM_DIRECTORIES = ("/lib", "/usr/lib", "/lib64", "/usr/lib64", "/usr/lib/{}-linux-gnu")
# The loader may search these beneath any directory, and in older releases beneath each other.
_VARIANTS = ("glibc-hwcaps", "x86-64-v2", "x86-64-v3", "x86-64-v4", "tls", "haswell", "avx512_1", "x86_64",
             "aarch64", "atomics")
_PURE = "malloc calloc realloc free memcpy memmove memset strlen strerror gnu_get_libc_version".split()


def _is_standard(path: str) -> bool:
    return paths.standard(path) and is_understood(os.path.basename(path).partition(".")[0])


class Loader:
    def __init__(self, recorder: Recorder, files: Files) -> None:
        self.recorder, self.files = recorder, files
        self.journal: Journal | None = None
        self.unwatchable = ""  # why there can be no journal, once that is known
        self.known: set[str] = set()  # the libraries that were there at the start, or have been examined
        self.requested: list[str] = []  # what the program has asked for since then
        self.directories: set[str] = set()  # where the loader may search
        recorder.checks.append(self.examine)

    def loading(self, path: str) -> None:
        """Is called before the interpreter loads a library."""
        if "/" in path:
            self.files.stamp(path)
        self.begin()
        if not _is_standard(path):
            self.need_journal(f"loads {os.path.basename(path)}")
        elif os.path.basename(path).startswith(_SHARING_A_LIBRARY):
            self.open_journal()
            if self.journal is None and "/_ssl." in path:
                self.recorder.depend("environment", varies=True)  # OpenSSL reads variables of its own.
        self.requested.append(path)  # Only now, since a snapshot above would have found the library missing.

    def looking_up(self, name: object) -> None:
        """Is called before ctypes looks for a function or a variable, which it may then use at any time."""
        if str(name).lstrip("_") == "environ":
            self.recorder.depend("environment", varies=True)
        if name not in _PURE and not str(name).startswith(("Py", "_Py")):
            self.need_journal(f"calls {name} through ctypes")

    def need_journal(self, action: str) -> None:
        self.open_journal()
        if self.journal is None:
            self.recorder.end_before(Other(f"{action}, which cannot be watched: {self.unwatchable}"))

    def open_journal(self) -> None:
        if self.journal or self.unwatchable or not self.recorder.active:
            return
        try:
            self.begin()
            journal = Journal()
            self.recorder.hooks.undo.append(journal.close)
            self.divert(journal)
            self.journal = journal
        except OSError as error:
            self.unwatchable = str(error)

    @staticmethod
    def divert(journal: Journal) -> None:
        libraries = elf.loaded()
        for library in libraries:
            is_harmless = library.name.startswith(_SELF_CONTAINED) or _is_standard(library.path)
            if library.path and not is_harmless:
                raise OSError(f"{library.name} was loaded at the start")
        for library in libraries:
            if library.name.startswith(_GLIBC):
                journal.divert(library, c_functions.not_harmless(library.symbols()), c_functions.WAYS)
            elif not library.path or library.name.startswith(("libpython", "libz.so")):
                journal.divert(library, library.find(c_functions.OF_INTERPRETER + c_functions.OF_ZLIB), {})

    def is_interpreters(self, path: str) -> bool:
        """Tells whether a library is a standard module whose functions have hooks in place of the journal."""
        return _is_standard(path) and not os.path.basename(path).startswith(_SHARING_A_LIBRARY)

    # What has been loaded.

    def begin(self) -> None:
        if self.known:
            return
        self.known = set(self.list_libraries())
        listed = os.environb.get(b"LD_LIBRARY_PATH") and os.environ["LD_LIBRARY_PATH"].replace(";", ":")
        self.directories.update(listed.split(":") if listed else ())
        self.directories.update(each.format(libc.MACHINE) for each in _SYSTEM_DIRECTORIES)
        for library in elf.loaded() if libc.has_glibc() else ():
            self.directories.update(library.search_path())

    def list_libraries(self) -> dict[str, elf.Library | None]:
        if not libc.has_glibc():
            return dict.fromkeys(memory.libraries())
        # glibc's names still have their symbolic links, which an upgrade may change.
        return {library.path: library for library in elf.loaded() if "/" in library.path}

    def examine(self) -> None:
        """Notes the libraries that are new, and where the loader has looked for them or for others."""
        if not self.requested:
            return
        requested, self.requested = self.requested, []
        loaded = self.list_libraries()
        names, new = {name for name in requested if "/" not in name}, []
        for path in loaded.keys() - self.known:
            self.known.add(path)
            self.files.was_read(path)
            if library := loaded[path]:
                new.append(library)
                names.update(library.needed())
                # A package's modules name one directory by as many paths, each through their own.
                self.directories.update(os.path.realpath(each) if each.startswith("/") else each
                                        for each in library.search_path())
        # For a name that was loaded before, the loader searches nowhere.
        earlier = {os.path.basename(path) for path in loaded} - {library.name for library in new}
        found = {os.path.basename(path) for path in loaded}
        if names - earlier:
            self.note_search(names - earlier, failed=not found.issuperset(set(requested) & names))
        for path in requested:
            if "/" in path and path not in loaded:
                self.note_missing(path, list(loaded))
        self.examine_symbols([library for library in new if not _is_standard(library.path)])
        if self.journal and self.recorder.active:
            if path := self.journal.raw_calls.unwatched_library(trusted=all(map(_is_standard, requested))):
                name = os.path.basename(path)
                self.recorder.end_after(Other(f"loads {name}, whose system calls cannot be watched here"))

    def note_missing(self, path: str, loaded: list[str]) -> None:
        """A file that is there and was not loaded lacks some library, and there is no telling which."""
        self.files.was_read(path)
        if os.path.exists(path) and not any(os.path.samefile(path, other) for other in loaded):
            self.recorder.end_after(Other(f"could not load {path!r}"))

    def note_search(self, names: set[str], failed: bool) -> None:
        """Notes more places than the loader has tried, so as not to depend on the order of its search."""
        self.files.was_read("/etc/ld.so.cache")
        waiting = [directory or "." for directory in self.directories]
        while waiting and self.recorder.active:
            directory = waiting.pop()
            if "$" in directory:
                self.recorder.end_after(Other(f"has the loader search {directory!r}"))
            # The stamp of a directory that users edit changes too often. After a failure it is needed
            # all the same: the library may be there, and lack another whose name is not known.
            if failed or paths.steady(directory) or not os.path.isdir(directory):
                self.files.was_read(directory)
            if os.path.isdir(directory):
                for name in names if failed or not paths.steady(directory) else ():
                    self.files.was_read(f"{directory}/{name}")
                for variant in (f"{directory}/{name}" for name in _VARIANTS):
                    if not self.recorder.has_read("mode", variant):
                        self.recorder.note(("mode", variant))
                        if os.path.isdir(variant):
                            self.directories.add(variant)
                            waiting.append(variant)

    def examine_symbols(self, new: list[elf.Library]) -> None:
        """Looks for what the journal cannot show, in the names that libraries refer to."""
        cxx_libraries = [library for library in new if library.name.startswith("libstdc++")]
        for library in new:
            strings = library.strings()
            if b"environ\0" in strings and not self.recorder.has_read("environment"):
                self.recorder.note(("environment", None))  # It may read any variable without a call.
                self.recorder.suggest()
            # It was bound together with the C++ library, and so before that could be diverted.
            if cxx_libraries and library not in cxx_libraries and c_functions.RANDOM_DEVICE[0] in strings:
                reason = NativeCalls("std::random_device", library.path)
                if not self.recorder.excused(reason):
                    self.recorder.end_after(reason)
        for library in cxx_libraries:
            if self.journal and self.recorder.active:
                self.journal.divert(library, library.find(c_functions.RANDOM_DEVICE), {})
