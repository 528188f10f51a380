"""Scans and masks, which may be paths or objects, and arguments that name labels or several choices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from ..._core.errors import InputError
from ..._core.image import Image, Label
from ..._core.progress import Progress
from ..._core.remarks import CHECK, Remark
from ..._files.cohorts.information import BELONG, read_mask
from ..._files.cohorts.scan_lists import one_or_more, one_scan
from ..._files.images.checks import check_image
from ..._files.images.formats import ImageLike, read_image
from ..._methods.preparation.foreground import find_foreground
from ..._methods.preparation.stored_values import mended
from ..jobs.running import side_by_side
from .choices import check_choice

_LEAST_ON_ANATOMY = 0.5
_MOST_EXCLUDED, _SMALL_BRAIN_MM3 = 1 / 3, 600_000


def as_scan(given: ImageLike) -> Image:
    """As `as_image`, but of a folder with one visit's several DICOM series it takes the best."""
    chosen, notes = one_scan(given)
    image = as_image(chosen)
    return replace(image, notes=(*image.notes, *notes)) if notes else image


def as_image(image: ImageLike) -> Image:
    image = read_image(image)
    check_image(image)
    return image


class Mask(NamedTuple):
    """A user's mask on an image's grid, or None if there is none.

    Its `notes` say what was assumed in reading it, and its `doubts` are reasons to check the result.
    """

    voxels: np.ndarray | None = None
    notes: tuple[Remark, ...] = ()
    doubts: tuple[Remark, ...] = ()


def as_exclusion(mask: ImageLike | None, image: Image) -> Mask:
    """Read a mask of voxels to ignore. One that covers much of the anatomy is doubted: it may mark what to keep."""
    if mask is None:
        return Mask()
    read = read_mask(mask, image)
    excluded = read.voxels != 0
    anatomy = find_foreground(image.voxels) if excluded.any() else excluded
    covered = int(np.count_nonzero(anatomy & excluded))
    share = covered / max(int(np.count_nonzero(anatomy)), 1)
    # In a head with a neck, the brain is a small share.
    brain_sized = share > _MOST_EXCLUDED / 2 and covered * image.grid.voxel_volume_mm3 > _SMALL_BRAIN_MM3
    doubt = (
        f"{read.source}: this exclusion mask covers {share:.0%} of the anatomy in {image.source}, all of which is "
        "ignored. It should mark only what to leave out, such as a lesion, and not the brain."
    )
    too_large = share > _MOST_EXCLUDED or brain_sized
    return Mask(excluded, read.notes, (Remark("large_exclusion", doubt, CHECK),) if too_large else ())


def as_brain_mask(mask: ImageLike | None, image: Image) -> Mask:
    """Read a mask of the brain, which must lie on the image's anatomy."""
    if mask is None:
        return Mask()
    read = read_mask(mask, image)
    if not (brain := read.voxels != 0).any():
        remedy = "Mark the brain with 1, or leave the mask out"
        raise InputError(read.source, "the mask is empty: every voxel is 0", remedy)
    if not brain.all() and (share := find_foreground(mended(image.voxels)[0])[brain].mean()) < _LEAST_ON_ANATOMY:
        raise InputError(read.source, f"only {share:.0%} of the mask lies on the anatomy in {image.source}", BELONG)
    return Mask(brain, read.notes)


def as_choices(option: str, values: str | Sequence[str] | None, choices: Sequence[str]) -> list[str]:
    """Check an option that takes one or several names, and list each once. With none, all are meant."""
    chosen = list(dict.fromkeys(one_or_more(values or choices)))
    for value in chosen:
        check_choice(option, value, choices)
    return chosen


def read_pair(first: ImageLike, second: ImageLike, progress: Progress) -> list[Image]:
    return list(side_by_side(lambda image, _: as_image(image), (first, second), progress))


def labels_named(names: Mapping[int, Label], label: int | str) -> list[int]:
    """The label values that a user means: a number as it is, or those that the collection gives this name."""
    text = str(label).strip()
    if text.removeprefix("-").isdecimal():
        return [int(text)]
    if values := [value for value, known in names.items() if known.name.casefold() == text.casefold()]:
        return values
    close = " or ".join(map(repr, get_close_matches(text, [known.name for known in names.values()])))
    remedy = f"Try {close}" if close else "Give a value or a name of the collection's labels"
    raise InputError("label", f"the collection has no label named {text!r}", remedy)
