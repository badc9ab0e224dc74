"""Turns the import of a module that users edit into facts about its text, and not about its file's stamp.

So a snapshot can hold a module that had to be compiled. A call that resumes writes its cache file again.
That pays only for a text which comes back, as with each checkout. After an edit, the write ends recording.
"""
from __future__ import annotations

import _frozen_importlib_external as external  # type: ignore[import]
import os
import sys

from host.interpreter.frames import hide_host
from host.interpreter.hooks import Hooks
from host.interpreter.paths import steady
from host.interpreter.prepared import BYTECODE_HEADER, bytecode_header
from host.record.facts import has_hash
from host.record.recorder import Recorder
from host.watch.files import Files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Sources:
    def __init__(self, recorder: Recorder, files: Files, lasting: Hooks) -> None:
        self.recorder, self.files = recorder, files
        self.written: list[tuple[Any, str, str, bytes]] = []  # loader, source, cache file and data
        self.compiled: list[int] = []  # what this call adds to Lessons.compiled
        self.real_write = external.SourceFileLoader._cache_bytecode

        def write(loader: Any, source: str, cache: str, data: bytes) -> None:
            try:
                if not hooks.run(self.write, loader, source, cache, data):
                    self.real_write(loader, source, cache, data)
            except BaseException as error:
                hide_host(error)
                raise

        hooks = recorder.hooks
        lasting.attribute(external.SourceFileLoader, "_cache_bytecode", write)
        recorder.imports.before_loading = lambda path: hooks.run(self.before_loading, path) or ()
        recorder.on_resume.append(self.write_again)

    def text_hash(self, path: str) -> int:
        return hash((path, self.recorder.facts.answer(("content", path))))

    def before_loading(self, path: str) -> tuple[str, ...]:
        """Notes all that the loader is about to read, and returns the files that those facts stand for."""
        if steady(path) or self.recorder.has_read("umask") or path in self.files.compiled:
            return ()
        cache = external.cache_from_source(path)
        stale = self.recorder.facts.answer(("bytecode", (path, cache))) is True
        if stale and not sys.dont_write_bytecode:
            if self.text_hash(path) not in self.recorder.lessons.compiled:
                self.recorder.consider_snapshot(last=True)  # The write of the cache file will end recording.
        offered = self.files.depend("bytecode", path, (path, cache))
        if type(offered) is bool:
            if not has_hash(self.files.depend("content", path)):
                return ()
        elif type(offered) is not bytes:
            return ()
        return path, cache

    def write(self, loader: Any, source: str, cache: str, data: bytes) -> bool:
        """Writes a cache file without ending recording, or returns False."""
        if steady(source):
            return False
        text, recorder = self.text_hash(source), self.recorder
        self.compiled.append(text)
        is_accounted_for = recorder.active and cache in recorder.imports.loading
        if not is_accounted_for or text not in recorder.lessons.compiled:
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
