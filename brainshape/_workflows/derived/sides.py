"""Warning of atlases whose left and right are exchanged."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from ..._collection.catalogue import LABELS, Record
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.remarks import WARNING, Remark
from ..._methods.fusion.sides import Centres, label_centres, mirrored
from .prepared import prepared_labels, prepared_scan


def mirror_warnings(store: Store, atlases: Sequence[Record]) -> list[Remark]:
    """A warning for each of these atlases that is mirrored."""
    return [mirror_remark(scan_id) for scan_id in mirrored_ids(store, atlases)]


def mirrored_ids(store: Store, atlases: Sequence[Record]) -> list[str]:
    centres = {}
    for record in atlases:
        with suppress(InputError):  # a job that needs its labels says that they cannot be read
            if record.labels and not record.information[LABELS].coverage:
                centres[record.id] = _centres(store, record)
    return mirrored(centres, store.catalogue.label_names)


def mirror_remark(scan_id: str, level: str = WARNING) -> Remark:
    text = (
        f"Atlas {scan_id!r} seems to be mirrored: its left labels lie on the right, by their names or beside the other "
        "atlases. Check its header's orientation, and that its sides are not swapped."
    )
    return Remark("mirrored_atlas", text, level)


def _centres(store: Store, record: Record) -> Centres:
    """The centre in LPS of each of an atlas's labels, which is found once and then kept."""
    if (kept := store.derived(name := f"{record.key}-{record.labels}-centres")) is None:
        scan = prepared_scan(store, record)
        kept = dict(zip(("values", "lps"), label_centres(prepared_labels(store, record, scan), scan.grid), strict=True))
        store.keep_derived(name, kept)
    return dict(zip(kept["values"].tolist(), kept["lps"], strict=True))
