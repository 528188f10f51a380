"""The space in the middle of a person's visits, and each visit's deformation from it."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from ..._core.grid import Grid, affine_matrix, apply_matrix, index_map, subgrid
from ..._core.image import Image
from ..._core.progress import Progress
from ..._core.resample import finite_voxels
from ..._kernels.filters import gaussian
from ..._kernels.sampling import affine_positions, sample, within
from ..._kernels.threads import at_once
from ..fusion.refusal import fluid_sides
from ..preparation.morphology import dilated, eroded, on_grid
from ..preparation.stored_values import readable
from ..preparation.work_grid import PreparedScan
from .conversion import Conversion, find_conversion
from .flow import NODE_VOXELS, USUAL_INTENSITY, halfway_field, on_voxels, volume_ratios
from .skull import skull_band, skull_swelling

_MARGIN_VOXELS = 12
_BEYOND_BRAIN, _WITHIN_CUT = 2, 2  # voxels
_LESION = 0.3  # of a voxel
_GREATEST_DRIFT = 0.05  # of the volume. More is a child's growth or a wrong header


@dataclass(frozen=True, eq=False)
class Visit:
    """An image, and its brain as a prepared `scan`. It is `stripped` if the image shows nothing else."""

    image: Image
    scan: PreparedScan
    stripped: bool


@dataclass(frozen=True, eq=False)
class Halfway:
    """The visits' mean `image`, and for each visit its local volume as a ratio to that one's, on the same grid.

    Attributes:
        likeness: For each visit after the first, how well its folds correlate with the first's, once aligned.
        drifts: For each visit, the log of its skull's volume over the mean one's, which is taken out of its ratios.
        unknown: The mask of what any visit lacks.
        damaged: The mask of any visit's damage.
        conversion: Where the visits show different tissues. There the `image` is the soundest, and not the mean.
        to_visits: For each visit, the rigid 4 x 4 matrix from LPS here to its own.
    """

    image: Image
    volume_ratios: Sequence[np.ndarray]
    likeness: Sequence[float]
    drifts: np.ndarray
    unknown: np.ndarray
    damaged: np.ndarray
    conversion: Conversion
    to_visits: Sequence[np.ndarray]


def halfway(visits: Sequence[Visit], first_to_each: Sequence[np.ndarray], progress: Progress) -> Halfway:
    """Average a person's visits in the space midway between them, and measure each one's volume against it.

    `first_to_each` are rigid 4 x 4 matrices in LPS. Every visit is interpolated alike, and every pair is registered.
    """
    middle = linalg.expm(np.mean([linalg.logm(matrix).real for matrix in first_to_each], axis=0))
    to_each = [matrix @ np.linalg.inv(middle) for matrix in first_to_each]
    spacing_mm = float(max(visit.scan.spacing_mm for visit in visits))
    grid = _common_grid([visit.scan.grid for visit in visits], to_each, spacing_mm)
    progress.report(0)
    seen = at_once(lambda n: _resample_visit(visits[n], _moved(grid, to_each[n])), range(len(visits)))
    likeness = [_fold_correlation(seen[0], other) for other in seen[1:]]
    fields = np.zeros((len(visits), 3, *(n // NODE_VOXELS for n in grid.shape)), np.float32)
    drifts = np.zeros(len(visits))
    for (a, b), part in progress.part(0.15, 0.9).each(list(itertools.combinations(range(len(visits)), 2))):
        trusted = (seen[a].brain | seen[b].brain) & seen[a].known & seen[b].known
        if trusted.any():
            # A visit lies from the middle by the mean of its displacements from all visits.
            field = halfway_field(seen[a].voxels, seen[b].voxels, trusted, part, spacing_mm) * (2 / len(visits))
            fields[a] -= field
            fields[b] += field
        if all(one.skull.any() for one in seen):
            band = seen[a].skull & seen[b].skull
            drifts[[a, b]] += np.array([-1, 1]) * skull_swelling(seen[a].voxels, seen[b].voxels, band) / len(visits)
    drifts *= np.ptp(drifts) < _GREATEST_DRIFT
    whole = _with_skull(grid, visits, to_each)
    start = np.rint(whole.lps_to_index @ grid.index_to_lps[:, 3]).astype(int)[2::-1]
    pads = [(before, size - n - before) for before, size, n in zip(start, whole.shape, grid.shape, strict=True)]
    total, weight, count = np.zeros((3, *whole.shape), np.float32)
    brain, unknown, near_unknown = np.zeros((3, *whole.shape), bool)
    stripped, aligned = all(visit.stripped for visit in visits), []
    for visit, matrix, field, own in zip(visits, to_each, fields, seen, strict=True):
        to_own = index_map(_moved(whole, matrix), visit.image.grid)
        shifts = np.pad(on_voxels(field), [(0, 0), *pads], "edge")
        positions = affine_positions(to_own, whole.shape)
        positions += np.einsum("ij,j...->i...", to_own[:3, :3].astype(np.float32), shifts)
        aligned.append(sample(own.source, positions))
        blank = _blank(aligned[-1], within(positions, own.source.shape))
        brain, unknown = brain | np.pad(own.brain, pads), unknown | eroded(blank, _WITHIN_CUT)
        near_unknown |= ~np.pad(own.known, pads)
        shown = within(positions, own.source.shape) if stripped else ~dilated(blank, 1)
        # Blended with the background, a strip's edge would gain a dark rim, which upsets the scale of intensities.
        inside = on_grid(visit.scan.mask, visit.scan.grid, visit.image.grid) > 0.5 if stripped else None
        total += (aligned[-1] if inside is None else sample(own.source * inside, positions)) * shown
        weight += shown if inside is None else sample(inside.astype(np.float32), positions) * shown
        count += shown
    mean = np.where(2 * weight >= count, total / np.maximum(weight, 0.5), np.float32(0))
    damaged, lesions = _illness(visits, [_moved(whole, matrix) for matrix in to_each])
    conversion = find_conversion(aligned, mean, brain & ~near_unknown & ~lesions, fluid_sides(visits[0].scan))
    mean.put(conversion.places, conversion.soundest)
    ratios = [
        np.pad(volume_ratios(on_voxels(field)), pads, "edge") / np.float32(np.exp(drift))
        for field, drift in zip(fields, drifts, strict=True)
    ]
    image = Image(mean, whole, source="the half-way scan")
    return Halfway(image, ratios, likeness, drifts, unknown, damaged, conversion, to_each)


def _illness(visits: Sequence[Visit], grids: Sequence[Grid]) -> tuple[np.ndarray, np.ndarray]:
    """The masks of any visit's damage, and of its lesions of the white matter. `grids` are one, as it lies in each."""
    damaged, lesions = np.zeros((2, *grids[0].shape), bool)
    for visit, grid in zip(visits, grids, strict=True):
        if anatomy := visit.scan.anatomy:
            damaged |= on_grid(anatomy.damage, anatomy.grid, grid) > 0.5
            lesions |= anatomy.share("lesion", on=grid) > _LESION
    return damaged, lesions


