"""A collection's scans and labels in prepared form, made once and then kept."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from ..._collection.arrays import Arrays
from ..._collection.cache import PairCache
from ..._collection.catalogue import LABELS, Catalogue, Record
from ..._collection.store import Store
from ..._core.grid import Grid, index_map
from ..._core.image import Image
from ..._core.landmarks import Landmarks
from ..._kernels.sampling import sample_affine
from ..._methods.fusion.labels import PreparedLabels, extended, prepare_labels
from ..._methods.fusion.votes import UNREACHED, Annotation, Points
from ..._methods.head.examination import find_anatomy
from ..._methods.preparation.anatomy import Anatomy
from ..._methods.preparation.work_grid import PREPARATION, PreparedScan, prepare
from ..inputs.choices import LABEL_KINDS

_SOME = 5


def prepared_scan(store: Store, record: Record) -> PreparedScan:
    make = partial(_prepared_scan, store, record)
    return make() if _is_seldom_read(record) else store.memory.get(record.key, make)


def _prepared_scan(store: Store, record: Record) -> PreparedScan:
    """Read a scan's prepared form, or else make it from the stored image and masks, and keep it."""
    anatomy = stored_anatomy(store, record)
    if (kept := store.derived(f"{record.key}-scan{PREPARATION}")) is None:
        brain, excluded = (stored_mask(store, record, key) for key in (record.brain, record.excluded))
        scan = replace(prepare(store.image(record), brain, excluded, anatomy), key=record.key)
        keep_prepared_scan(store, record, scan)
        return scan
    voxels = kept["voxels"]
    mask = np.unpackbits(kept["mask"], count=voxels.size).view(bool).reshape(voxels.shape)
    grid, head = Grid(voxels.shape[::-1], kept["index_to_lps"]), bool(kept["head"])
    contrast = anatomy.contrast if anatomy else "unknown"
    return PreparedScan(voxels, mask, grid, record.key, kept.get("ignored"), head, kept["voxel_mm"], anatomy, contrast)


def keep_prepared_scan(store: Store, record: Record, scan: PreparedScan) -> None:
    arrays = {"voxels": scan.voxels, "mask": np.packbits(scan.mask), "index_to_lps": scan.grid.index_to_lps}
    arrays |= {"head": np.array(scan.whole_head), "voxel_mm": np.asarray(scan.voxel_mm)}
    arrays |= {} if scan.ignored is None else {"ignored": scan.ignored}
    store.keep_derived(f"{scan.key}-scan{PREPARATION}", arrays, _is_seldom_read(record))


def _is_seldom_read(record: Record) -> bool:
    """All but the sources are, which are therefore remembered, and stored without the time that deflating costs."""
    return not record.information


def stored_mask(store: Store, record: Record, key: str | None) -> np.ndarray | None:
    return None if (mask := store.mask(record, key)) is None else mask.voxels != 0


def stored_anatomy(store: Store, record: Record) -> Anatomy | None:
    """What was found in a scan when it was added. It is found now, and kept, if an earlier release added it."""

    def examined() -> list[Anatomy | None]:
        anatomy = find_anatomy(store.image(record), stored_mask(store, record, record.excluded))
        keep_anatomy(store, record, anatomy)
        return [anatomy]

    if (kept := store.derived(_anatomy_name(record))) is None:
        return (examined() if store.writable else store.unkept.get(_anatomy_name(record), examined))[0]
    return _anatomy_from(kept)


def keep_anatomy(store: Store, record: Record, anatomy: Anatomy | None) -> None:
    store.keep_derived(_anatomy_name(record), _as_arrays(anatomy), _is_seldom_read(record))


def cached_anatomy(cache: PairCache, image: Image, key: str) -> Anatomy | None:
    """What is found in a scan outside the collection, whose content has this key. A rerun need not look again."""
    if (kept := cache.get(name := f"{key}-anatomy{PREPARATION}")) is not None:
        return _anatomy_from(kept)
    if anatomy := find_anatomy(image):
        cache.put(name, _as_arrays(anatomy))
    return anatomy


