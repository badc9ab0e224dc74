"""Ways to learn that a program calls a built-in function or uses a variable, which leave no trace.

A watched object keeps its identity, so a module that has taken hold of it holds the plain one
again when the watch ends. This needs the layout of CPython's objects, which is checked here.
"""
from __future__ import annotations

import gc
import sys
from opcode import opname

import ng_native

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any, Callable, Optional

    # A rule gets the function and its caller's frame. It may return what to call in the function's place.
    Rule = Callable[[Any, FrameType], Optional[Callable[..., Any]]]

Builtin: Any = type(len)
_BUILTINS = [Builtin, *Builtin.__subclasses__()]
_TYPE_FIELD = object.__basicsize__ - 8
_DEFINITION_FIELD = _TYPE_FIELD + 8
_METH_VARARGS, _METH_KINDS = 0x01, 0x8e
_FLAGS_FIELD = _TYPE_FIELD + 8 * 20
_BASE_TYPE, _HAVE_GC = 1 << 10, 1 << 14
_MOST_WATCHED = 100000
_HOST_FILE = sys._getframe().f_code.co_filename.rpartition(" ")[0]


def subclass(base: Any, members: dict[str, object]) -> type:
    """Subclasses a built-in type for which the interpreter does not allow that."""
    field, flags = id(base) + _FLAGS_FIELD, base.__flags__
    if ng_native.word(field) != flags or ng_native.word(id(base) + _TYPE_FIELD) != id(type):
        raise TypeError("its objects have an unknown layout")
    ng_native.set_word(field, flags | _BASE_TYPE)
    made = type(base.__name__, (base,), dict(members, __slots__=()))
    ng_native.set_word(field, base.__flags__ & ~_BASE_TYPE)
    return made


def set_type(value: object, cls: type) -> None:
    ng_native.set_word(id(value) + _TYPE_FIELD, id(cls))


def exempt_from_collector(cls: type) -> None:
    """Fits a subclass to objects that were made without the garbage collector's header."""
    ng_native.set_word(id(cls) + _FLAGS_FIELD, cls.__flags__ & ~_HAVE_GC)


def plain(function: Any) -> Callable[..., Any]:
    """Returns what calls a built-in function past any watch."""
    return Builtin.__call__.__get__(function)  # type: ignore[no-any-return]


def hide_host(error: BaseException) -> None:
    """Makes a bare raise pass the error on without the host's frames."""
    below = error.__traceback__
    while below is not None and below.tb_frame.f_code.co_filename.startswith(_HOST_FILE):
        below = below.tb_next
    error.__traceback__ = below
    if sys.version_info < (3, 11):
        # Here the interpreter keeps the traceback apart from the error. The function takes over references.
        info = (type(error), error, below)
        for each in info:
            ng_native.call("Py_IncRef", id(each))
        ng_native.call("PyErr_SetExcInfo", *map(id, info))


def program_frames() -> list[FrameType]:
    """Returns the program's innermost frames, down to the body of the module that is being imported."""
    found: list[FrameType] = []
    frame: FrameType | None = sys._getframe()
    while frame is not None and not (found and found[-1].f_code.co_name == "<module>"):
        if not frame.f_code.co_filename.startswith(_HOST_FILE):
            found.append(frame)
        frame = frame.f_back
    return found


def following(frame: FrameType, count: int) -> list[tuple[str, object]]:
    """Returns the instructions after a frame's current one, each with the name or constant that it uses."""
    code, found, argument = frame.f_code, [], 0
    units = code.co_code
    for at in range(frame.f_lasti + 2, len(units), 2):
        name, argument = opname[units[at]], argument << 8 | units[at + 1]
        if name == "EXTENDED_ARG":
            continue
        value: object = argument
        if name == "LOAD_CONST":
            value = code.co_consts[argument]
        elif name in ("STORE_NAME", "STORE_GLOBAL", "LOAD_ATTR", "LOAD_METHOD"):
            value = code.co_names[argument >> (name == "LOAD_ATTR" and sys.version_info >= (3, 12))]
        argument = 0
        if name != "CACHE":
            found.append((name.replace("LOAD_METHOD", "LOAD_ATTR"), value))
            if len(found) == count:
                break
    return found


def _rekey(namespace: dict[Any, Any], keys: dict[str, str]) -> None:
    """Exchanges keys for equal ones, in one step, so that no signal handler finds the namespace empty."""
    fresh = {keys.get(str.__str__(key), key) if isinstance(key, str) else key: value
             for key, value in namespace.items()}
    refill: Any = namespace.update
    any(map(refill, map({None: fresh}.get, map(dict.clear, [namespace]))))


