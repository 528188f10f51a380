"""What a long job would otherwise read from a collection again and again."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class Memory:
    """A cache of the objects used last, by name. It is empty and keeps nothing after being pickled."""

    def __init__(self, size: int) -> None:
        self._size, self._lock, self._held = size, threading.Lock(), OrderedDict[str, Any]()

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Memory, (0,)

    def get(self, name: str, make: Callable[[], T]) -> T:
        with self._lock:
            held = self._held.get(name)
        held = make() if held is None else held
        with self._lock:
            self._held[name] = held
            self._held.move_to_end(name)
            while len(self._held) > self._size:
                self._held.popitem(last=False)
        return held
