"""Arguments that may be a path or an object, and arguments that must be one of a few names."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from difflib import get_close_matches

import numpy as np

from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.image import Image
from ..._core.progress import Progress
from ..._files.cohorts.information import BELONG, read_mask
from ..._files.cohorts.scan_lists import one_or_more
from ..._files.images.checks import check_image
from ..._files.images.formats import ImageLike, read_image, source_name
from ..._methods.preparation.foreground import find_foreground
from .jobs import side_by_side

_LEAST_ON_ANATOMY = 0.5


def as_image(image: ImageLike) -> Image:
    image = read_image(image)
    check_image(image)
    return image


def as_mask(mask: ImageLike | None, image: Image) -> np.ndarray | None:
    """The non-zero voxels, on the image's grid."""
    if mask is None:
        return None
    return read_mask(mask, image).voxels != 0


def as_brain_mask(mask: ImageLike | None, image: Image) -> np.ndarray | None:
    """As `as_mask`, but it must lie on the image's anatomy."""
    if mask is None or (brain := as_mask(mask, image)) is None:
        return None
    source = source_name(mask)
    if not brain.any():
        raise InputError(source, "the mask is empty: every voxel is 0", "Mark the brain with 1, or leave the mask out")
    if brain.all():
        return brain
    if (share := float(find_foreground(image.voxels)[brain].mean())) < _LEAST_ON_ANATOMY:
        raise InputError(source, f"only {share:.0%} of the mask lies on the anatomy in {image.source}", BELONG)
    return brain


def check_choice(option: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(option, f"{value!r} is not known", f"Choose from {', '.join(choices)}")


def check_count(option: str, value: int, least: int = 1) -> None:
    if value < least:
        raise InputError(option, f"it is {value}", f"Give {least} or more")


def as_choices(option: str, values: str | Sequence[str] | None, choices: Sequence[str]) -> list[str]:
    """One or several names, each once. With none, all are meant."""
    chosen = list(dict.fromkeys(one_or_more(values or choices)))
    for value in chosen:
        check_choice(option, value, choices)
    return chosen


def read_pair(first: ImageLike, second: ImageLike, progress: Progress) -> list[Image]:
    return list(side_by_side(lambda image, _: as_image(image), (first, second), progress))


def labels_named(store: Store, label: int | str) -> list[int]:
    """A value as it is, or the values that the collection gives this name."""
    text, names = str(label).strip(), store.catalogue.label_names
    if text.removeprefix("-").isdecimal():
        return [int(text)]
    if values := [value for value, known in names.items() if known.name.casefold() == text.casefold()]:
        return values
    close = " or ".join(map(repr, get_close_matches(text, [known.name for known in names.values()])))
    remedy = f"Try {close}" if close else "Give a value or a name of the collection's labels"
    raise InputError("label", f"the collection has no label named {text!r}", remedy)
