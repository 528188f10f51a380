"""The third stage: the map from a scan to each of its atlases."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field

import numpy as np

from ..._core.errors import Unaligned
from ..._core.progress import Progress
from ..._methods.preparation.work_grid import PreparedScan
from ..._methods.registration import Correspondence, poor_among
from ..derived.prepared import prepared_scan
from ..jobs.running import side_by_side
from .choose import Atlas
from .job import LabellingJob


@dataclass(frozen=True)
class AtlasFit:
    """How well an atlas fits the target. One that could not be aligned at all has a fit of 0, and no map.

    Attributes:
        poor: Whether it fits poorly, or far worse than the others.
        repainted: Whether it and the target differ in contrast.
        voted: Whether `fuse` has counted it. That stage sets the rest, and lets the map go.
        label_mm3: Each label's volume at the target's scale, if it is a source that is labelled throughout.
        undrawn: The labels that it has not drawn.
        spacing_mm: The size of its work voxels.
        unseen: For each label, the shares of it that the target does not show, if this atlas was asked.
        affine: The affine part of its map, as a 4 x 4 matrix in LPS.
    """

    atlas: Atlas
    fit: float = 0.0
    poor: bool = True
    repainted: bool = False
    voted: bool = False
    label_mm3: Mapping[int, float] = field(default_factory=dict)
    undrawn: tuple[int, ...] = ()
    spacing_mm: float = 0.0
    unseen: Mapping[int, np.ndarray] = field(default_factory=dict)
    affine: np.ndarray | None = None
    target_to_atlas: Correspondence | None = None


def register(job: LabellingJob, scan: PreparedScan, atlases: Sequence[Atlas], progress: Progress) -> list[AtlasFit]:
    """Register each atlas to the scan, or find the pair in the cache."""

    def map_to(atlas: Atlas, part: Progress) -> Correspondence | None:
        with suppress(Unaligned):
            # A neighbour of an earlier `propagate` is no scan of this run, of which the user's contrast is said.
            other = prepared_scan(job.store, atlas.record) if atlas.kept else job.scan(atlas.record)
            return job.pairs.between(scan, other, part, atlas.mirrored)
        return None

    with nullcontext() if job.pairs_reserved else job.pairs.using(pair_names(job, scan.key, atlases), scan.voxels.size):
        maps = list(side_by_side(map_to, atlases, progress))
    fits = [AtlasFit(atlas) for atlas in atlases]
    for is_source in (True, False):  # a neighbour fits better than the sources do, and must not make them look poor
        aligned = {n: found for n, found in enumerate(maps) if found and atlases[n].is_source == is_source}
        for (n, found), poor in zip(aligned.items(), poor_among(list(aligned.values())), strict=True):
            fits[n] = AtlasFit(atlases[n], found.fit, poor, bool(found.repainted), target_to_atlas=found)
    return fits


def pair_names(job: LabellingJob, target_key: str, atlases: Sequence[Atlas]) -> list[str]:
    """The names in the cache of a scan's pairs with these atlases."""
    return [job.pairs.name(target_key, atlas.record.key, atlas.mirrored) for atlas in atlases]
