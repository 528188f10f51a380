"""A scan's contrast among a collection's atlases, and the user's word on it.

`sources` are the few atlases that stand for all, from `some_sources`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from statistics import mode

import numpy as np

from ..._collection.catalogue import LABELS, Record
from ..._collection.store import Store
from ..._methods.preparation.anatomy import CONTRASTS
from ..._methods.preparation.work_grid import PreparedScan
from ..inputs.choices import LABEL_KINDS
from .prepared import prepared_labels, prepared_scan, stored_anatomy


def with_contrast(store: Store, sources: Sequence[Record], scan: PreparedScan, given: str) -> PreparedScan:
    """The scan under the user's word on its contrast. "other" leaves it a contrast that is known to be another."""
    if given == "other" and len({_known(scan.contrast), _usual_contrast(store, sources)} - {"unknown"}) == 2:
        return scan
    return scan if given == "auto" else scan.derived(("as", given), lambda: replace(scan, contrast=given))


def contrast_name(store: Store, sources: Sequence[Record], scan: PreparedScan) -> str:
    """One of the CONTRASTS, or "unknown"."""
    return _usual_contrast(store, sources) if scan.contrast == "same" else _known(scan.contrast)


def shows_lesions(store: Store, sources: Sequence[Record], name: str = LABELS) -> bool:
    """Whether the sources are FLAIRs, or one has a label in its information of this name that lies on lesions."""
    labelled = (one for one in sources if one.information[name].kind in LABEL_KINDS)
    return _usual_contrast(store, sources) == "FLAIR" or any(_labels_lesions(store, one, name) for one in labelled)


def _labels_lesions(store: Store, record: Record, name: str) -> bool:
    """Whether over a tenth of one of an atlas's labels is lesion. A label of a few voxels does not count."""
    if (anatomy := (scan := prepared_scan(store, record)).anatomy) is None:
        return False
    labels = prepared_labels(store, record, scan, name)
    indices = labels.indices.ravel()[scan.inside]
    lesion = anatomy.share("lesion", "damage", on=scan.grid).ravel()[scan.inside] > 0.5
    shares = np.bincount(indices, lesion, len(labels.values)) / (np.bincount(indices, None, len(labels.values)) + 100)
    return bool((shares[labels.values != 0] > 0.1).any())


def _usual_contrast(store: Store, sources: Sequence[Record]) -> str:
    found = (stored_anatomy(store, record) for record in sources)
    return mode([anatomy.contrast if anatomy else "unknown" for anatomy in found] or ["unknown"])


def _known(contrast: str) -> str:
    return contrast if contrast in CONTRASTS else "unknown"
