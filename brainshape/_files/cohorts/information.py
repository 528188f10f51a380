"""What a scan holds besides its image, read, checked and put on the image's grid."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.errors import InputError
from ..._core.image import Image, LabelMap
from ..._core.landmarks import Landmarks
from ..._core.remarks import Remark
from ..._core.resample import resample
from ..images.checks import labels_on_image
from ..images.formats import ImageLike, read_binary, read_image, read_labels, source_name, with_unknown_voxels
from ..points.landmarks import read_landmarks

_ROUNDING = 1e-3  # probabilities stored as scaled integers overshoot a little
BELONG = "Check that the two belong together and have the same origin and orientation"


def read_information(kind: str, path: Any, image: Image) -> LabelMap | Image | Landmarks:
    if kind == "labels":
        return labels_on_image(read_labels(path), image)
    if kind == "mask":
        return read_mask(path, image)
    if kind == "landmarks":
        return _landmarks(path, image)
    return _read_map(path, image, probability=kind == "probability")


def read_coverage(path: ImageLike, image: Image) -> LabelMap:
    if not (coverage := read_mask(path, image)).voxels.any():
        raise InputError(
            coverage.source, "the coverage is empty: every voxel is 0", "Mark with 1 where the information holds"
        )
    return coverage


def read_mask(path: ImageLike, image: Image) -> LabelMap:
    """Read a mask onto the image's grid. It may be empty, as that of a scan with no lesion is."""
    mask = read_binary(path)
    if mask.grid.matches(image.grid):
        return replace(mask, grid=image.grid)
    moved = resample(mask, image.grid)
    if mask.voxels.any() and not moved.voxels.any():
        raise InputError(mask.source, f"the mask does not lie on its image {image.source}", BELONG)
    return replace(moved, notes=(*mask.notes, _resampled(path, image)))


def _read_map(path: ImageLike, image: Image, probability: bool) -> Image:
    """Read a map or a probability onto the image's grid, as float32 with NaN where it is unknown or does not reach."""
    read = read_image(path)
    voxels = read.voxels.astype(np.float32)
    if not (known := np.isfinite(voxels)).any():
        raise InputError(
            read.source, "the map is empty: every voxel is NaN or infinite", "Give the map, or leave it out"
        )
    if probability:
        lowest, highest = voxels[known].min(), voxels[known].max()
        if lowest < -_ROUNDING or highest > 1 + _ROUNDING:
            cause = f"it is not a probability: its values run from {lowest:g} to {highest:g}"
            raise InputError(read.source, cause, "Scale it to 0..1, or head its column map:NAME")
        voxels = voxels.clip(0, 1)
    read = with_unknown_voxels(replace(read, voxels=np.where(known, voxels, np.float32(np.nan))))
    if read.grid.matches(image.grid):
        return replace(read, grid=image.grid)
    if np.isnan((moved := resample(read, image.grid, fill=np.nan)).voxels).all():
        raise InputError(read.source, f"it does not lie on its image {image.source}", BELONG)
    return replace(moved, notes=(*read.notes, _resampled(path, image)))


def _landmarks(path: Path | Landmarks, image: Image) -> Landmarks:
    """Read a scan's landmarks, refusing repeated names and a list that has no point within the image."""
    landmarks = read_landmarks(path)
    name, count = Counter(landmarks.names).most_common(1)[0]
    if count > 1:
        remedy = "Give each its own name: landmarks of different scans are matched by name"
        raise InputError(landmarks.source, f"{count} of its points are named {name!r}", remedy)
    if not image.grid.contains(landmarks.points_lps[landmarks.placed]).any():
        raise InputError(landmarks.source, f"none of its points is placed within its image {image.source}", BELONG)
    return landmarks


def _resampled(path: ImageLike, image: Image) -> Remark:
    return Remark("resampled", f"{source_name(path)}: its grid is not that of {image.source}; resampled it.")
