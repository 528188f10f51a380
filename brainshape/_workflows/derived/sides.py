"""Warning of scans that are turned, and so may have left and right exchanged."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._collection.catalogue import Record
from ..._collection.store import Store
from ..._core.image import Image
from ..._core.remarks import CHECK, Remark
from ..._methods.preparation.work_grid import PREPARATION, PreparedScan
from .prepared import stored_anatomy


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


def is_turned(store: Store, record: Record) -> bool:
    """Kept apart from the rest of its anatomy, which is too large to be read for every atlas."""
    if (kept := store.derived(name := f"{record.key}-turned{PREPARATION}")) is None:
        anatomy = stored_anatomy(store, record)
        store.keep_derived(name, kept := {"turned": np.array(bool(anatomy and anatomy.turned))})
    return bool(kept["turned"])
