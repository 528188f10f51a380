"""Bringing a collection from an earlier release up to date."""

from __future__ import annotations

from ..._collection.store import Store
from ..._core.progress import Progress
from ..._methods.fusion.correction import Network
from ..common.heads import is_outdated, with_heads
from .index_building import indexed
from .stored_correction import read_network, write_network


def upgrade(store: Store, progress: Progress) -> list[str]:
    """Find the brain again in each head whose mask an older method made. Returns a warning if it cannot be stored."""
    if not any(map(is_outdated, store.catalogue.scans.values())):
        return []
    if not store.writable:
        return [
            "An older BrainShape found the brains of this collection's whole heads, and may have included scalp. "
            "Run `brainshape reindex` where the collection can be written to."
        ]
    waiting = progress.part(0, 0, "Updating the collection's brain masks")
    with store.changing(waiting):
        keep_learned_fusion(store)
        store.commit(indexed(store, with_heads(store, store.catalogue, (), waiting), waiting))
    return []


def keep_learned_fusion(store: Store) -> None:
    """Before masks are found again, give a current correction the digest that does not depend on them."""
    outdated = any(record.labels and is_outdated(record) for record in store.catalogue.scans.values())
    if outdated and isinstance(network := read_network(store), Network):
        write_network(store, network)
