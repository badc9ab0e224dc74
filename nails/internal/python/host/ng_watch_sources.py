"""Turns the import of a module that users edit into facts about its text, and not about its file's stamp.

So a snapshot can hold a module that had to be compiled. A call that resumes writes its cache file again.
That pays only for a text which comes back, as with each checkout. After an edit, the write ends recording.
"""
from __future__ import annotations

import _frozen_importlib_external as external  # type: ignore[import]
import os
import sys

from ng_facts import BYTECODE_HEADER, bytecode_header, steady
from ng_hooks import hide_host
from ng_recorder import Recorder
from ng_watch_files import Files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Sources:
    def __init__(self, recorder: Recorder, files: Files) -> None:
        self.recorder, self.files = recorder, files
        self.written: list[tuple[Any, str, str, bytes]] = []  # loader, source, cache file and data
        # Hashes of the path and text of what earlier calls have compiled, and of what this one has.
        self.familiar: frozenset[int] = frozenset()
        self.compiled: list[int] = []
        self.real_write = external.SourceFileLoader._cache_bytecode

        def write(loader: Any, source: str, cache: str, data: bytes) -> None:
            try:
                if not hooks.run(self.write, loader, source, cache, data):
                    self.real_write(loader, source, cache, data)
            except BaseException as error:
                hide_host(error)
                raise

        hooks = recorder.hooks
        recorder.imports.hooks.attribute(external.SourceFileLoader, "_cache_bytecode", write)
        recorder.imports.cover = lambda path: hooks.run(self.cover, path) or ()
        recorder.on_resume.append(self.write_again)

    def text(self, path: str) -> int:
        return hash((path, self.recorder.facts.answer(("content", path))))

    def cover(self, path: str) -> tuple[str, ...]:
        """Notes all that the loader is about to read, and returns the files which that stands for."""
        if steady(path) or ("umask", None) in self.recorder.noted or path in self.files.compiled:
            return ()
        cache = external.cache_from_source(path)
        stale = self.recorder.facts.answer(("bytecode", (path, cache))) is True
        if stale and not sys.dont_write_bytecode and self.text(path) not in self.familiar:
            self.recorder.consider(last=True)
        offered = self.files.depend("bytecode", path, (path, cache))
        if type(offered) is bool:
            content = self.files.depend("content", path)
            if type(content) is not tuple or len(content) != 3:
                return ()
        elif type(offered) is not bytes:
            return ()
        return path, cache

    def write(self, loader: Any, source: str, cache: str, data: bytes) -> bool:
        """Writes a cache file without ending recording, or returns False."""
        if steady(source):
            return False
        text = self.text(source)
        self.compiled.append(text)
        if not self.recorder.on or cache not in self.recorder.imports.covered or text not in self.familiar:
            return False
        self.written.append((loader, source, cache, bytes(data)))
        self.files.compiled.add(source)
        self.real_write(loader, source, cache, data)
        return True

    def write_again(self) -> None:
        if not self.written:
            return
        mask = os.umask(int(self.recorder.facts.request["umask"][0]))
        for loader, source, cache, data in self.written:
            try:
                stat = os.stat(source)
            except OSError:
                continue
            # The cache file vouches for the source by its time, so the text must still be what was compiled.
            if self.recorder.facts.answer(("content", source)) == self.recorder.noted["content", source]:
                self.real_write(loader, source, cache, bytecode_header(stat) + data[BYTECODE_HEADER:])
        os.umask(mask)
