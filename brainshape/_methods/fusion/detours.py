"""Detours: an atlas reaches a target by way of one of the target's neighbours, and votes again.

Each registration errs in its own way, so the votes of several routes are worth more than the direct one's. The maps are
composed, so the atlas is sampled once, and no label that was only estimated is passed on. Detours do not count
in the maps of hops.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.lazy import cached_property
from ..._core.progress import Progress
from ..._kernels.sampling import sample
from ..preparation.work_grid import BACKGROUND, PreparedScan
from ..registration import Correspondence, remaining_map
from ..registration.correspondence import affine_correspondence
from .link import Link

# Chosen on half of the IXI heads.
MOST_DETOURS = 18
PATCH_TRUST, PLAIN_TRUST = 0.25, 0.5  # of a detour's votes, beside a direct one's
MATCH_POWER = 4  # the power of its local match by which a detour takes weight from the others
# From this many sources on, their own errors average out and detours add nothing. Chosen on atlases left out.
ENOUGH_SOURCES, _DETOURS_A_MISSING_SOURCE = 9, 6


@dataclass(frozen=True, eq=False)
class Detour(Link):
    """A link by way of a third scan. Its `target_to_atlas` holds only the affine part and the fit."""

    composed: np.ndarray

    @cached_property
    def positions(self) -> np.ndarray:
        return self.composed


def detour(
    scans: tuple[PreparedScan, PreparedScan, PreparedScan],
    maps: tuple[Correspondence, Correspondence],
    method: str,
    progress: Progress,
) -> Detour:
    """Link a target to an atlas by way of a neighbour. The `scans` are the target, the neighbour and the atlas.

    The `maps` lead from the first to the second, and from the second to the third.
    """
    target, neighbour, atlas = scans
    rough = maps[1].onward(maps[0].positions(target.grid, neighbour.grid), neighbour.grid, atlas.grid)
    coverage = sample(atlas.coverage[0], rough + 1)
    voxels = (sample(atlas.voxels, rough) + np.float32(0.5)).astype(np.uint8)
    mask, unknown = coverage > 1.5 * BACKGROUND, coverage < BACKGROUND - 1
    moved = PreparedScan(voxels, mask, target.grid, atlas.key, unknown, atlas.whole_head, atlas.voxel_mm)
    # Two maps' errors add up, and one more level takes off the small ones.
    rest = remaining_map(target, moved, method, progress)
    within = rest.positions(target.grid, target.grid)
    overall = affine_correspondence(maps[1].first_to_second @ maps[0].first_to_second, rest.fit)
    return Detour(target, atlas, overall, np.stack([sample(axis, within) for axis in rough]))


def routes(sources: Sequence[str], neighbours: Mapping[str, Collection[str]]) -> list[tuple[str, str]]:
    """Choose a target's detours: pairs of a neighbour and a source that it shares, each used about equally often."""
    most = min(MOST_DETOURS, max(ENOUGH_SOURCES - len(sources), 0) * _DETOURS_A_MISSING_SOURCE)
    chosen: list[tuple[str, str]] = []
    for _ in sources:
        for neighbour, own in neighbours.items():
            if left := [source for source in sources if source in own and (neighbour, source) not in chosen]:
                chosen.append((neighbour, min(left, key=[source for _, source in chosen].count)))
        if len(chosen) >= most:
            break
    return chosen[:most]