@dataclass(frozen=True, eq=False)
class _ResampledVisit:
    """A visit's `voxels` on the common grid, with masks of its `brain`, of where it is `known`, and of its `skull`.

    `source` is the visit on its own grid, with the same scale of intensities.
    """

    source: np.ndarray
    voxels: np.ndarray
    brain: np.ndarray
    known: np.ndarray
    skull: np.ndarray


def _resample_visit(visit: Visit, grid: Grid) -> _ResampledVisit:
    """Resample a visit onto the common grid, as that lies in the visit, and scale its brain to USUAL_INTENSITY."""
    source = readable(finite_voxels(visit.image)).astype(np.float32)
    source -= np.percentile(source[::3, ::3, ::3], 1)
    positions = affine_positions(index_map(grid, visit.image.grid), grid.shape)
    brain = on_grid(visit.scan.mask, visit.scan.grid, grid) > 0.5
    near = dilated(brain, _MARGIN_VOXELS / 2)
    voxels = (linear := sample(source, positions)).copy()
    # Linear interpolation blurs each visit by another amount, which would read as a thinning of the cortex.
    voxels[near] = ndimage.map_coordinates(source, positions[:, near][::-1], np.float32, 3, "nearest")
    # Where a strip or the field of view ends differs from visit to visit, and is no anatomy.
    inside = within(positions, source.shape)
    known = eroded(inside & brain if visit.stripped else ~_blank(linear, inside), _WITHIN_CUT)
    skull = known & (not visit.stripped and visit.scan.anatomy is not None and skull_band(visit.scan.anatomy, grid))
    scale = np.float32(USUAL_INTENSITY / max(float(np.median(voxels[brain])), 1e-30))
    return _ResampledVisit(source * scale, voxels * scale, dilated(brain, _BEYOND_BRAIN), known, skull)


