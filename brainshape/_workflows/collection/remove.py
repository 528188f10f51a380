"""Deleting scans from a collection."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from ..._collection.store import Store
from ..._core.errors import BrainShapeError, Cancelled
from ..._core.progress import Progress, ProgressCallback
from ..._files.cohorts.scan_lists import one_or_more
from ..._files.disk.atomic import writing
from ..._files.disk.paths import PathLike
from ..derived.names import FLOW_MARK
from ..jobs.running import job
from .index_building import erase_unlisted_rows, without_removed
from .stored_correction import LEARNED_FUSION, read_network
from .upgrade import changing


def remove(
    collection: PathLike,
    ids: str | Sequence[str],
    *,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> None:
    """Delete scans from a collection, with all that was derived or learned from them.

    A job that is labelling from the collection keeps its atlases, and their files are deleted when it ends.

    Args:
        collection: The collection's folder.
        ids: One id or several.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        None.

    Raises:
        InputError: If an id is unknown. No scan is removed then.

    Examples:
        >>> brainshape.remove("collection", "atlas8")
        >>> len(brainshape.list_scans("collection"))
        7
    """
    store = Store(collection)
    with job(threads, progress) as bar, changing(store, bar):
        resumed, leaving = store.interrupted_removal(), store.begin_removal(one_or_more(ids))
        scans = {scan_id: record for scan_id, record in store.catalogue.scans.items() if scan_id not in leaving}
        had_labels = any(store.record(scan_id).labels for scan_id in leaving)
        try:
            store.commit(without_removed(store, replace(store.catalogue, scans=scans)))
        except BrainShapeError:
            if not resumed:
                store.end_removal()
            raise
        finish_removal(store, had_labels if had_labels or not resumed else None)


def finish_removal(store: Store, had_labels: bool | None = None) -> None:
    """Once scans have left the catalogue, delete what was learned from them. After a kill, `had_labels` is unknown."""
    if isinstance(read_network(store), str) if had_labels is None else had_labels:
        with writing(store.folder):
            (store.folder / LEARNED_FUSION).unlink(missing_ok=True)
    if not store.is_held:
        store.forget(FLOW_MARK)
        erase_unlisted_rows(store)
        store.end_removal()


def delete_what_was_held(store: Store) -> None:
    """After a job has let a collection go, finish the removals that it held up. It waits for no other change."""

    def give_up(fraction: float, step: str) -> None:
        raise Cancelled

    with suppress(BrainShapeError):
        if store.has_files_to_delete:
            with store.changing(Progress(give_up)):
                store.commit(store.catalogue)
                if store.is_removing:
                    finish_removal(store)
