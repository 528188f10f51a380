"""Ground truth for evaluation: a scan under a known warp.

Nothing here comes from the methods under test, so that none of them is favoured by it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid, affine_matrix, anatomy_scale, apply_matrix
from ..._core.image import Image, LabelMap
from ..._core.landmarks import Landmarks
from ..._core.lazy import ndimage, sitk
from ..._core.pointmap import DisplacementField, PointMap
from ..._core.resample import finite_voxels, resample

T = TypeVar("T", LabelMap, Landmarks)

_LATTICE_MM = 4.0
_SMOOTHNESS_MM = (12.0, 16.0, 24.0, 36.0)  # Gaussian widths; the first that leaves the warp well clear of a fold wins
_LEAST_JACOBIAN = 0.2
_SQUARINGS = 4
_NOISE = 0.03  # of the anatomy's median brightness


@dataclass(frozen=True, eq=False)
class Simulation:
    """A warped copy of a scan.

    Attributes:
        image: The simulated scan, on the original's grid.
        to_original: Takes a point of the simulated scan to the same anatomy in the original.
        anatomy_lps: (n, 3) points spread evenly over the simulated scan's foreground.
    """

    image: Image
    to_original: PointMap
    anatomy_lps: np.ndarray

    def moved(self, original: T) -> T:
        """Move the original's labels or landmarks to where they lie in the simulated scan."""
        if isinstance(original, LabelMap):
            return resample(original, self.image.grid, self.to_original)  # type: ignore[return-value]
        points_lps = original.points_lps.copy()
        points_lps[original.placed] = self.to_original.move_back(points_lps[original.placed])
        return replace(original, points_lps=points_lps)


def simulate(image: Image, seed: int, mean_mm: float = 4.0) -> Simulation:
    """Deform a scan by a smooth, fold-free warp that moves its anatomy by `mean_mm` on average, and add fresh noise.

    Lengths are those in a human brain, and shrink with smaller anatomy.
    """
    voxels = finite_voxels(image)
    background = float(voxels.min())
    if voxels.max() == background:
        raise InputError(image.source, "every voxel has the same value", "Give a scan of a brain")
    random = np.random.default_rng(seed)
    to_original = PointMap((_draw_warp(image, _sample_points(_foreground(voxels), image.grid), mean_mm, random),))
    warped = resample(image, image.grid, to_original).voxels
    inside = _foreground(warped)
    values = warped[inside]
    noise = random.normal(0, _NOISE * (np.median(values) - background), len(values))
    warped[inside] = np.maximum(values + noise, background)
    simulated = Image(warped, image.grid, source=f"simulation {seed} of {image.source}")
    return Simulation(simulated, to_original, _sample_points(inside, image.grid))


def _foreground(voxels: np.ndarray) -> np.ndarray:
    """Mark the anatomy: all above the lowest value in a masked scan, and else all above Otsu's threshold, filled."""
    above: np.ndarray = voxels > voxels.min()
    if above.mean() < 0.7:  # a masked scan
        return above
    otsu = sitk.OtsuThreshold(sitk.GetImageFromArray(voxels.astype(np.float32)), 0, 1)
    return sitk.GetArrayFromImage(sitk.BinaryFillhole(otsu)).astype(bool)


def _sample_points(mask: np.ndarray, grid: Grid) -> np.ndarray:
    """Pick some 50 000 of a mask's voxel centres at even steps, as (n, 3) in LPS. A smaller mask gives them all."""
    flat = np.flatnonzero(mask)
    index = np.unravel_index(flat[:: max(1, len(flat) // 50_000)], mask.shape)
    return apply_matrix(grid.index_to_lps, np.stack(index[::-1], axis=1))


def _draw_warp(image: Image, anatomy_lps: np.ndarray, mean_mm: float, random: np.random.Generator) -> DisplacementField:
    """Draw a fold-free field that moves the (n, 3) points of the anatomy by `mean_mm` on average.

    It is the flow of smoothed white noise, on a lattice along the world's axes that reaches well past the scan.
    """
    scale = anatomy_scale(image.grid)
    corners_lps, anatomy_lps, margin_mm = image.grid.corners_lps / scale, anatomy_lps / scale, 4 * mean_mm + _LATTICE_MM
    size = np.ceil((np.ptp(corners_lps, axis=0) + 2 * margin_mm) / _LATTICE_MM).astype(int) + 1
    lattice = Grid(tuple(size), affine_matrix(_LATTICE_MM, corners_lps.min(axis=0) - margin_mm))
    noise = random.standard_normal((*lattice.shape, 3), np.float32)
    nodes = np.indices(lattice.shape, np.float32)

    def scaled(vectors: np.ndarray) -> np.ndarray:
        shifts = DisplacementField(vectors, lattice).move(anatomy_lps) - anatomy_lps
        return vectors * (mean_mm / float(np.linalg.norm(shifts, axis=1).mean() or 1))

    for smoothness_mm in _SMOOTHNESS_MM:
        velocity = ndimage.gaussian_filter(noise, (*[smoothness_mm / _LATTICE_MM] * 3, 0), mode="wrap")
        vectors = scaled(velocity) / 2**_SQUARINGS
        for _ in range(_SQUARINGS):
            landing = nodes + np.moveaxis(vectors, -1, 0)[::-1] / _LATTICE_MM
            onward = [ndimage.map_coordinates(vectors[..., c], landing, order=1, mode="nearest") for c in range(3)]
            vectors = vectors + np.stack(onward, axis=-1)
        vectors = scaled(vectors)
        slopes = np.stack(np.gradient(vectors, _LATTICE_MM, axis=(2, 1, 0)), axis=-1)
        if np.linalg.det(slopes + np.eye(3)).min() > _LEAST_JACOBIAN:
            return DisplacementField(vectors * scale, Grid(lattice.size, affine_matrix(scale) @ lattice.index_to_lps))
    raise InputError(image.source, f"a warp of {mean_mm:g} mm on average would fold it", "Ask for a smaller warp")
