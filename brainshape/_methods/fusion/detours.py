"""Detours: an atlas reaches a target by way of the target's neighbours, and votes again.

Each registration errs in its own way, so the mean of several routes is another map that is as good as the direct one.
The atlas is sampled once, and no label that was only estimated is passed on. Detours do not count in the maps of hops.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.grid import Grid
from ..._core.lazy import cached_property
from ..._kernels.sampling import sample
from ..preparation.work_grid import BACKGROUND, PreparedScan
from ..registration import Correspondence, poor_fit, remaining_map
from ..registration.deformable import is_small
from .lattice import at_voxels, lattice_of
from .link import Link

# Chosen on half of the IXI heads, and on the crops that are atlases.
PLAIN_TRUST = 0.5  # of a detour's plain vote, beside a direct one's
MATCH_POWER = 4  # the power of its local match by which a detour takes weight from the others
_ROUTE_TRUST, _MOST_TRUST = 0.25, 0.6  # likewise for its patch votes: by one route, and by the mean of many
_MOST_NEIGHBOURS, _ENOUGH_ROUTES = 9, 3
_DETOURS, _DETOURS_IF_SMALL = 6, 18  # for a target. Routes that vote apart do a little better, at their full cost
# From this many sources on, their own errors average out and detours add nothing. Chosen on atlases left out.
ENOUGH_SOURCES = 8


@dataclass(frozen=True, eq=False)
class Detour(Link):
    """A link by way of other scans. Its `target_to_atlas` is the direct map, for the sake of its fit and contrast."""

    composed: np.ndarray
    trust: float

    @cached_property
    def lattice(self) -> np.ndarray:
        return self.composed


def lattice_in(target: PreparedScan, target_to_neighbour: Correspondence) -> np.ndarray:
    """Where the points of a target's lattice lie in a neighbour, as [3, z, y, x] in LPS."""
    return target_to_neighbour.positions(lattice_of(target).grid, Grid((1, 1, 1), np.eye(4)))


def detour(direct: Link, routes: Sequence[tuple[np.ndarray, Correspondence]]) -> Detour | None:
    """Link a target to an atlas by the mean of some routes, unless that is seen to fit poorly.

    Each is `lattice_in` a neighbour, and the map from that neighbour to the atlas. Where they are enough, the `direct`
    map joins them, and the two extremes at each point are left out: a map that has gone astray must not count.
    """
    points, enough = lattice_of(direct.target), len(routes) >= _ENOUGH_ROUTES
    refines = not enough or is_small(direct.target)
    spans = None if refines else points.spans
    found = (onward.onward(neighbour_lps, direct.atlas.grid, spans) for neighbour_lps, onward in routes)
    total = direct.target_to_atlas.positions(points.grid, direct.atlas.grid, spans) if enough else next(found)
    least, most = total.copy(), total.copy()
    for one in found:
        total += one
        np.minimum(least, one, out=least)
        np.maximum(most, one, out=most)
    mean = (total - least - most) / (len(routes) - 1) if enough else total / len(routes)
    lattice = _refined(direct.target, direct.atlas, mean) if refines else mean
    trust = min(_ROUTE_TRUST * len(routes) ** 0.5, _MOST_TRUST)
    return None if lattice is None else Detour(direct.target, direct.atlas, direct.target_to_atlas, lattice, trust)


def _refined(target: PreparedScan, atlas: PreparedScan, lattice: np.ndarray) -> np.ndarray | None:
    """Take the small errors off composed maps, by registering the atlas once more as they have moved it."""
    points, positions = lattice_of(target), np.stack([at_voxels(axis, target.grid.shape) for axis in lattice])
    coverage = sample(atlas.coverage[0], positions, offset=1)
    voxels = (sample(atlas.voxels, positions) + np.float32(0.5)).astype(np.uint8)
    mask, unknown = coverage > 1.5 * BACKGROUND, coverage < BACKGROUND - 1
    moved = PreparedScan(voxels, mask, target.grid, atlas.key, unknown, atlas.whole_head, atlas.voxel_mm)
    if poor_fit(rest := remaining_map(target, moved)):
        return None
    within = rest.positions(points.grid, points.grid)
    return np.stack([sample(axis, within) for axis in lattice])


def routes(
    sources: Sequence[str], neighbours: Mapping[str, Collection[str]], small: bool = False
) -> list[tuple[str, list[str]]]:
    """Choose a target's detours: each is a source, and the neighbours to go by. Those are given with their sources.

    The nearest neighbours must come first. Where sources are very few or the scans `small`, each one's routes are
    shared among detours.
    """
    chosen = []
    for source in sources if len(sources) < ENOUGH_SOURCES else ():
        sharing = [neighbour for neighbour, own in neighbours.items() if source in own][:_MOST_NEIGHBOURS]
        count = min(-(-(_DETOURS_IF_SMALL if small else _DETOURS) // len(sources)), len(sharing))
        chosen += [(source, sharing[n::count]) for n in range(count)]
    return chosen
