"""A collection's scans and labels in prepared form, made once and then kept."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._collection.catalogue import Record
from .._collection.store import Store
from .._core.grid import Grid
from .._methods.fusion.atlas import PreparedLabels, prepare_labels
from .._methods.prepare import PREPARATION, PreparedScan, prepare


def prepared_scan(store: Store, record: Record) -> PreparedScan:
    if (kept := store.derived(f"{record.image}-scan{PREPARATION}")) is None:
        scan = replace(prepare(store.image(record)), key=record.image)
        keep_prepared_scan(store, scan)
        return scan
    voxels = kept["voxels"]
    mask = np.unpackbits(kept["mask"], count=voxels.size).view(bool).reshape(voxels.shape)
    return PreparedScan(voxels, mask, Grid(voxels.shape[::-1], kept["index_to_lps"]), record.image)


def keep_prepared_scan(store: Store, scan: PreparedScan) -> None:
    arrays = {"voxels": scan.voxels, "mask": np.packbits(scan.mask), "index_to_lps": scan.grid.index_to_lps}
    store.keep_derived(f"{scan.key}-scan{PREPARATION}", arrays)


def prepared_labels(store: Store, record: Record, scan: PreparedScan) -> PreparedLabels:
    name = f"{record.image}-{record.labels}-labels{PREPARATION}"
    if (kept := store.derived(name)) is not None:
        return PreparedLabels(kept["indices"], kept["values"])
    labels = prepare_labels(store.labels(record), scan.grid)
    store.keep_derived(name, {"indices": labels.indices, "values": labels.values})
    return labels
