"""Choosing a collection's reference space and codebook anew."""

from __future__ import annotations

from dataclasses import replace

from ..._collection.store import Store
from ..._core.progress import ProgressCallback
from ..._files.disk.paths import PathLike
from ..derived.heads import with_heads
from ..jobs.executors import executor
from ..jobs.running import job
from .index_building import indexed
from .upgrade import changing


def reindex(
    collection: PathLike,
    *,
    scheduler: str | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> None:
    """Choose the search index's reference space and codebook anew, and rebuild it from the stored scans.

    Args:
        collection: The collection's folder.
        scheduler: The address of a Dask scheduler, whose workers must see the collection.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        None.

    Raises:
        InputError: If the folder is no collection, or cannot be written to.

    Examples:
        >>> _ = brainshape.add("pair", ["cohort/atlas1.nii.gz", "cohort/target.nii.gz"])
        >>> brainshape.reindex("pair")
    """
    store = Store(collection)
    with job(threads, progress) as bar, executor(scheduler, store.folder, bar) as run, changing(store, bar):
        catalogue = with_heads(store, replace(store.catalogue, index=None), store.catalogue.scans, bar.part(0, 0))
        store.commit(indexed(store, catalogue, bar, run))
