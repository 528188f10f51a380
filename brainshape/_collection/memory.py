"""What a long job would otherwise read from a collection again and again."""

from __future__ import annotations

import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

T = TypeVar("T")


class Memory:
    """A cache of the objects used last, by name. Pickling leaves them behind, and its copies in a process share one."""

    def __init__(self, size: int) -> None:
        self.size, self._lock, self._held = size, threading.Lock(), OrderedDict[str, Any]()
        self._token = uuid.uuid4().hex

    def __reduce__(self) -> tuple[Callable[..., Memory], tuple[Any, ...]]:
        return (_shared, (self._token, self.size)) if self.size else (Memory, (0,))

    def get(self, name: str, make: Callable[[], T]) -> T:
        with self._lock:
            held = self._held.get(name)
        held = make() if held is None else held
        with self._lock:
            self._held[name] = held
            self._held.move_to_end(name)
            while len(self._held) > self.size:
                self._held.popitem(last=False)
        return held


@lru_cache(maxsize=2)  # the two of a store. A cluster's worker keeps those of its last job
def _shared(token: str, size: int) -> Memory:
    return Memory(size)
