"""Warning of atlases whose left and right are exchanged, and of scans in which they may be."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..._collection.catalogue import LABELS, Record
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.image import Image
from ..._core.remarks import CHECK, WARNING, Remark
from ..._methods.fusion.sides import Centres, label_centres, mirrored
from ..._methods.preparation.work_grid import PREPARATION, PreparedScan
from .prepared import prepared_labels, prepared_scan, stored_anatomy


def mirror_warnings(store: Store, atlases: Sequence[Record]) -> list[Remark]:
    return list(side_remarks(store, atlases).values())


def side_remarks(store: Store, atlases: Sequence[Record]) -> dict[str, Remark]:
    """By id, a warning for each of these atlases that is mirrored, or is turned and so may be."""
    centres, remarks = {}, {}
    for record in atlases:
        with suppress(InputError):  # a job that needs its labels says that they cannot be read
            if record.labels and _is_turned(store, record):
                remarks[record.id] = turned_remark(f"Atlas {record.id!r}", WARNING)
            elif record.labels and not record.information[LABELS].coverage:
                centres[record.id] = _centres(store, record)
    for scan_id in mirrored(centres, store.catalogue.label_names):
        text = (
            f"Atlas {scan_id!r} seems to be mirrored: its left labels lie on the right, by their names or beside the "
            "other atlases. Check its header's orientation, and that its sides are not swapped."
        )
        remarks[scan_id] = Remark("mirrored_atlas", text)
    return remarks


def turned_remark(subject: str, level: str = CHECK) -> Remark:
    text = (
        f"{subject} is turned: its header gives a wrong orientation. It was taken the right way up, but left and right "
        "cannot be verified. Convert it again from the scanner's files."
    )
    return Remark("head_turned", text, level)


def turned_among(images: Sequence[Image], scans: Sequence[PreparedScan]) -> list[Remark]:
    """A remark for each of these images whose prepared scan is turned."""
    pairs = zip(images, scans, strict=True)
    return [turned_remark(image.source) for image, scan in pairs if scan.anatomy and scan.anatomy.turned]


def _is_turned(store: Store, record: Record) -> bool:
    """Kept apart from the rest of its anatomy, which is too large to be read for every atlas."""
    if (kept := store.derived(name := f"{record.key}-turned{PREPARATION}")) is None:
        anatomy = stored_anatomy(store, record)
        store.keep_derived(name, kept := {"turned": np.array(bool(anatomy and anatomy.turned))})
    return bool(kept["turned"])


def _centres(store: Store, record: Record) -> Centres:
    """The centre in LPS of each of an atlas's labels, which is found once and then kept."""
    if (kept := store.derived(name := f"{record.key}-{record.labels}-centres")) is None:
        scan = prepared_scan(store, record)
        kept = dict(zip(("values", "lps"), label_centres(prepared_labels(store, record, scan), scan.grid), strict=True))
        store.keep_derived(name, kept)
    return dict(zip(kept["values"].tolist(), kept["lps"], strict=True))