def _as_arrays(anatomy: Anatomy | None) -> Arrays:
    arrays = {one.name: getattr(anatomy, one.name) for one in fields(Anatomy)} if anatomy else {}
    arrays |= {"grid": anatomy.grid.index_to_lps} if anatomy else {}
    return arrays | {"human": np.array(anatomy is not None)}


def _anatomy_from(kept: Arrays) -> Anatomy | None:
    if not kept["human"]:
        return None
    found: dict[str, Any] = {name: one if one.ndim else one.item() for name, one in kept.items() if name != "human"}
    found["grid"] = Grid(kept["shares"].shape[:0:-1], kept["grid"])
    return Anatomy(**found)


def _anatomy_name(record: Record) -> str:
    return f"{replace(record, brain=None).key}-anatomy{PREPARATION}"


def some_sources(
    catalogue: Catalogue, name: str | None = None, among: Callable[[Record], bool] = lambda _: True
) -> list[Record]:
    """A few scans that stand for those with information, or with that of this `name`. If none has any, for all."""
    scans = catalogue.scans.values()
    sources = [record for record in scans if (name in record.information if name else record.information)]
    return sorted(filter(among, sources or ([] if name else scans)), key=lambda record: record.image)[:_SOME]


def prepared_labels(store: Store, record: Record, scan: PreparedScan, name: str = LABELS) -> PreparedLabels:
    kept_as = f"{record.key}-{record.information[name].key}-labels{PREPARATION}"

    def read() -> PreparedLabels:
        if (kept := store.derived(kept_as)) is not None:
            return PreparedLabels(kept["indices"].astype(np.uint16, copy=False), kept["values"])
        labels = prepare_labels(store.labels(record, name), scan.grid)
        narrow = labels.indices.astype(np.min_scalar_type(len(labels.values) - 1))
        store.keep_derived(kept_as, {"indices": narrow, "values": labels.values}, compress=False)
        return labels

    return store.memory.get(kept_as, read)


def own_annotation(
    store: Store, record: Record, scan: PreparedScan, name: str, landmark_names: Sequence[str] = ()
) -> Annotation:
    """A scan's own information of this name, as a flow takes it."""
    kind = record.information[name].kind
    if kind == "landmarks":
        return Annotation(Points(in_order(store.landmarks(record, name), landmark_names)))
    coverage = store.coverage(record, name)
    if kind in LABEL_KINDS:
        labels = prepared_labels(store, record, scan, name)
        if coverage is None:
            return Annotation(labels)
        covered = on_work_grid(coverage.voxels != 0, coverage.grid, scan.grid) > 0.5
        return Annotation(extended(labels, covered), _steps(covered))
    numbers = store.numbers(record, name)
    known = np.isfinite(numbers.voxels) & (coverage is None or coverage.voxels != 0)
    total = on_work_grid(np.where(known, numbers.voxels, 0), numbers.grid, scan.grid)
    if known.all():
        return Annotation(total)
    # What is not known must not bleed into what is.
    weight = on_work_grid(known, numbers.grid, scan.grid)
    return Annotation(total / np.maximum(weight, np.float32(0.5)), _steps(weight > 0.5))


def _steps(covered: np.ndarray) -> np.ndarray:
    """A source's own hops from a source: 0 where it is covered, and UNREACHED elsewhere."""
    return np.where(covered, 0, UNREACHED).astype(np.uint8)


def in_order(landmarks: Landmarks, names: Sequence[str]) -> np.ndarray:
    """The points of these names, with NaN for those that are missing."""
    by_name = dict(zip(landmarks.names, landmarks.points_lps, strict=True))
    return np.array([by_name.get(name, np.full(3, np.nan)) for name in names])


def on_work_grid(voxels: np.ndarray, grid: Grid, work: Grid) -> np.ndarray:
    return sample_affine(voxels.astype(np.float32), index_map(work, grid), work.shape)
