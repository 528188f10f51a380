"""PythonQt's rules, laid over PySide6: modules only ever hold a Wrapper, never the PySide object inside it.

Stand-ins for Slicer's own classes are plain PySide subclasses. Their Python properties are the Q_PROPERTYs, their
public methods the slots and invokables, and `_signals` lists their signals.
"""

import enum
import functools
import inspect
import os
import sys
import weakref

import shiboken6
from PySide6.QtCore import SIGNAL, QMetaMethod, QMetaObject, QObject, QTimer

# Slicer 5.12 is released with Qt 5.15, which lacks these. The last three exist in PySide only.
_ABSENT = {"checkStateChanged", "setRowVisible", "isRowVisible", "toTuple", "findChild", "findChildren"}
_PRIVATE = {"emit", "metaObject", "qt_metacall", "staticMetaObject"}


class Enum(int):
    """An enum value or a set of flags: an int that remembers which PySide type to turn back into."""

    def __new__(cls, member):
        self = super().__new__(cls, member.value)
        self._kind = type(member)
        return self

    def __or__(self, other):
        return self._like(int(self) | other)

    def __and__(self, other):
        return self._like(int(self) & other)

    def _like(self, value):
        return Enum(self._kind(value)) if issubclass(self._kind, enum.Flag) else value


def wrap(value):
    """What PythonQt would hand to Python for this PySide value."""
    if isinstance(value, enum.Enum):
        return Enum(value)
    if isinstance(value, list | tuple):
        return tuple(wrap(item) for item in value)
    if not isinstance(value, shiboken6.Object):
        return value
    wrapper = vars(value)["_wrapper"]() if "_wrapper" in vars(value) else None
    if wrapper is None:
        wrapper = object.__new__(wrapper_class(type(value)))
        wrapper._hold(value)
    return wrapper


def unwrap(value):
    if isinstance(value, Wrapper):
        return value._real
    if isinstance(value, Enum):
        return value._kind(int(value))
    if isinstance(value, list | tuple):
        return [unwrap(item) for item in value]
    if isinstance(value, os.PathLike):
        raise TypeError(f"Qt takes a str, not {value!r}")
    return value


def _method(function):
    def call(*arguments):  # no keywords, as in PythonQt
        return wrap(function(*unwrap(arguments)))

    return call


def call_slot(slot, arguments=()):
    """Call a slot with as many of the arguments as it names. An exception never reaches the sender."""
    function = getattr(slot, "__func__", slot)
    if inspect.isfunction(function) and not function.__code__.co_flags & inspect.CO_VARARGS:
        arguments = arguments[: function.__code__.co_argcount - inspect.ismethod(slot)]
    try:
        slot(*wrap(arguments))
    except Exception:
        sys.excepthook(*sys.exc_info())


def _signatures(real):
    own = [signature for kind in type(real).__mro__ for signature in vars(kind).get("_signals", ())]
    return own, _qt_signatures(type(real))


@functools.cache
def _qt_signatures(kind):
    meta = kind.staticMetaObject
    methods = (meta.method(index) for index in range(meta.methodCount()))
    return [bytes(m.methodSignature().data()).decode() for m in methods if m.methodType() == QMetaMethod.Signal]


def _slots(real, signature):
    """The list of Python callables connected to a signal."""
    signature = bytes(QMetaObject.normalizedSignature(signature).data()).decode()
    connected = vars(real).setdefault("_connected", {})
    if signature not in connected:
        own, qts = _signatures(real)
        if signature not in own + qts:
            # PythonQt only prints this, and the slot then never runs.
            raise AttributeError(f"{type(real).__name__} has no signal {signature}")
        slots = connected[signature] = []
        if signature not in own:
            QObject.connect(real, SIGNAL(signature), lambda *arguments: _call_all(slots, arguments))
    return connected[signature]


def _call_all(slots, arguments):
    for slot in list(slots):
        call_slot(slot, arguments)


def emit(real, signature, *arguments):
    if not real.signalsBlocked():
        _call_all(_slots(real, signature), arguments)


class Signal:
    def __init__(self, real, signature):
        self._slots = _slots(real, signature)

    def connect(self, slot):
        if not callable(slot):
            raise TypeError(f"{slot!r} is not callable")
        self._slots.append(slot)
        return True

    def disconnect(self, slot=None):
        kept = [other for other in self._slots if slot is not None and other != slot]
        found = len(kept) < len(self._slots)
        self._slots[:] = kept
        return found