def _blank(voxels: np.ndarray, in_view: np.ndarray) -> np.ndarray:
    """Mark what a visit lacks: all beyond its field of view, and any broad region of padding within that."""
    return ~in_view | dilated(eroded(voxels <= 0, _WITHIN_CUT), _WITHIN_CUT)


def _fold_correlation(first: _ResampledVisit, second: _ResampledVisit) -> float:
    """Correlate two visits within the brain, band-passed to the scale of its folds.

    Only scans of one person correlate well.
    """
    sigma = np.cbrt(np.count_nonzero(first.brain)) / 100  # about a millimetre of a human brain
    inner = eroded(first.brain & second.brain, _BEYOND_BRAIN + 3 * sigma) & first.known & second.known
    a, b = (
        (gaussian(one.voxels, max(sigma, 0.6)) - gaussian(one.voxels, max(3 * sigma, 1.2)))[inner]
        for one in (first, second)
    )
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-30))


def _moved(grid: Grid, matrix: np.ndarray) -> Grid:
    """Return the grid as a 4 x 4 matrix in LPS moves it."""
    return Grid(grid.size, matrix @ grid.index_to_lps)


def _corners_lps(grids: Sequence[Grid], to_each: Sequence[np.ndarray]) -> np.ndarray:
    """Return the corners of all the visits' grids in the half-way space, as (8 * visits, 3)."""
    return np.vstack([apply_matrix(np.linalg.inv(m), g.corners_lps) for g, m in zip(grids, to_each, strict=True)])


def _common_grid(grids: Sequence[Grid], to_each: Sequence[np.ndarray], spacing_mm: float) -> Grid:
    """Return a grid in the half-way space that holds all the visits' grids, with a margin.

    It has the axes of the first, and sides that are multiples of NODE_VOXELS.
    """
    axes = affine_matrix(to_each[0][:3, :3].T @ grids[0].direction * spacing_mm)
    corners = apply_matrix(np.linalg.inv(axes), _corners_lps(grids, to_each))
    size = NODE_VOXELS * np.ceil((np.ptp(corners, axis=0) + _MARGIN_VOXELS) / NODE_VOXELS)
    return Grid(tuple(size), axes @ affine_matrix(1.0, corners.min(axis=0) - _MARGIN_VOXELS / 2))


def _with_skull(grid: Grid, visits: Sequence[Visit], to_each: Sequence[np.ndarray]) -> Grid:
    """Widen the common grid by up to 20 mm, to take in the skull and the scalp where the scans show them."""
    if all(visit.stripped for visit in visits):
        return grid
    corners = apply_matrix(grid.lps_to_index, _corners_lps([visit.image.grid for visit in visits], to_each))
    reach = np.ceil(20 / grid.spacing_mm)
    low = np.clip(np.floor(corners.min(axis=0)), -reach, 0)
    high = np.clip(np.ceil(corners.max(axis=0)), grid.size, grid.size + reach)
    return subgrid(grid, low, high - low)
