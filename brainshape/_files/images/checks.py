"""Whether volumes that could be read are fit to work on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid, apply_matrix, index_map
from ..._core.image import Image, LabelMap
from ..._core.remarks import Remark
from ..._core.resample import finite_voxels, resample

_MIN_VOXELS_ACROSS = 4
_SAME_PLACE_VOXELS = 0.02
_MIN_SHARE_ON_IMAGE = 0.5
_SAMPLES = 100_000


def check_image(image: Image) -> None:
    """Refuse an image with nothing to register: too thin, empty, constant or all NaN."""
    if min(image.grid.size) < _MIN_VOXELS_ACROSS:
        remedy = f"Give a 3-D volume with at least {_MIN_VOXELS_ACROSS} voxels along each axis"
        raise InputError(image.source, f"it is too thin ({_size(image.grid)} voxels)", remedy)
    voxels, remedy = finite_voxels(image), "Check that it is the scan you meant, and export it again"
    if (lowest := voxels.min()) < voxels.max():
        return
    if not np.isfinite(image.voxels).any():
        raise InputError(image.source, "the image is empty: every voxel is NaN or infinite", remedy)
    raise InputError(image.source, f"the image is {'constant' if lowest else 'empty'}: every voxel is {lowest}", remedy)


def labels_on_image(labels: LabelMap, image: Image) -> LabelMap:
    """The labels on the image's own grid, resampled with a note if theirs is another."""
    if not labels.voxels.any():
        raise InputError(labels.source, "the label map is empty: every voxel is 0", "Give the labels, or leave it out")
    if _looks_like_scan(labels.voxels):
        raise InputError(
            labels.source,
            "it looks like a scan, not a label map: most neighbouring voxels differ",
            "Check that image and labels are not swapped",
        )
    if labels.grid.size == image.grid.size:
        offset_mm = np.abs(labels.grid.corners_lps - image.grid.corners_lps).max()
        if offset_mm <= _SAME_PLACE_VOXELS * image.grid.spacing_mm.min():
            return replace(labels, grid=image.grid)
    share = _share_on_image(labels, image)
    moved = resample(labels, image.grid) if share >= _MIN_SHARE_ON_IMAGE else None
    if moved is None or not moved.voxels.any():
        raise InputError(
            labels.source,
            f"the labels do not lie on their image {image.source}: {1 - share:.0%} of them miss its anatomy",
            "Check that the two belong together and have the same origin and orientation",
        )
    note = (
        f"{labels.source}: its grid ({_size(labels.grid)}) is not that of {image.source} ({_size(image.grid)}); "
        f"resampled the labels, {share:.0%} of which lie on the anatomy."
    )
    return replace(moved, notes=(*labels.notes, Remark("resampled", note)))


def _share_on_image(labels: LabelMap, image: Image) -> float:
    """The share of labelled voxels that are in the field of view and above the image's lowest value."""
    labelled = np.flatnonzero(labels.voxels)
    index = np.stack(np.unravel_index(labelled[:: len(labelled) // _SAMPLES + 1], labels.grid.shape)[::-1], axis=1)
    landed = np.rint(apply_matrix(index_map(labels.grid, image.grid), index))
    i, j, k = landed[((landed >= 0) & (landed < image.grid.size)).all(axis=1)].astype(np.intp).T
    voxels = finite_voxels(image)
    return float(np.count_nonzero(voxels[k, j, i] > voxels.min()) / len(index))


def _looks_like_scan(voxels: np.ndarray) -> bool:
    """Whether the voxels have many values and mostly differ from their neighbours, as labels never do."""
    rows = voxels[::4, ::4]
    labelled = rows[..., 1:] != 0
    values, before = rows[..., 1:][labelled], rows[..., :-1][labelled]
    return np.count_nonzero(values != before) > 0.75 * values.size and len(np.unique(values)) > 50


def _size(grid: Grid) -> str:
    return " x ".join(map(str, grid.size))
