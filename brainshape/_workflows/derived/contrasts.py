"""A scan's contrast among a collection's atlases, and the user's word on it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from statistics import mode

import numpy as np

from ..._collection.catalogue import LABELS, Record
from ..._collection.store import Store
from ..._methods.preparation.anatomy import CONTRASTS
from ..._methods.preparation.work_grid import PreparedScan
from ..inputs.choices import LABEL_KINDS
from .prepared import prepared_labels, prepared_scan, some_sources


def with_contrast(store: Store, scan: PreparedScan, given: str) -> PreparedScan:
    """The scan under the user's word on its contrast. "other" leaves it a contrast that was found and is another."""
    if given == "auto" or (given == "other" and _known(scan.contrast) not in ("unknown", _usual_contrast(store))):
        return scan
    return scan.derived(("as", given), lambda: replace(scan, contrast=given))


def stored_scan(store: Store, record: Record, given: str, name: str = LABELS) -> PreparedScan:
    """One of the collection's scans. The user's word on the contrast is not said of the sources of this `name`."""
    return with_contrast(store, prepared_scan(store, record), "auto" if name in record.information else given)


def contrast_name(store: Store, scan: PreparedScan) -> str:
    """One of the CONTRASTS, or "unknown"."""
    return _usual_contrast(store) if scan.contrast == "same" else _known(scan.contrast)


def shows_lesions(store: Store, name: str = LABELS) -> bool:
    """Whether the sources of this information are FLAIRs, or have a label that lies on lesions."""
    return any(
        scan.contrast == "FLAIR"
        or (record.information[name].kind in LABEL_KINDS and _labels_lesions(store, record, name))
        for record, scan in _sources(store, name)
    )


def _labels_lesions(store: Store, record: Record, name: str) -> bool:
    """Whether one of an atlas's labels holds most of its lesions, and is for a good part lesion itself."""
    if (anatomy := (scan := prepared_scan(store, record)).anatomy) is None:
        return False
    labels = prepared_labels(store, record, scan, name)
    indices, lesion = labels.indices.ravel()[scan.inside], anatomy.share("lesion", on=scan.grid).ravel()[scan.inside]
    shares = np.bincount(indices, lesion, len(labels.values)) / (np.bincount(indices, None, len(labels.values)) + 100)
    return bool((shares[labels.values != 0] > 0.25).any())


def _usual_contrast(store: Store) -> str:
    return mode([scan.contrast for _, scan in _sources(store)] or ["unknown"])


def _sources(store: Store, name: str | None = None) -> Iterator[tuple[Record, PreparedScan]]:
    return ((record, prepared_scan(store, record)) for record in some_sources(store.catalogue, name))


def _known(contrast: str) -> str:
    return contrast if contrast in CONTRASTS else "unknown"
