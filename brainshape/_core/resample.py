"""Volumes pulled onto another grid."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .grid import Grid, apply_matrix, cropped, index_map
from .image import Image, LabelMap
from .itk import executed, placed, pulled, to_itk
from .lazy import sitk
from .pointmap import IDENTITY, PointMap
from .progress import SILENT, Progress

V = TypeVar("V", Image, LabelMap)

_SLAB_VOXELS = 1 << 20


def resample(volume: V, grid: Grid, grid_to_volume: PointMap = IDENTITY, progress: Progress = SILENT) -> V:
    """Resample a volume onto a grid, whose points `grid_to_volume` takes into the volume.

    Images are interpolated linearly, as float32. Of labels, the one with most linear weight wins.

    Beyond its field of view a label map is 0, and an image has its lowest value.
    """
    if isinstance(volume, LabelMap):
        voxels = np.zeros(grid.shape, volume.voxels.dtype)
        padded = np.pad(volume.voxels, 1, mode="edge")
    else:
        voxels = np.empty(grid.shape, np.float32)
        finite = finite_voxels(volume)
        source, lowest = to_itk(finite, volume.grid), float(finite.min())
    planes = max(1, _SLAB_VOXELS // (grid.size[0] * grid.size[1]))
    for k, _ in progress.each(range(0, grid.size[2], planes)):
        box = (slice(k, min(k + planes, grid.size[2])), slice(0, grid.size[1]), slice(0, grid.size[0]))
        slab = cropped(grid, box)
        if isinstance(volume, LabelMap):
            voxels[box] = _interpolate_labels(padded, _indices(slab, grid_to_volume, volume.grid)).reshape(slab.shape)
        else:
            voxels[box] = pulled(source, slab, grid_to_volume.itk_on(slab), sitk.sitkLinear, lowest)
    return replace(volume, voxels=voxels, grid=grid)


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


def _interpolate_labels(padded: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Return the label with most trilinear weight at each of the (n, 3) indices (i, j, k), and 0 outside the map.

    `padded` is the label map with its edges repeated by one voxel, and the indices are those of the map without them.
    """
    # sitkLabelLinear gives the same labels, but interpolates once for each label in the map.
    result = np.zeros(len(index), padded.dtype)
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
