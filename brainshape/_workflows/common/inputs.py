"""Arguments that may be a path or an object, and arguments that must be one of a few names."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

import numpy as np

from ..._core.errors import InputError
from ..._core.image import Image, LabelMap
from ..._core.resample import resample
from ..._files.cohorts.information import read_mask
from ..._files.disk.paths import PathLike
from ..._files.images.checks import check_image
from ..._files.images.formats import read_image
from ..._methods.preparation.foreground import find_foreground

_LEAST_ON_ANATOMY = 0.5


def as_image(image: Image | PathLike) -> Image:
    image = image if isinstance(image, Image) else read_image(image)
    check_image(image)
    return image


def as_mask(mask: LabelMap | PathLike | None, image: Image) -> np.ndarray | None:
    """The non-zero voxels, on the image's grid."""
    if mask is None:
        return None
    return (resample(mask, image.grid) if isinstance(mask, LabelMap) else read_mask(Path(mask), image)).voxels != 0


def as_brain_mask(mask: LabelMap | PathLike | None, image: Image) -> np.ndarray | None:
    """As `as_mask`, but it must lie on the image's anatomy."""
    if mask is None or (brain := as_mask(mask, image)) is None:
        return None
    source = mask.source if isinstance(mask, LabelMap) else mask
    elsewhere = "Check that the two belong together and have the same origin and orientation"
    if not brain.any():
        if isinstance(mask, LabelMap) and mask.voxels.any():
            raise InputError(source, f"the mask does not lie on its image {image.source}", elsewhere)
        raise InputError(source, "the mask is empty: every voxel is 0", "Mark the brain with 1, or leave the mask out")
    if brain.all():
        return brain
    if (share := float(find_foreground(image.voxels)[brain].mean())) < _LEAST_ON_ANATOMY:
        raise InputError(source, f"only {share:.0%} of the mask lies on the anatomy in {image.source}", elsewhere)
    return brain


def check_choice(option: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(option, f"{value!r} is not known", f"Choose from {', '.join(choices)}")


def check_count(option: str, value: int, least: int = 1) -> None:
    if value < least:
        raise InputError(option, f"it is {value}", f"Give {least} or more")
