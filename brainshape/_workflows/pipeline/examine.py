"""The first stage: what a scan is, and the form in which the others work on it."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._collection.cache import PairCache
from ..._collection.catalogue import GIVEN, LABELS, Record
from ..._collection.store import Store
from ..._core.image import Image
from ..._core.progress import Progress
from ..._core.remarks import Remark
from ..._methods.preparation.stored_values import mended
from ..._methods.preparation.work_grid import PreparedScan
from ..derived.contrasts import contrast_name, with_contrast
from ..derived.heads import prepared_like
from ..derived.names import digest
from ..derived.prepared import prepared_scan, some_sources, stored_mask
from ..inputs.arguments import Mask
from .job import LabellingJob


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
        scan: On its work grid, with any human anatomy that was found. A head is stripped unless the atlases are heads.
        contrast: As it is reported: its name, or "unknown".
        masks: The user's, on the image's grid.
        remarks: What was assumed in reading it, and what was done to it.
        record: Its entry in the collection, if it is labelled as one of the collection's own scans.
    """

    image: Image
    scan: PreparedScan
    contrast: str
    masks: Masks
    remarks: tuple[Remark, ...] = ()
    record: Record | None = None


def examine(
    store: Store,
    image: Image,
    progress: Progress,
    masks: Masks = NO_MASKS,
    contrast: str = "auto",
    cache: PairCache | None = None,
) -> Examined:
    """Examine a scan that need not be in the collection. The user's word on its `contrast` overrules what is found."""
    excluded, brain = masks
    scan, notes = prepared_like(store, image, excluded.voxels, progress, brain.voxels, contrast, cache)
    sources = some_sources(store.catalogue, LABELS)
    scan = with_contrast(store, sources, scan, contrast)
    remarks = (*excluded.doubts, *image.notes, *excluded.notes, *brain.notes, *mended(image.voxels)[1], *notes)
    return Examined(image, scan, contrast_name(store, sources, scan), masks, remarks)


def examine_stored(store: Store, record: Record, job: LabellingJob | None = None) -> Examined:
    """Take up what `add` found of one of the collection's own scans, under any `job`'s word on the contrast."""
    image, scan = store.image(record), job.scan(record) if job else prepared_scan(store, record)
    brain = stored_mask(store, record, record.brain) if record.stripping == GIVEN else None
    masks = Masks(Mask(stored_mask(store, record, record.excluded)), Mask(brain))
    contrast = contrast_name(store, job.some_sources[job.name] if job else (), scan)
    return Examined(image, scan, contrast, masks, record=record)
