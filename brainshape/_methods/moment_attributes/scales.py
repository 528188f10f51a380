"""The best radius for the moments at each place of a template, and its saliency (Wu, Qi and Shen, equation 1).

The paper gives no weights for that equation. Without other scans its second term drops out.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.grid import Grid, subgrid
from ..._core.progress import SILENT, Progress
from ..._kernels.filters import gaussian, halve
from ..._kernels.spheres import entropy
from ..preparation.work_grid import PreparedScan
from .invariants import Invariants, voxel_centres
from .tissues import tissue_intensities

LEAST_RADIUS, MOST_RADIUS = 2, 24
RESOLUTIONS = {"high": 1, "middle": 2, "low": 4}
"""How many work voxels wide each resolution's own are. Radii are counted in those."""

_LATTICE = 4  # work voxels between the places at which scales are chosen
_CONSISTENCY = 1.0  # the paper's alpha
_SMOOTHNESS = 0.002  # its beta, on the mean over the neighbours
# Invariants seldom leave the middle third of their range, so the histograms' bins go there.
_SPREAD = np.clip(3 * np.arange(256) - 255, 0, 255).astype(np.uint8)
_TEMPERATURES = np.geomspace(0.1, 0.005, 20)


@dataclass(frozen=True, eq=False)
class Scales:
    """Maps [resolution, z, y, x] on a template's `lattice`, in the order of RESOLUTIONS.

    Attributes:
        radii: uint8, in the voxels of each resolution.
        saliency: float32; the higher, the sooner a voxel drives.
        template: The template's `fingerprint`.
    """

    radii: np.ndarray
    saliency: np.ndarray
    template: str


@dataclass(frozen=True)
class Criterion:
    """How radii are chosen, and how voxels are ranked for driving.

    Attributes:
        radii: The candidates.
        size_cost: For each doubling of the radius.
        by_change: Whether saliency is Kadir and Brady's, and not the entropy alone.
    """

    radii: tuple[int, ...]
    size_cost: float = 0.0
    by_change: bool = False


PUBLISHED = Criterion((4, 8, 12, 16, 20, 24), by_change=True)
OURS = Criterion((2, 4, 8, 12), size_cost=0.1)
"""A warp distorts a wide sphere's contents more, and a match is judged over its neighbours anyway."""

ScaleChoice = Scales | tuple[int, int, int] | None
"""Learned maps; a radius for the low, the middle and the high resolution; or None for the template's own choice."""


def fingerprint(scan: PreparedScan) -> str:
    """Return a digest of the scan's work voxels. Unlike its key, it is the same whichever way its slices are stored."""
    return hashlib.sha256(repr(scan.grid.size).encode() + scan.voxels.tobytes()).hexdigest()[:32]


