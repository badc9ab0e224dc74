"""pytest reads which tests exist and which have failed before it imports any. Both change with many edits.

Unless it is told to select tests by them, it only keeps them up to date until all tests are collected. So a
call that resumes reads them again, and recording ends when anything else looks at them.
"""
from __future__ import annotations

import sys

from host.interpreter.frames import hide_host
from host.libraries.pytest_imports import is_known_pytest
from host.record.reasons import Other
from host.record.recorder import Recorder

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any, Callable

# By the key in pytest's cache: the plug-in that reads it, the attribute that keeps it, and the type of that.
_KEPT: dict[str, tuple[str, str, type]] = {
    "cache/lastfailed": ("LFPlugin", "lastfailed", dict),
    "cache/nodeids": ("NFPlugin", "cached_nodeids", set),
}
_SEARCHES = (("pluggy._manager", "register"), ("_pytest.fixtures", "parsefactories"))


def _searches_plugin(frame: FrameType | None) -> bool:
    """Tells whether pytest goes through all attributes of a plug-in, to find its hooks or its fixtures."""
    while frame and frame.f_globals.get("__name__") in ("inspect", "_pytest.compat"):
        frame = frame.f_back
    return frame is not None and (frame.f_globals.get("__name__"), frame.f_code.co_name) in _SEARCHES


class LastResults:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        recorder.when_imported("_pytest.cacheprovider", self.watch)

    def watch(self, module: Any) -> None:
        def read_unwatched(frame: FrameType, cache: object, key: str, default: Any) -> list[object]:
            def read() -> object:
                value = real(cache, key, default.copy())
                if type(value) is not type(default):
                    raise OSError("pytest's cache is damaged")
                return kind(value)

            plugin_name, attribute, kind = _KEPT[key]
            plugin, cls = frame.f_locals.get("self"), getattr(module, plugin_name)
            is_expected = frame.f_code is cls.__init__.__code__ and attribute in frame.f_code.co_names
            if not is_expected or getattr(plugin, "active", True) or not self.recorder.active:
                return []
            value = read()
            self.keep(plugin, attribute, read)
            return [value]

        def get(cache: object, key: Any, default: object) -> object:
            try:
                found = None
                if type(key) is str and key in _KEPT:
                    found = self.recorder.hooks.run(read_unwatched, sys._getframe(1), cache, key, default)
                return found[0] if found else real(cache, key, default)
            except BaseException as error:
                hide_host(error)
                raise

        if is_known_pytest():
            real = module.Cache.get
            self.recorder.hooks.attribute(module.Cache, "get", get)

    def keep(self, plugin: Any, attribute: str, read: Callable[[], object]) -> None:
        reports: list[object] = []  # of collecting, which the plug-in has seen

        def look(frame: FrameType | None) -> None:
            names = frame.f_locals if frame else {}
            method = frame.f_code.co_name if frame and names.get("self") is plugin else ""
            if method == "pytest_collectreport":
                if not reports or reports[-1] is not names["report"]:
                    reports.append(names["report"])
            elif method != "__init__" and not _searches_plugin(frame):
                self.recorder.end_before(Other("looks at the results of pytest's last run"))

        def read_again() -> None:
            setattr(plugin, attribute, read())
            for report in reports:
                plugin.pytest_collectreport(report)

        setattr(plugin, attribute, None)
        self.recorder.hooks.variables(vars(plugin), {attribute: look})
        self.recorder.on_resume.append(read_again)
