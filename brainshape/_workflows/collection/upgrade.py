"""Bringing a collection up to date, after an earlier release or an older catalogue."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from ..._collection.records import merged
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.progress import Progress
from ..._core.remarks import Remark
from ..._methods.fusion.correction import Network
from ..derived.heads import is_outdated, with_heads
from .index_building import indexed
from .stored_correction import read_network, write_network


@contextmanager
def changing(store: Store, progress: Progress) -> Iterator[list[Remark]]:
    """`Store.changing`, once any scans that the catalogue has lost are back in it. It yields a warning if any were."""
    with store.changing(progress):
        warnings = _recover(store, progress)
        _keep_learned_fusion(store)
        yield warnings


def upgrade(store: Store, progress: Progress) -> list[Remark]:
    """For a job that only reads: recover scans, and find the brain again in heads whose masks an older method made."""
    warnings = []
    if any(map(is_outdated, store.catalogue.scans.values())):
        text = (
            "An older BrainShape found the brains of this collection's whole heads, and may have included scalp. "
            "Run `brainshape reindex` where the collection can be written to."
        )
        warnings.append(Remark("collection_outdated", text))
    if store.recoverable():
        text = (
            "The collection's catalogue is older than its files, and lacks some scans. "
            "Run `brainshape check` where the collection can be written to."
        )
        warnings.append(Remark("collection_outdated", text))
    if not warnings or not store.changeable:
        return warnings
    waiting = progress.part(0, 0, "Updating the collection")
    with changing(store, waiting) as warnings:
        if any(map(is_outdated, store.catalogue.scans.values())):
            store.commit(indexed(store, with_heads(store, store.catalogue, (), waiting), waiting))
    return warnings


def _recover(store: Store, progress: Progress) -> list[Remark]:
    """Put back the scans whose record files are newer than the catalogue. Returns a warning that names them."""
    if not (parts := store.recoverable()):
        return []
    before, catalogue = store.catalogue.scans, merged(store.catalogue, parts.values(), store.has)
    for attempt in (catalogue, replace(catalogue, index=None)):  # the older index may be gone
        with suppress(InputError):  # and so may scans that the older catalogue lists, which `check` then names
            catalogue = indexed(store, attempt, progress.part(0, 0, "Recovering scans"))
            break
    else:
        catalogue = replace(catalogue, index=store.catalogue.index)
    store.recover(catalogue, parts)
    ids = [scan_id for scan_id, record in catalogue.scans.items() if before.get(scan_id) != record]
    what = ", ".join(ids) or "the label names"
    return [Remark("scans_recovered", f"Recovered {what}, which the collection's files had and its catalogue lacked.")]


def _keep_learned_fusion(store: Store) -> None:
    """Before masks are found again, give a current correction the digest that does not depend on them."""
    outdated = any(record.labels and is_outdated(record) for record in store.catalogue.scans.values())
    if outdated and isinstance(network := read_network(store), Network):
        write_network(store, network)