def lattice(scan: PreparedScan) -> Grid:
    """Return the coarse grid on which a template's scales are chosen."""
    return subgrid(scan.grid, [(_LATTICE - 1) / 2] * 3, -(-np.array(scan.grid.size) // _LATTICE), _LATTICE)


def places(scan: PreparedScan) -> np.ndarray:
    """Mark the lattice's voxels that lie in or beside the foreground."""
    return halve(halve(scan.mask * np.uint8(255))) > 0


def invariants_at(invariants: Invariants, points: np.ndarray, radii: Sequence[int]) -> np.ndarray:
    """Return the invariants at (n, 3) points for every radius that may be chosen, as [resolution, radius, n, 12]."""
    return np.array([[invariants.at(radius * step, points) for radius in radii] for step in RESOLUTIONS.values()])


def as_scales(template: PreparedScan, scales: ScaleChoice, progress: Progress = SILENT) -> Scales:
    """Turn any choice of scales into maps for this template. Those that are computed stay with the template."""
    if isinstance(scales, Scales):
        return scales
    criteria = [OURS] * len(RESOLUTIONS) if scales is None else [Criterion((radius,)) for radius in scales[::-1]]
    return template.derived(("scales", scales), lambda: best_scales(template, criteria, progress=progress))


def best_scales(
    template: PreparedScan,
    criteria: Sequence[Criterion],
    samples: Sequence[np.ndarray] = (),
    progress: Progress = SILENT,
) -> Scales:
    """Choose the radius S at each place by a criterion for each resolution, minimising the paper's equation 1.

    E1 is the entropy of the invariants around a place, E2 their entropy across the `samples`, and E3 the roughness of
    S. `samples` are `invariants_at` other scans' matches of the `places`.
    """
    invariants, inside = Invariants(tissue_intensities(template)), places(template)
    chosen = np.empty((len(RESOLUTIONS), *inside.shape), np.uint8)
    saliency = np.zeros(chosen.shape, np.float32)
    for (level, step), _ in progress.each(list(enumerate(RESOLUTIONS.values()))):
        criterion, (points, groups) = criteria[level], _neighbourhoods(inside, step)
        radii = criterion.radii
        distinctness = np.stack([entropy(_SPREAD[invariants.at(radius * step, points)], groups) for radius in radii])
        cost = criterion.size_cost * np.log2(radii, dtype=np.float32)[:, None] - distinctness
        for n, radius in enumerate(radii if samples else ()):
            own = invariants.at(radius * step, voxel_centres(inside, _LATTICE))
            matching = np.concatenate([own, *(sample[level, n] for sample in samples)])
            cost[n] += _CONSISTENCY * entropy(_SPREAD[matching], np.arange(len(matching)).reshape(-1, len(own)).T)
        best = smooth_choice(cost, inside, radii)
        chosen[level] = np.array(radii)[best]
        salient = _saliency(distinctness) if criterion.by_change else distinctness
        saliency[level][inside] = np.take_along_axis(salient, best[inside][None], axis=0)[0]
    return Scales(chosen, saliency, fingerprint(template))


def _neighbourhoods(inside: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """List the 4 x 4 x 4 points around each marked place of the lattice, over which its entropy is taken.

    They lie 2 `step` work voxels apart. It returns all the points, as (n, 3) work indices (x, y, z), and [place, 64]
    row numbers into them.
    """
    shape = np.array(inside.shape) * _LATTICE // (2 * step) + 5
    corners = np.argwhere(inside) * _LATTICE // (2 * step) + (step == 1)
    offsets = np.ravel_multi_index(tuple(np.indices((4, 4, 4)).reshape(3, -1)), shape)
    flat = np.add.outer(np.ravel_multi_index(tuple(corners.T), shape), offsets)
    used = np.zeros(shape, bool)
    used.ravel()[flat] = True
    shift = {1: 4, 2: 6, 4: 14}[step]  # centres the block on its place, as nearly as the points allow
    return voxel_centres(used, 2 * step) - np.float32(shift), (np.cumsum(used, dtype=np.int32) - 1)[flat]


def smooth_choice(cost: np.ndarray, inside: np.ndarray, radii: Sequence[int]) -> np.ndarray:
    """Choose each voxel's index into `radii`, for a low sum of cost [radius, place] and of differences from neighbours.

    Mean-field annealing: a place is drawn to its neighbours' expected radius while its own choice hardens.
    """
    values = np.array(radii, np.float32)[:, None]
    expected, weight = np.zeros(inside.shape, np.float32), np.maximum(gaussian(inside, 1.0), 1e-6)
    energy = cost
    for temperature in _TEMPERATURES:
        odds = np.exp(np.maximum((energy.min(axis=0) - energy) / np.float32(temperature), -30))
        expected[inside] = (odds * values).sum(axis=0) / odds.sum(axis=0)
        around = gaussian(expected, 1.0) / weight
        energy = cost + np.float32(_SMOOTHNESS) * (values - around[inside]) ** 2
    best = np.abs(around[..., None] - values[:, 0]).argmin(axis=-1)
    best[inside] = energy.argmin(axis=0)
    return best


def _saliency(distinctness: np.ndarray) -> np.ndarray:
    """Return Kadir and Brady's saliency: each [radius, place] entropy times its change towards the next radii."""
    changes = np.pad(np.abs(np.diff(distinctness, axis=0)), [(1, 1), (0, 0)], mode="edge")
    return distinctness * (changes[1:] + changes[:-1]) / 2
