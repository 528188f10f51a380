"""Registrations through a collection's cache."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from ..._collection.cache import PairCache, pair_name
from ..._collection.store import Store, check_disk_space
from ..._core.progress import Progress
from ..._methods.moment_attributes.scales import ScaleChoice, Scales
from ..._methods.preparation.illness import as_if_sound
from ..._methods.preparation.work_grid import PREPARATION, PreparedScan
from ..._methods.registration import REVISION, Correspondence, register_pair

BYTES_A_VOXEL = 1.5  # of the work grid, rounded up
SCHEDULES = {"fast": "coarse", "default": "reduced", "best": "fine"}
"""The schedule of our deformable registration that each `--quality` runs, for labels that vote by patches."""
SCHEDULES_WITHOUT_PATCHES = {"fast": "coarse", "default": "fine", "best": "fast"}
"""Likewise for other fusions, maps and landmarks, where no patch search mends what the registration has left."""
_STORED = ("nodes_to_first", "nodes_to_second", "field", "fit", "repainted")


class Pairs:
    """Registers pairs of scans by one `method` of `register_pair`, and keeps the maps in a collection's cache.

    The user's word on the `contrast` is in the scans already, and here only keeps their maps apart from others.
    """

    def __init__(
        self,
        store: Store,
        method: str = "fast",
        cache: PairCache | None = None,
        scales: ScaleChoice = None,
        contrast: str = "auto",
    ) -> None:
        self.cache, self.method = cache or PairCache(store.folder, store.writable), method
        self.scales, self.contrast = scales, contrast

    @contextmanager
    def using(
        self, names: Collection[str], work_voxels: int, more_bytes: float = 0
    ) -> Iterator[Callable[[Iterable[str]], None]]:
        """Check that there is room for these pairs, and keep them in the cache until the job ends."""
        if self.cache.writable:
            missing = sum(name not in self.cache for name in set(names))
            check_disk_space(self.cache.folder, missing * work_voxels * BYTES_A_VOXEL + more_bytes)
        with self.cache.using(names) as spare:
            yield spare

    def between(
        self, first: PreparedScan, second: PreparedScan, progress: Progress, mirrored: bool = False
    ) -> Correspondence:
        """The map from the first scan to the second, from the cache if it is there."""
        if self.method != "hammer" and first.key > second.key:
            return self.between(second, first, progress, mirrored).reversed()
        if kept := self.cached(first.key, second.key, mirrored):
            return kept
        if self.scales is None:  # learned scales belong to a template just as it is
            first, second = as_if_sound(first), as_if_sound(second)
        found = register_pair(first, second, self.method, progress, mirrored, self.scales)
        parts = zip(_STORED, vars(found).values(), strict=True)
        self.cache.put(
            self.name(first.key, second.key, mirrored),
            {part: np.asarray(value) for part, value in parts if value is not None},
        )
        return found

    def cached(self, first_key: str, second_key: str, mirrored: bool = False) -> Correspondence | None:
        """The map between the scans of these keys, if it is in the cache. Neither scan need be read."""
        if (kept := self.cache.get(self.name(first_key, second_key, mirrored))) is None:
            return None
        matrices = kept["nodes_to_first"], kept["nodes_to_second"]
        found = Correspondence(*matrices, kept.get("field"), float(kept["fit"]), int(kept["repainted"]))
        return found.reversed() if self.method != "hammer" and first_key > second_key else found

    def name(self, first_key: str, second_key: str, mirrored: bool = False) -> str:
        """The pair's name in the cache, which changes with all that its map depends on."""
        settings = f"{self.method}{PREPARATION}.{REVISION}{'-mirrored' * mirrored}"
        settings += "" if self.contrast == "auto" else f"-{self.contrast}"
        if self.method == "hammer":  # the first scan is its template, so each order has its own entry
            settings += f"-{'up' if first_key < second_key else 'down'}-{_scales_name(self.scales)}"
        return pair_name(first_key, second_key, settings)


def _scales_name(scales: ScaleChoice) -> str:
    """A short name for HAMMER's radii: a digest of a learned map, the radii themselves, or the default's."""
    if isinstance(scales, Scales):
        return hashlib.sha256(scales.radii.tobytes() + scales.saliency.tobytes()).hexdigest()[:16]
    return "own2" if scales is None else "radii" + ".".join(map(str, scales))
