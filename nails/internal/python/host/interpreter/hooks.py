"""Ways to learn that a program calls a built-in function or uses a variable, which leave no trace.

A watched object keeps its identity, and only its type is swapped. So a module that has stored a reference
to it, as "from os import stat" does, has the plain object again when the watch ends.
"""
from __future__ import annotations

import gc
import sys

from host.interpreter.frames import hide_host
from host.interpreter.layout import TYPE_FIELD, subclass
from host.system import libc

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any, Callable, Optional

    # A rule gets the function and its caller's frame. It may return what to call in the function's place.
    Rule = Callable[[Any, FrameType], Optional[Callable[..., Any]]]

Builtin: Any = type(len)
_BUILTINS = [Builtin, *Builtin.__subclasses__()]
_DEFINITION_FIELD = TYPE_FIELD + 8  # A built-in function points to its PyMethodDef here.
_DEFINITION_SIZE, _FUNCTION_OFFSET, _FLAGS_OFFSET = 32, 8, 16
_METH_VARARGS, _METH_KINDS = 0x01, 0x8e
_MOST_WATCHED = 100000


def plain(function: Any) -> Callable[..., Any]:
    """Returns what calls a built-in function past any watch."""
    return Builtin.__call__.__get__(function)  # type: ignore[no-any-return]


def _rekey(namespace: dict[Any, Any], keys: dict[str, str]) -> None:
    """Exchanges keys of a namespace for equal ones, and keeps their order."""
    rekeyed = {keys.get(str.__str__(key), key) if isinstance(key, str) else key: value
               for key, value in namespace.items()}
    # This is namespace.clear() and then namespace.update(rekeyed). Between two statements, a signal
    # handler or another thread could find the namespace empty. Chained by map, both steps run within C.
    refill: Any = namespace.update
    cleared = map(dict.clear, [namespace])
    any(map(refill, map({None: rekeyed}.get, cleared)))


class Hooks:
    """A set of watches, which end together. While the host itself is at work, none fires."""

    def __init__(self, failed: Callable[[Exception], object],
                 unwatchable: Callable[[str], object] = lambda name: None) -> None:
        """failed is given any exception that a notice of the host's raises.

        unwatchable is told of a watched method that is taken from its class, and may then be called unseen.
        """
        self.failed, self.unwatchable = failed, unwatchable
        self.muted = False
        self.rules: dict[Any, Rule] = {}
        # The fields that were overwritten, with their values, and what must stay alive meanwhile.
        self.overwritten: list[tuple[int, int, object]] = []
        self.definitions: dict[int, int] = {}  # the address of the copy of each PyMethodDef
        self.undo: list[Callable[[], object]] = []
        # By the id of a namespace: the namespace, and the plain keys of its watched variables.
        self.names: dict[int, tuple[dict[str, Any], dict[str, str]]] = {}

        def choose(function: Any) -> Any:
            # __call__ is a property, so this has returned before the function runs, and is in no traceback.
            rule = None if self.muted else self.rules.get(function)
            stand_in = self.run(rule, function, sys._getframe().f_back) if rule else None
            return stand_in or plain(function)

        members = {name: vars(Builtin)[name] for name in ("__doc__", "__module__")}
        self.watched = {base: subclass(base, {**members, "__call__": property(choose)}) for base in _BUILTINS}

    def run(self, notice: Callable[..., Any], *args: Any) -> Any:
        """Calls a function of the host's from within the program. No hook or finalizer runs meanwhile."""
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
        self.overwrite(value, TYPE_FIELD, id(cls), cls)

    def overwrite(self, owner: object, offset: int, address: int, target: object) -> None:
        if len(self.overwritten) > _MOST_WATCHED:
            raise OverflowError("too many objects to watch")
        field = id(owner) + offset
        self.overwritten.append((field, libc.word(field), (owner, target)))
        libc.set_word(field, address)

    def function(self, function: Any, rule: Rule) -> None:
        """Watches a built-in function, unless that is None or has a rule already."""
        if type(function) in self.watched:
            self.rules[function] = rule
            self.retype(function, self.watched[type(function)])
            original = libc.word(id(function) + _DEFINITION_FIELD)
            if not libc.view(original + _FLAGS_OFFSET, 1)[0] & _METH_VARARGS:
                self.overwrite(function, _DEFINITION_FIELD, self.copy_definition(original), None)
        elif function is not None and not isinstance(function, Builtin):
            raise TypeError(f"{function!r} cannot be watched")

    def copy_definition(self, original: int) -> int:
        """Returns a copy without the flags by which code from Cython would call the function's C directly."""
        def write_back() -> None:
            # A library such as time-machine may have put another C function into the copy.
            if libc.word(address + _FUNCTION_OFFSET) != function:
                libc.set_word(original + _FUNCTION_OFFSET, libc.word(address + _FUNCTION_OFFSET))

        if original not in self.definitions:
            # It is never freed, since such a library may keep its address.
            address = self.definitions[original] = libc.call_for_address("malloc", _DEFINITION_SIZE)
            copy, function = libc.view(address, _DEFINITION_SIZE), libc.word(original + _FUNCTION_OFFSET)
            copy[:] = libc.view(original, _DEFINITION_SIZE)
            copy[_FLAGS_OFFSET] &= ~_METH_KINDS
            self.undo.append(write_back)
        return self.definitions[original]

    def with_arguments(self, notice: Callable[..., Any]) -> Rule:
        """Makes a rule of a notice that takes the caller's frame and the arguments of the call.

        If the notice returns a function, that is called with the result of the call.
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
            self.run(refuse if bound is real else watch, bound)
            return bound

        def refuse(_: object) -> None:
            self.unwatchable(f"{cls.__name__}.{name}")

        def watch(bound: Any) -> None:
            rule = choose(bound.__self__)
            if rule is not None:
                self.function(bound, rule)

        def put(value: object) -> None:
            if members[name] in (real, descriptor):
                members[name] = value
                libc.call("PyType_Modified", id(cls))

        descriptor = type("method_descriptor", (), {"__get__": bind})()
        put(descriptor)
        self.undo.append(lambda: put(real))

    def attribute(self, owner: Any, name: str, stand_in: object) -> None:
        """Replaces a private function that no module stores a reference to."""
        def restore() -> None:
            if getattr(owner, name) is stand_in:  # Otherwise the program has replaced it in turn.
                setattr(owner, name, real)

        real = getattr(owner, name)
        setattr(owner, name, stand_in)
        self.undo.append(restore)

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
        _, plain_keys = self.names.setdefault(id(namespace), (namespace, {}))
        plain_keys.update({name: sys.intern(name) for name in notices})

    def forget_variables(self, namespace: dict[str, Any], *names: str) -> None:
        """Ends a watch early, since the interpreter looks up all variables of a watched namespace slowly."""
        _rekey(namespace, {name: sys.intern(name) for name in names})

    def remove(self) -> None:
        """Ends all watches."""
        muted, self.muted = self.muted, True
        for field, original, _ in self.overwritten:
            libc.set_word(field, original)
        for step in reversed(self.undo):
            step()
        for namespace, keys in self.names.values():
            _rekey(namespace, keys)
        self.rules, self.overwritten, self.undo, self.names = {}, [], [], {}
        self.definitions, self.muted = {}, muted
