"""The first stage: what a scan is, and the form in which the others work on it."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._collection.catalogue import Record
from ..._collection.store import Store
from ..._core.image import Image
from ..._core.progress import Progress
from ..._core.remarks import Remark
from ..._methods.preparation.work_grid import PreparedScan
from ..derived.heads import Head, prepared_like, stored_head
from ..derived.names import digest
from ..derived.prepared import prepared_scan
from ..inputs.arguments import Mask


class Masks(NamedTuple):
    """The user's overrides: voxels to be ignored, such as a lesion's, and the brain's outline."""

    excluded: Mask = Mask()
    brain: Mask = Mask()

    def digest(self) -> str:
        packed = (b"" if mask.voxels is None else np.packbits(mask.voxels).tobytes() for mask in self)
        return digest([hashlib.sha256(one).hexdigest() for one in packed])


NO_MASKS = Masks()


@dataclass(frozen=True, eq=False)
class Examined:
    """A scan that is to be labelled.

    Attributes:
        image: As it was read. Results lie on its grid.
        scan: On its work grid, and stripped if it is a head and the atlases are not.
        head: None unless it is a whole head.
        masks: The user's, on the image's grid.
        remarks: What was assumed in reading it, and what was done to it.
        record: Its entry in the collection, if it is labelled as one of the collection's own scans.
    """

    image: Image
    scan: PreparedScan
    head: Head | None
    masks: Masks
    remarks: tuple[Remark, ...] = ()
    record: Record | None = None


def examine(
    store: Store, image: Image, progress: Progress, masks: Masks = NO_MASKS, contrast: str = "auto"
) -> Examined:
    """Examine a scan that need not be in the collection."""
    excluded, brain = masks
    subject = prepared_like(store, image, excluded.voxels, progress, brain.voxels, contrast)
    remarks = (*excluded.doubts, *image.notes, *excluded.notes, *brain.notes, *subject.notes)
    return Examined(image, subject.scan, subject.head, masks, remarks)


def examine_stored(store: Store, record: Record) -> Examined:
    """Take up what `add` found of one of the collection's own scans."""
    image, excluded = store.image(record), store.mask(record, record.excluded)
    masks = Masks(Mask(None if excluded is None else excluded.voxels != 0))
    return Examined(image, prepared_scan(store, record), stored_head(store, record, image), masks, record=record)
