"""Registrations through a collection's cache."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from .._collection.cache import PairCache, pair_name
from .._collection.store import Store, check_disk_space
from .._core.progress import Progress
from .._methods.prepare import PREPARATION, PreparedScan
from .._methods.registration import REVISION, Correspondence, register_pair

_BYTES_A_VOXEL = 1.5  # of the work grid, rounded up


class Pairs:
    def __init__(self, store: Store, method: str = "fast") -> None:
        self._cache, self._method = PairCache(store.folder, store.writable), method

    @contextmanager
    def using(self, key_pairs: Sequence[tuple[str, str]], work_voxels: int) -> Iterator[None]:
        """Check that there is room for these pairs, and keep them in the cache until the job ends."""
        names = {self._name(*keys) for keys in key_pairs}
        if self._cache.writable:
            missing = sum(name not in self._cache for name in names)
            check_disk_space(self._cache.folder, missing * work_voxels * _BYTES_A_VOXEL)
        with self._cache.using(sorted(names)):
            yield

    def between(self, first: PreparedScan, second: PreparedScan, progress: Progress) -> Correspondence:
        if first.key > second.key:
            return self.between(second, first, progress).reversed()
        name = self._name(first.key, second.key)
        if (kept := self._cache.get(name)) is not None:
            return Correspondence(
                kept["nodes_to_first"], kept["nodes_to_second"], kept.get("field"), float(kept["fit"])
            )
        found = register_pair(first, second, self._method, progress)
        self._cache.put(name, {part: np.asarray(value) for part, value in vars(found).items() if value is not None})
        return found

    def _name(self, first_key: str, second_key: str) -> str:
        return pair_name(first_key, second_key, f"{self._method}{PREPARATION}.{REVISION}")
