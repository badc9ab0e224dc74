"""What libraries take from their process as they are imported, and how a call that resumes gets its own."""
from __future__ import annotations

import os
import sys
import time

from host.interpreter.frames import hide_host
from host.record.reasons import DrawsRandom, Other, ReadsClock, ReadsProcessId, Reason
from host.record.recorder import Recorder
from host.watch.watchers import Watchers

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any


class Repairs:
    """Each method that is named after a library is called with its module, once that has been imported."""

    def __init__(self, recorder: Recorder, watchers: Watchers) -> None:
        self.recorder, self.hooks = recorder, recorder.hooks
        self.native, self.generators = watchers.native, watchers.generators
        for name, watch in (
            ("threading", self.threading), ("tempfile", self.tempfile),
            ("multiprocessing.process", self.multiprocessing), ("numpy.random.mtrand", self.numpy),
            ("numpy.testing._private.utils", self.numpy_testing), ("sympy.core.symbol", self.sympy),
            ("_ssl", self.ssl), ("psutil", self.psutil), ("rich", self.rich), ("pip._vendor.rich", self.rich),
            ("rich.style", self.rich_style), ("pip._vendor.rich.style", self.rich_style),
            ("numpy.f2py.rules", self.f2py), ("filelock._api", self.filelock),
            ("billiard.process", self.multiprocessing), ("loguru._logger", self.loguru),
            ("SCons.Debug", self.scons_times), ("SCons.CacheDir", self.scons_cache),
        ):
            recorder.when_imported(name, watch)

    def expect(self, condition: bool) -> None:
        if not condition:
            self.recorder.end_after(Other("is not as its repair expects"))

    def end_at_lookup(self, owner: object, name: str, reason: Reason) -> None:
        """Ends recording before the program can copy an attribute, since no repair would reach the copy."""
        def look(attribute: str, _: FrameType) -> None:
            if attribute in (name, "__dict__", "__reduce_ex__"):
                self.recorder.end_before(reason)

        if self.recorder.active and type(owner) is type(sys):
            self.hooks.variables(vars(owner), {name: lambda _: self.recorder.end_before(reason)})
        elif self.recorder.active:
            self.hooks.lookups([owner], look)

    def threading(self, module: Any) -> None:
        def repair() -> None:
            module._main_thread._native_id = module.get_native_id()

        if hasattr(module, "get_native_id"):
            self.expect(hasattr(getattr(module, "_main_thread", None), "_native_id"))
            self.end_at_lookup(module._main_thread, "_native_id", ReadsProcessId())
            self.recorder.on_fork.append(repair)

    def multiprocessing(self, module: Any) -> None:
        def repair() -> None:
            process._config["authkey"] = module.AuthenticationString(os.urandom(32))
            module.ORIGINAL_DIR = os.getcwd()

        process = module.current_process()
        self.expect(hasattr(module, "ORIGINAL_DIR") and "authkey" in process._config)
        self.end_at_lookup(module, "ORIGINAL_DIR", Other("looks up its first directory"))
        self.end_at_lookup(process, "_config", Other("looks up the key of multiprocessing"))
        self.recorder.on_resume.append(repair)

    def filelock(self, module: Any) -> None:
        def repair() -> None:
            module._FORK_STATE.pid = os.getpid()

        if hasattr(module, "_FORK_STATE"):
            self.expect(module._FORK_STATE.pid == os.getpid())
            self.recorder.on_fork.append(repair)

    def rich(self, module: Any) -> None:
        def repair() -> None:
            module._IMPORT_CWD = os.getcwd()

        if hasattr(module, "_IMPORT_CWD"):
            self.expect(module._IMPORT_CWD == os.getcwd())
            self.end_at_lookup(module, "_IMPORT_CWD", Other("looks up its first directory"))
            self.recorder.on_resume.append(repair)

    def rich_style(self, module: Any) -> None:
        """The ids of links count from a random number, unless the program has seeded the generator."""
        def repair() -> None:
            module._id_generator = count(int.from_bytes(os.urandom(3), "big"))

        count: Any = type(getattr(module, "_id_generator", None))
        is_seeded = id(sys.modules["random"]._inst) in self.generators.repeatable
        if hasattr(module, "_id_generator") and not is_seeded:
            self.expect(count.__name__ == "count")
            self.end_at_lookup(module, "_id_generator", DrawsRandom())
            self.recorder.on_fork.append(repair)

    def f2py(self, module: Any) -> None:
        """The template of a generated file has the time in it. SciPy imports this along with all of NumPy."""
        def line() -> str:
            return "Generation date: " + time.asctime(time.gmtime(module.generationtime))

        def repair() -> None:
            former, module.generationtime = line(), int(time.time())
            module.module_rules["modulebody"] = module.module_rules["modulebody"].replace(former, line())

        if hasattr(module, "generationtime") and "SOURCE_DATE_EPOCH" not in os.environ:
            self.expect(line() in module.module_rules["modulebody"])
            self.end_at_lookup(module, "module_rules", ReadsClock())
            self.recorder.on_resume.append(repair)

    def loguru(self, module: Any) -> None:
        def repair() -> None:
            module.start_time = module.aware_now()

        self.expect(hasattr(module, "start_time") and hasattr(module, "aware_now"))
        self.end_at_lookup(module, "start_time", ReadsClock())
        self.recorder.on_resume.append(repair)

    def scons_times(self, module: Any) -> None:
        def repair() -> None:
            module.StartTime = module.PreviousTime = time.perf_counter()

        if hasattr(module, "PreviousTime"):
            self.expect(getattr(module, "StartTime", None) is module.PreviousTime)
            for name in ("StartTime", "PreviousTime"):
                self.end_at_lookup(module, name, ReadsClock())
            self.recorder.on_resume.append(repair)

    def scons_cache(self, module: Any) -> None:
        def repair() -> None:
            module.cache_tmp_uuid = module.uuid.uuid4().hex

        if hasattr(module, "cache_tmp_uuid"):
            self.expect(hasattr(module, "uuid") and type(module.cache_tmp_uuid) is str)
            self.end_at_lookup(module, "cache_tmp_uuid", DrawsRandom())
            self.recorder.on_fork.append(repair)

    def tempfile(self, module: Any) -> None:
        """tempfile tries directories with a file of a random name. Facts can tell that the first will do."""
        def probe(args: tuple[Any, ...]) -> Any:
            for name in (b"TMPDIR", b"TEMP", b"TMP"):
                self.recorder.depend("variable", name)
            first = module._candidate_tempdir_list()[0]
            self.recorder.note(("access", (first, os.W_OK | os.X_OK)))
            self.recorder.note(("mode", first))
            usable = first.startswith("/") and os.path.isdir(first) and os.access(first, os.W_OK | os.X_OK)
            return real() if usable and not args else None

        def find(*args: Any) -> Any:
            try:
                return self.hooks.run(probe, args) or real(*args)
            except BaseException as error:
                hide_host(error)
                raise

        real: Any = getattr(module, "_get_default_tempdir", None)
        if real is not None:
            self.hooks.attribute(module, "_get_default_tempdir", find)

    def numpy(self, module: Any) -> None:
        """The global generator is seeded again. A draw cannot be hooked, so a check compares its state."""
        seeded: object = None  # the state after the last seeding

        def state() -> object:
            values = generator.get_state(legacy=False)
            return values["state"]["key"].tobytes(), values["state"]["pos"], values["has_gauss"]

        def check() -> None:
            if state() != seeded:
                self.recorder.end_after(DrawsRandom())

        def reseed() -> None:
            nonlocal seeded
            generator._bit_generator.__init__()
            seeded = state()

        generator: Any = getattr(module, "_rand", None)
        self.expect(type(getattr(generator, "_bit_generator", None)).__name__ == "MT19937")
        if self.recorder.active:
            seeded = state()
            # All but a draw goes through an attribute of the bit generator, get_state included.
            self.hooks.lookups([generator._bit_generator], lambda *_: self.recorder.end_before(DrawsRandom()))
            self.recorder.checks.append(check)
            self.recorder.on_fork.append(reseed)

    def numpy_testing(self, module: Any) -> None:
        def repair() -> None:
            module.memusage.__defaults__ = (f"/proc/{os.getpid()}/stat",)

        defaults = getattr(getattr(module, "memusage", None), "__defaults__", None)
        if defaults == (f"/proc/{os.getpid()}/stat",):
            self.recorder.on_fork.append(repair)
        else:
            self.expect(not any(defaults or ()))  # Later releases ask for the process id when they need it.

    def sympy(self, module: Any) -> None:
        """Dummy symbols count from a random number, so that two runs' differ. Later ones must sort last."""
        def repair() -> None:
            module.Dummy._base_dummy_index += int.from_bytes(os.urandom(3), "big") >> 1

        if type(getattr(getattr(module, "Dummy", None), "_base_dummy_index", None)) is int:
            self.recorder.on_fork.append(repair)

    def ssl(self, module: Any) -> None:
        """A new context draws keys for a server's session tickets. OpenSSL's generator is seeded again."""
        seeding = self.native.excusing("getpid", "getentropy", "getrandom", "syscall", "time", "gettimeofday")

        def new_context(function: Any, frame: FrameType) -> Any:
            if frame.f_locals.get("protocol") == module.PROTOCOL_TLS_CLIENT:
                return seeding(function, frame)
            return None

        self.hooks.function(module._SSLContext.__new__, new_context)
        self.recorder.on_fork.append(lambda: module.RAND_add(os.urandom(48), 48.0))

    def psutil(self, module: Any) -> None:
        def repair() -> None:
            for name in names:
                old, new = getattr(module, name), module.cpu_times(percpu="per_cpu" in name)
                setattr(module, name, dict.fromkeys(old, new) if type(old) is dict else new)

        names = [name for name in vars(module) if name.startswith(("_last_cpu_times", "_last_per_cpu_times"))]
        self.recorder.on_resume.append(repair)
