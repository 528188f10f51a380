"""How a scan looks beside a collection's atlases: its contrast, the user's word on that, and its illness.

`sources` are the few atlases that stand for all, from `some_sources`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from statistics import mode

import numpy as np

from ..._collection.catalogue import LABELS, Record
from ..._collection.store import Store
from ..._core.grid import apply_matrix, index_map, nearest_places
from ..._methods.fusion.labels import PreparedLabels
from ..._methods.preparation.anatomy import CONTRASTS
from ..._methods.preparation.illness import as_if_sound
from ..._methods.preparation.work_grid import PreparedScan
from ..inputs.choices import LABEL_KINDS
from .prepared import prepared_labels, prepared_scan, stored_anatomy

_FILLED, _FEW_MM3 = 0.2, 500


def with_contrast(store: Store, sources: Sequence[Record], scan: PreparedScan, given: str) -> PreparedScan:
    """The scan under the user's word on its contrast. "other" leaves it a contrast that is known to be another."""
    if given == "other" and len({_known(scan.contrast), _usual_contrast(store, sources)} - {"unknown"}) == 2:
        return scan
    return scan if given == "auto" else scan.derived(("as", given), lambda: replace(scan, contrast=given))


def contrast_name(store: Store, sources: Sequence[Record], scan: PreparedScan) -> str:
    """One of the CONTRASTS, or "unknown"."""
    return _usual_contrast(store, sources) if scan.contrast == "same" else _known(scan.contrast)


def compared_scan(store: Store, sources: Sequence[Record], scan: PreparedScan, name: str = LABELS) -> PreparedScan:
    """The scan as if it were sound. But it keeps its lesions or damage if the information of this name labels such."""
    if as_if_sound(scan) is scan:
        return scan
    flair = _usual_contrast(store, sources) == "FLAIR"  # such atlases are full of lesions, labelled or not
    lesions = not flair and not labels_on(store, sources, name, "lesion", "damage")
    damaged = scan.anatomy is not None and bool(scan.anatomy.damage.any())
    return as_if_sound(scan, lesions, damage=damaged and not labels_on(store, sources, name, "damage"))


def labels_on(store: Store, sources: Sequence[Record], name: str, *tissues: str) -> set[int]:
    """The values with which any of these sources labels such tissues."""

    def of_one(record: Record) -> list[int]:
        scan, key = prepared_scan(store, record), (record.information[name].key, tissues)
        return scan.derived(key, lambda: _labels_on(scan, prepared_labels(store, record, scan, name), tissues))

    return {value for one in sources if one.information[name].kind in LABEL_KINDS for value in of_one(one)}


def _labels_on(scan: PreparedScan, labels: PreparedLabels, tissues: Sequence[str]) -> list[int]:
    """The labels that these tissues fill much of, and that hold much of them. One of a few voxels does not count."""
    if (anatomy := scan.anatomy) is None:
        return []
    places = np.argwhere(anatomy.share(*tissues) > 0.5)[:, ::-1]
    index = apply_matrix(index_map(anatomy.grid, scan.grid), places)
    found = labels.indices.take(nearest_places(index.T, scan.mask.shape))
    filled_mm3 = np.bincount(found, None, len(labels.values)) * anatomy.grid.voxel_volume_mm3
    some = labels.indices[::2, ::2, ::2].ravel()
    sizes_mm3 = 8 * np.bincount(some, None, len(labels.values)) * scan.grid.voxel_volume_mm3
    filled = filled_mm3 > _FILLED * np.maximum(sizes_mm3 + _FEW_MM3, filled_mm3.sum())
    return labels.values[filled & (labels.values != 0)].tolist()


def _usual_contrast(store: Store, sources: Sequence[Record]) -> str:
    found = (stored_anatomy(store, record) for record in sources)
    return mode([anatomy.contrast if anatomy else "unknown" for anatomy in found] or ["unknown"])


def _known(contrast: str) -> str:
    return contrast if contrast in CONTRASTS else "unknown"