class Hooks:
    """A set of watches, which end together. While the host itself is at work, none fires."""

    def __init__(self, failed: Callable[[Exception], object]) -> None:
        self.failed = failed
        self.muted = False
        self.rules: dict[Any, Rule] = {}
        # The fields that were overwritten, with their values, and what must stay alive meanwhile.
        self.overwritten: list[tuple[int, int, object]] = []
        self.undo: list[Callable[[], object]] = []
        self.names: dict[int, tuple[dict[str, Any], dict[str, str]]] = {}

        def choose(function: Any) -> Any:
            # As a property, this has returned before the function runs, and so is in no traceback.
            rule = None if self.muted else self.rules.get(function)
            return rule and self.run(rule, function, sys._getframe().f_back) or plain(function)

        members = {name: vars(Builtin)[name] for name in ("__doc__", "__module__")}
        self.watched = {base: subclass(base, {**members, "__call__": property(choose)}) for base in _BUILTINS}

    def run(self, notice: Callable[..., Any], *args: Any) -> Any:
        """Calls a function of the host's from within the program. No finalizer runs meanwhile."""
        if self.muted:
            return None
        self.muted = True
        collecting = gc.isenabled()
        gc.disable()
        try:
            return notice(*args)
        except Exception as error:
            self.failed(error)
            return None
        except BaseException as error:
            hide_host(error)
            raise
        finally:
            self.muted = False
            if collecting:
                gc.enable()

    def retype(self, value: object, cls: type) -> None:
        """Gives an object a subclass of its type that adds no fields."""
        self.overwrite(value, _TYPE_FIELD, id(cls), cls)

    def overwrite(self, owner: object, offset: int, address: int, target: object) -> None:
        if len(self.overwritten) > _MOST_WATCHED:
            raise OverflowError("too many objects to watch")
        field = id(owner) + offset
        self.overwritten.append((field, ng_native.word(field), (owner, target)))
        ng_native.set_word(field, address)

    def function(self, function: Any, rule: Rule) -> None:
        """Watches a built-in function, unless that is None or has a rule already."""
        if type(function) in self.watched:
            self.rules[function] = rule
            self.retype(function, self.watched[type(function)])
            # Code that Cython has compiled calls a function's C directly, if its flags say how.
            definition = bytes(ng_native.memory(ng_native.word(id(function) + _DEFINITION_FIELD), 32))
            if not definition[16] & _METH_VARARGS:
                definition = definition[:16] + bytes([definition[16] & ~_METH_KINDS]) + definition[17:]
                self.overwrite(function, _DEFINITION_FIELD, ng_native.data_address(definition), definition)
        elif function is not None and not isinstance(function, Builtin):
            raise TypeError(f"{function!r} cannot be watched")

    def with_arguments(self, notice: Callable[..., Any]) -> Rule:
        """Makes a rule of a function that takes the caller's frame and the arguments.

        If that returns a function, it is called with the result.
        """
        def rule(function: Any, frame: FrameType) -> Callable[..., Any]:
            def stand_in(*args: Any, **keywords: Any) -> Any:
                try:
                    after = self.run(lambda: notice(frame, *args, **keywords))
                    result = plain(function)(*args, **keywords)
                    if after is not None:
                        self.run(after, result)
                    return result
                except BaseException as error:
                    hide_host(error)
                    raise

            return stand_in

        return rule

    def method(self, cls: type, name: str, choose: Callable[[Any], Rule | None]) -> None:
        """Watches a method of a built-in type, by the rule that choose returns for the instance or class."""
        members = gc.get_referents(vars(cls))[0]
        real = members[name]

        def bind(_: object, instance: object, owner: Any = None) -> Any:
            bound = real.__get__(instance, owner)
            if bound is not real:
                self.run(watch, bound)
            return bound

        def watch(bound: Any) -> None:
            rule = choose(bound.__self__)
            if rule is not None:
                self.function(bound, rule)

        def put(value: object) -> None:
            if members[name] in (real, descriptor):
                members[name] = value
                ng_native.call("PyType_Modified", id(cls))

        descriptor = type("method_descriptor", (), {"__get__": bind})()
        put(descriptor)
        self.undo.append(lambda: put(real))

    def attribute(self, owner: Any, name: str, stand_in: object) -> None:
        """Replaces a private function that no module takes hold of."""
        real = getattr(owner, name)
        setattr(owner, name, stand_in)
        self.undo.append(lambda: setattr(owner, name, real) if getattr(owner, name) is stand_in else None)

    def variables(self, namespace: dict[str, Any], notices: dict[str, Callable[[Any], object]]) -> None:
        """Has a function called with the frame that looks a variable up, from Python or from C.

        The variable's key becomes a string that notices when it is compared.
        """
        def look(key: str) -> None:
            if not self.muted:
                self.run(notices[str.__str__(key)], sys._getframe(1).f_back)

        def equals(key: str, other: object) -> bool:
            same = str.__eq__(key, other)
            if same is True:
                look(key)
            return same

        def hashed(key: str) -> int:
            look(key)  # A key that dir() returned is found without being compared.
            return str.__hash__(key)

        watched = type("str", (str,), {"__slots__": (), "__eq__": equals, "__hash__": hashed})
        _rekey(namespace, {name: watched(name) for name in notices})
        self.names.setdefault(id(namespace), (namespace, {}))[1].update({n: sys.intern(n) for n in notices})

    def forget_variables(self, namespace: dict[str, Any], *names: str) -> None:
        """Ends a watch early. The interpreter finds no variable of a watched namespace by its quick path."""
        _rekey(namespace, {name: sys.intern(name) for name in names})

    def remove(self) -> None:
        muted, self.muted = self.muted, True
        for field, original, _ in self.overwritten:
            ng_native.set_word(field, original)
        for step in reversed(self.undo):
            step()
        for namespace, keys in self.names.values():
            _rekey(namespace, keys)
        self.rules, self.overwritten, self.undo, self.names, self.muted = {}, [], [], {}, muted