def is_own_property(real, name):
    return isinstance(inspect.getattr_static(type(real), name, None), property)


def _qt_property(real, name):
    if not isinstance(real, QObject) or name == "singleShot":  # QTimer's static function hides that property
        return None
    meta = type(real).staticMetaObject  # PySide would invalidate it with the object if metaObject() handed it out
    index = meta.indexOfProperty(name)
    return meta.property(index) if index >= 0 else None


def _capital(name):
    return name[0].upper() + name[1:]


class WrapperType(type):
    def __getattr__(cls, name):
        if name.startswith("_") or name in _ABSENT | _PRIVATE:
            raise AttributeError(f"{cls.__name__} has no attribute named {name!r}")
        if issubclass(cls._kind, QTimer) and name == "singleShot":
            return lambda delay_ms, slot: QTimer.singleShot(delay_ms, lambda: call_slot(slot))
        value = getattr(cls._kind, name)
        if isinstance(value, type):
            raise AttributeError(f"Enum values are not scoped: write {cls.__name__}.<value>, without {name}")
        return _method(value) if callable(value) else wrap(value)


class Wrapper(metaclass=WrapperType):
    def __init__(self, *arguments):
        self._hold(self._kind(*unwrap(arguments)))

    def _hold(self, real):
        vars(self)["_real"] = real
        vars(real)["_wrapper"] = weakref.ref(self)

    def className(self):
        return self._kind.__name__

    def connect(self, signature, slot):
        return Signal(self._real, signature).connect(slot)

    def disconnect(self, signature, slot=None):
        return Signal(self._real, signature).disconnect(slot)

    def __getattr__(self, name):
        if name.startswith("_") or name in _ABSENT | _PRIVATE:
            raise AttributeError(f"{self.className()} has no attribute named {name!r}")
        real = self._real
        if is_own_property(real, name):
            return wrap(getattr(real, name))
        if isinstance(real, QObject):
            name = "objectName" if name == "name" else name
            if _qt_property(real, name):
                getter = getattr(real, name, None) or getattr(real, f"is{_capital(name)}", None)
                return wrap(getter() if getter else real.property(name))
            own, qts = _signatures(real)
            for signature in own + qts:
                if signature.startswith(f"{name}("):
                    return Signal(real, signature)
        value = getattr(real, name, None)
        if value is None or name[0].isupper() or name == "singleShot":
            return getattr(type(self), name)
        return _method(value)

    def __setattr__(self, name, value):
        real = self._real
        if is_own_property(real, name):
            return setattr(real, name, unwrap(value))
        qt_name = "objectName" if name == "name" else name
        if found := _qt_property(real, qt_name):
            if not found.isWritable():
                raise AttributeError(f"Property {name!r} of {self.className()} is not writable")
            if found.isEnumType():
                value = getattr(self, name)._kind(int(value))
            setter = getattr(real, f"set{_capital(qt_name)}", None) or functools.partial(real.setProperty, qt_name)
            return setter(unwrap(value))
        if "_kind" in vars(type(self)):  # a subclass written in Python may have attributes of its own
            raise AttributeError(f"{name!r} is no property of {self.className()}, and C++ objects take no new ones")
        vars(self)[name] = value

    def __eq__(self, other):
        return isinstance(other, Wrapper) and self._real == other._real

    def __hash__(self):
        return hash(self._real)

    def __bool__(self):
        return shiboken6.isValid(self._real)

    def __repr__(self):
        return f"<{self.className()}>"


@functools.cache
def wrapper_class(kind):
    """The class that modules see for a PySide class."""
    base = kind.__bases__[0]
    inherits = issubclass(base, shiboken6.Object) and base is not shiboken6.Object
    return WrapperType(kind.__name__, (wrapper_class(base) if inherits else Wrapper,), {"_kind": kind})


class Stored(property):
    """A Q_PROPERTY of a stand-in. It takes values of its default's type, and calls the named method after a change."""

    def __init__(self, default, then=None):
        super().__init__(lambda real: vars(real).get(self._key, default), self._set)
        self._kind, self._then = type(default), then

    def __set_name__(self, owner, name):
        self._key = f"_{name}"

    def _set(self, real, value):
        accepted = {bool: int, float: int | float}.get(self._kind, self._kind)
        if not isinstance(value, accepted):
            raise TypeError(f"Property {self._key[1:]!r} takes a {self._kind.__name__}, not {value!r}")
        if value != self.fget(real):
            vars(real)[self._key] = self._kind(value)
            if self._then:
                getattr(real, self._then)()
