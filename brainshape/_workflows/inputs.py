"""Arguments that may be a path or an object, and arguments that must be one of a few names."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

import numpy as np

from .._core.errors import InputError
from .._core.image import Image, LabelMap
from .._core.resample import resample
from .._files.image_checks import check_image
from .._files.images import read_image
from .._files.information import read_mask
from .._files.paths import PathLike


def as_image(image: Image | PathLike) -> Image:
    image = image if isinstance(image, Image) else read_image(image)
    check_image(image)
    return image


def as_mask(mask: LabelMap | PathLike | None, image: Image) -> np.ndarray | None:
    """The non-zero voxels, on the image's grid."""
    if mask is None:
        return None
    return (resample(mask, image.grid) if isinstance(mask, LabelMap) else read_mask(Path(mask), image)).voxels != 0


def check_choice(option: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(option, f"{value!r} is not known", f"Choose from {', '.join(choices)}")


def check_count(option: str, value: int, least: int = 1) -> None:
    if value < least:
        raise InputError(option, f"it is {value}", f"Give {least} or more")
