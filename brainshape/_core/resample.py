"""Volumes pulled onto another grid."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .background import background_of
from .grid import Grid, apply_matrix, cropped, index_map
from .image import Image, LabelMap, label_dtype
from .itk import executed, placed, pulled, to_itk
from .lazy import sitk
from .pointmap import IDENTITY, PointMap
from .progress import SILENT, Progress

V = TypeVar("V", Image, LabelMap)

_SLAB_VOXELS = 1 << 20


def resample(
    volume: V, grid: Grid, grid_to_volume: PointMap = IDENTITY, progress: Progress = SILENT, fill: float | None = None
) -> V:
    """Resample a volume onto a grid, whose points `grid_to_volume` takes into the volume.

    Images are interpolated linearly, as float32. Of labels, the one with most linear weight wins.

    Beyond its field of view it has the value `fill`, and an image's NaN stay unknown. Without that, a label map is 0
    there, and an image has its lowest value both there and in place of NaN.
    """
    if isinstance(volume, LabelMap):
        outside = int(fill or 0)
        dtype = volume.voxels.dtype
        if outside:
            dtype = label_dtype(min(int(volume.voxels.min()), outside), max(int(volume.voxels.max()), outside))
        voxels, padded = np.empty(grid.shape, dtype), np.pad(volume.voxels.astype(dtype, copy=False), 1, mode="edge")
    else:
        voxels, pull = np.empty(grid.shape, np.float32), _image_reader(volume, fill)
    planes = max(1, _SLAB_VOXELS // (grid.size[0] * grid.size[1]))
    for k, _ in progress.each(range(0, grid.size[2], planes)):
        box = (slice(k, min(k + planes, grid.size[2])), slice(0, grid.size[1]), slice(0, grid.size[0]))
        slab = cropped(grid, box)
        if isinstance(volume, LabelMap):
            index = _indices(slab, grid_to_volume, volume.grid)
            voxels[box] = _interpolate_labels(padded, index, outside).reshape(slab.shape)
        else:
            voxels[box] = pull(slab, grid_to_volume.itk_on(slab))
    return replace(volume, voxels=voxels, grid=grid)


def _image_reader(image: Image, fill: float | None) -> Callable[[Grid, sitk.Transform], np.ndarray]:
    """A function that interpolates the image on a grid, through an ITK transform, as `resample` describes."""
    if fill is None or (known := np.isfinite(image.voxels)).all():
        finite = finite_voxels(image)
        source, outside = to_itk(finite, image.grid), float(finite.min() if fill is None else fill)
        return lambda grid, transform: pulled(source, grid, transform, sitk.sitkLinear, outside)
    totals, weights = to_itk(np.where(known, image.voxels, 0), image.grid), to_itk(known.view(np.uint8), image.grid)

    def pull(grid: Grid, transform: sitk.Transform) -> np.ndarray:
        """Known voxels alone are averaged, so that what is unknown neither spreads nor shrinks."""
        weight = pulled(weights, grid, transform, sitk.sitkLinear, 1)
        total = pulled(totals, grid, transform, sitk.sitkLinear, fill)
        return np.where(weight >= 0.5, total / np.maximum(weight, 0.5), np.nan)

    return pull


def fill_for(volume: Image | LabelMap) -> float:
    """What a moved volume has where it does not reach: a value that cannot be taken for data."""
    return 0 if isinstance(volume, LabelMap) else background_of(volume.voxels)


def finite_voxels(image: Image) -> np.ndarray:
    """Return the voxels, with the lowest finite value in place of NaN and infinity."""
    if image.voxels.dtype.kind != "f" or (finite := np.isfinite(image.voxels)).all():
        return image.voxels
    return np.where(finite, image.voxels, image.voxels[finite].min() if finite.any() else 0)


def _indices(grid: Grid, grid_to_volume: PointMap, volume_grid: Grid) -> np.ndarray:
    """Return the (n, 3) continuous indices (i, j, k) in `volume_grid` to which the map takes the voxels of `grid`."""
    shifts = executed(placed(sitk.TransformToDisplacementFieldFilter(), grid), grid_to_volume.itk_on(grid))
    index = shifts @ volume_grid.lps_to_index[:3, :3].T
    matrix = index_map(grid, volume_grid)
    index += apply_matrix(matrix, np.zeros(3))
    for axis, n in enumerate(grid.size):
        index += np.outer(np.arange(n), matrix[:3, axis]).reshape(n, *(1,) * axis, 3)
    return index.reshape(-1, 3)


def _interpolate_labels(padded: np.ndarray, index: np.ndarray, outside: int) -> np.ndarray:
    """Return the label with most trilinear weight at each of the (n, 3) indices (i, j, k), or else `outside`.

    `padded` is the label map with its edges repeated by one voxel, and the indices are those of the map without them.
    """
    # sitkLabelLinear gives the same labels, but interpolates once for each label in the map.
    result = np.full(len(index), outside, padded.dtype)
    inside = np.flatnonzero(np.all((index >= -0.5) & (index < np.array(padded.shape[::-1]) - 2.5), axis=1))
    index = index[inside] + 1
    base = index.astype(np.intp)
    strides = np.array([1, padded.shape[2], padded.shape[2] * padded.shape[1]])
    corners = np.array(list(itertools.product((0, 1), repeat=3)))
    labels = padded.ravel()[(corners @ strides)[:, None] + base @ strides]
    result[inside] = labels[0]
    mixed = np.flatnonzero((labels != labels[0]).any(axis=0))
    labels, fraction = labels[:, mixed], (index - base)[mixed]
    weights = np.array([np.where(corner, fraction, 1 - fraction).prod(axis=1) for corner in corners])
    support = np.array([(weights * (labels == row)).sum(axis=0) for row in labels])
    result[inside[mixed]] = labels[support.argmax(axis=0), np.arange(len(mixed))]
    return result
