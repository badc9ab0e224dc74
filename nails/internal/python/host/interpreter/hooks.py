"""Ways to learn that a program calls a built-in function or uses a variable, which leave no trace.

A watched object keeps its identity. So the watch also covers a module that has stored a reference to it, as
"from os import stat" does, and that module has the plain object again when the watch ends.
"""
from __future__ import annotations

import gc
import sys

from host.interpreter.builtin_functions import (DEFINITION_FIELD, TYPE_FIELD, VECTORCALL_FIELD, Builtin,
                                                Forwarders, copy_definition, is_redirected, plain, write_back)
from host.interpreter.frames import hide_host
from host.system import libc, process

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import FrameType
    from typing import Any, Callable, Optional

    # A rule gets the function and its caller's frame. It may return what to call in the function's place.
    Rule = Callable[[Any, FrameType], Optional[Callable[..., Any]]]

_MOST_WATCHED = 100000
# In a member descriptor, the offset of its PyMemberDef. In that, the offset of the flags, and PY_AUDIT_READ.
_MEMBER_FIELD, _MEMBER_FLAGS, _AUDIT_READ = TYPE_FIELD + 32, 24, 2
_GETATTR_FIELD = TYPE_FIELD + 8 * 17  # tp_getattro
_Intercepting = type("Intercepting", (), {"__getattribute__": getattr})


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
        # By the id of a watched function: itself, its rule and its copied definition; and its plain twin.
        self.rules: dict[int, tuple[Any, Rule, int]] = {}
        self.twins: dict[int, Callable[..., Any]] = {}
        # The fields that were overwritten, with their values, and what must stay alive meanwhile.
        self.overwritten: list[tuple[int, int, object]] = []
        self.undo: list[Callable[[], object]] = []
        # By the id of a namespace: the namespace, and the notices of its watched variables.
        self.names: dict[int, tuple[dict[str, Any], dict[str, Callable[[Any], object]]]] = {}

        def choose(address: int) -> Any:
            # As a property, this has returned before the function runs, and is in no traceback.
            if address not in self.rules:
                return plain(libc.object_at(address))  # A finalizer has ended the watch since the call began.
            function, rule, definition = self.rules[address]
            write_back(definition)
            stand_in = None if self.muted else self.run(rule, function, sys._getframe().f_back)
            return stand_in or self.twin(function)

        self.target = type("Target", (int,), {"__slots__": (), "chosen": property(choose)})
        self.forwarders = Forwarders() if process.CAN_SNAPSHOT else None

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
        """Watches a built-in function, unless that is None or has a rule already.

        Without forwarders it does nothing, and there must be no snapshots.
        """
        if function is not None and not isinstance(function, Builtin):
            raise TypeError(f"{function!r} cannot be watched")
        if function is not None and self.forwarders and not is_redirected(function):
            definition, forwarder = copy_definition(function), self.forwarders.add(self.target(id(function)))
            self.rules[id(function)] = function, rule, definition
            self.overwrite(function, VECTORCALL_FIELD, forwarder, None)
            self.overwrite(function, DEFINITION_FIELD, definition, None)

    def twin(self, function: Any) -> Callable[..., Any]:
        """Is plain, but quicker for a function that is called again."""
        if id(function) not in self.rules:
            return plain(function)
        if id(function) not in self.twins:
            self.twins[id(function)] = plain(function)
        return self.twins[id(function)]

    def audit(self, hook: Callable[[str, tuple[Any, ...]], object]) -> None:
        """Adds an audit hook. None can be removed, so this one ends as slice, which does next to nothing."""
        holder: Any = type("AuditHook", (), {"__call__": staticmethod(hook)})
        self.undo.append(lambda: setattr(holder, "__call__", slice))
        sys.addaudithook(holder())

    def with_arguments(self, notice: Callable[..., Any]) -> Rule:
        """Makes a rule of a notice that takes the caller's frame and the arguments of the call.

        If the notice returns a function, that is called with the result of the call.
        """
        def rule(function: Any, frame: FrameType) -> Callable[..., Any]:
            def stand_in(*args: Any, **keywords: Any) -> Any:
                try:
                    after = self.run(lambda: notice(frame, *args, **keywords))
                    result = self.twin(function)(*args, **keywords)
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

        # It shows only in the dict of the class, and passes for the real one there.
        descriptor = type(type(real).__name__, (), {
            "__get__": bind, "__class__": type(real), "__doc__": real.__doc__, "__repr__": real.__repr__,
            "__getattr__": lambda _, attribute: getattr(real, attribute),
            "__call__": property(lambda _: self.run(refuse, real) or real)})()
        put(descriptor)
        self.undo.append(lambda: put(real))

    def lookups(self, instances: list[Any], notice: Callable[[str, FrameType], object]) -> None:
        """Has a function called with each name that is looked up on objects of one class, and a frame."""
        def look(owner: object, name: str) -> object:
            try:
                if not self.muted and any(owner is each for each in instances):
                    self.run(notice, name, sys._getframe().f_back)
                return real(owner, name)
            except BaseException as error:
                hide_host(error)
                raise

        def restore() -> None:
            del members["__getattribute__"]
            members.update(former)
            libc.call("PyType_Modified", id(cls))

        cls: Any = type(instances[0])
        members, real = gc.get_referents(vars(cls))[0], cls.__getattribute__
        former = {"__getattribute__": real} if "__getattribute__" in members else {}
        # A type in C takes no new method, so the slot comes from a class that has one.
        slot = libc.word(id(_Intercepting) + _GETATTR_FIELD)
        members["__getattribute__"] = look
        self.overwrite(cls, _GETATTR_FIELD, slot, None)
        libc.call("PyType_Modified", id(cls))
        self.undo.append(restore)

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
        self.names.setdefault(id(namespace), (namespace, {}))[1].update(notices)

    def forget_variables(self, namespace: dict[str, Any]) -> None:
        """Ends a watch early, since the interpreter looks up all variables of a watched namespace slowly."""
        if id(namespace) in self.names:
            _rekey(namespace, {name: sys.intern(name) for name in self.names.pop(id(namespace))[1]})

    def reveal(self, namespace: dict[str, Any]) -> None:
        """Is called before the program gets a namespace itself, and with that its keys and all its values."""
        if id(namespace) in self.names:
            for notice in list(self.names[id(namespace)][1].values()):
                notice(None)
            self.forget_variables(namespace)

    def audit_namespaces(self) -> None:
        """Has vars(module), dir(module) and function.__globals__ raise the audit event object.__getattr__."""
        for member in (vars(type(sys))["__dict__"], vars(type(_rekey))["__globals__"]):
            flags = libc.word(id(member) + _MEMBER_FIELD) + _MEMBER_FLAGS
            self.overwritten.append((flags, libc.word(flags), None))
            libc.set_word(flags, libc.word(flags) | _AUDIT_READ)

    def remove(self) -> None:
        """Ends all watches."""
        muted, self.muted = self.muted, True
        for field, original, _ in self.overwritten:
            libc.set_word(field, original)
        for definition in {definition for _, _, definition in self.rules.values()}:
            write_back(definition)
        for step in reversed(self.undo):
            step()
        for namespace, _ in list(self.names.values()):
            self.forget_variables(namespace)
        self.rules, self.twins, self.overwritten, self.undo, self.muted = {}, {}, [], [], muted
