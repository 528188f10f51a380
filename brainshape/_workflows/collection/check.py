"""Verifying a collection, and mending what can be derived."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ..._collection.arrays import read_arrays
from ..._collection.cache import PairCache
from ..._collection.catalogue import CATALOGUE, Record
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import Remark
from ..._core.results import Result, Table
from ..._files.disk.atomic import writing
from ..._files.disk.paths import PathLike
from ..derived.mapped_warps import erase_damaged
from ..derived.search_index import SearchIndex
from ..jobs.running import job, side_by_side
from .index_building import erase_unlisted_rows, indexed
from .remove import finish_removal
from .stored_correction import DAMAGED, LEARNED_FUSION, read_network
from .upgrade import changing


@dataclass(frozen=True)
class Finding:
    """A fault. `path` is relative to the collection, and `remedy` is what was done or else what to do."""

    path: str
    cause: str
    remedy: str
    mended: bool


@dataclass(frozen=True)
class Health(Result):
    """The result of `check`.

    Attributes:
        scans: How many were verified.
        lost: The ids of those with a missing or damaged file, which only adding them again mends.
    """

    scans: int
    lost: tuple[str, ...]
    findings: Table[Finding]
    warnings: tuple[Remark, ...]


def check(collection: PathLike, *, threads: int | None = None, progress: ProgressCallback | None = None) -> Health:
    """Read every file of a collection, rebuild or delete what is damaged and can be derived, and name what is lost.

    A collection that cannot be written to is only reported on.

    Args:
        collection: The collection's folder.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        What was found, and which scans have lost a file.

    Raises:
        InputError: If the folder is no collection, or its catalogue cannot be read.

    Examples:
        >>> brainshape.check("collection").lost
        ()
    """
    store = Store(collection)
    writable = store.changeable
    with job(threads, progress) as bar, ExitStack() as locked:
        recovered = locked.enter_context(changing(store, bar)) if writable else []
        lost = _lost(store, bar.part(0, 0.5, "Verifying the scans"))
        findings = [finding for some in lost.values() for finding in some]
        findings += _damaged_arrays(store, writable, bar.part(0.5, 0.7, "Verifying what was derived"))
        # If it is the catalogue that is wrong, a file that seems unused may be the one that seems lost.
        mend = writable and not lost and not store.is_held
        later = "Run `brainshape check` again " + (
            "once nothing is lost and no job runs" if writable else "where it can write"
        )
        faults = [*_leftovers(store), *_index_faults(store, mend, bar.part(0.7, 1, "Verifying the index"))]
        if mend:
            store.commit(store.catalogue)
            erase_unlisted_rows(store)
            if store.interrupted_removal():
                finish_removal(store)
            store.end_removal()
            PairCache(store.folder, writable).claimed()
        findings += [
            Finding(_within(store, path), cause, done if mend else later, mend) for path, cause, done in faults
        ]
        findings += [Finding(CATALOGUE, "it was out of date", note.removesuffix("."), True) for note in recovered]
        findings += _unlisted(store, later)
        unfit = read_network(store)
    read_only = Remark("read_only", "The collection cannot be written to or locked, so nothing was mended.")
    warnings = [] if writable else [read_only]
    if isinstance(unfit, str) and unfit != DAMAGED:
        warnings.append(Remark("correction_unused", f"The learned correction {unfit}, and is not used."))
    return Health(len(store.catalogue.scans), tuple(lost), Table(findings, Finding), tuple(warnings))


def _within(store: Store, path: Path) -> str:
    return path.relative_to(store.folder).as_posix()


def _lost(store: Store, progress: Progress) -> dict[str, list[Finding]]:
    """Read every stored file, and give those that are missing or damaged by their scan's id."""

    def verify(record: Record, _: Progress) -> list[Finding]:
        names = {item.key: repr(name) for name, item in record.information.items()} | {record.image: "image"}
        points = {item.key for item in record.information.values() if item.kind == "landmarks"}
        return [
            Finding(
                _within(store, store.landmarks_path(key) if key in points else store.volume_path(key)),
                f"the {names.get(key, 'mask')} of scan {record.id!r} is {'damaged' if store.has(key) else 'missing'}",
                f"Add the scan again as before (it came from {record.source}), or remove it",
                mended=False,
            )
            for key in sorted(record.volumes)
            if not store.is_sound(key)
        ]

    records = list(store.catalogue.scans.values())
    return {r.id: found for r, found in zip(records, side_by_side(verify, records, progress), strict=True) if found}


def _damaged_arrays(store: Store, delete: bool, progress: Progress) -> Iterator[Finding]:
    """Find the derived, cached and learned files that cannot be read, and `delete` them if asked."""
    paths = sorted(path for name in ("derived", "cache") for path in store.files(name))
    # Another job may trim the cache meanwhile.
    damaged = {p: "It is made again when needed" for p, _ in progress.each(paths) if not read_arrays(p) and p.exists()}
    if read_network(store) == DAMAGED:
        damaged[store.folder / LEARNED_FUSION] = "Run `brainshape learn fusion` again"
    for path, remedy in damaged.items():
        if delete:
            with writing(path):
                path.unlink(missing_ok=True)
        yield Finding(
            _within(store, path), "it is damaged", f"Deleted. {remedy}" if delete else "It is ignored", delete
        )


def _unlisted(store: Store, later: str) -> Iterator[Finding]:
    """Find the records and volumes that the catalogue does not list. `later` is the remedy for a record."""
    records = store.recoverable()
    waiting = {key for part in records.values() for record in part.scans.values() for key in record.volumes}
    for path in records:
        yield Finding(_within(store, path), "the catalogue is older than this entry, and lacks it", later, False)
    for path in store.unlisted("volumes"):
        if path.name[:32] not in waiting:
            remedy = "It was kept. Add it again under an id of your own, or delete it"
            yield Finding(_within(store, path), "no scan in the catalogue has this file", remedy, False)


def _leftovers(store: Store) -> list[tuple[Path, str, str]]:
    return [(path, "an interrupted job left it", "Deleted") for path in store.leftovers()]


def _index_faults(store: Store, mend: bool, progress: Progress) -> list[tuple[Path, str, str]]:
    """For each fault: the file, the cause, and how it is mended."""
    catalogue, faults = store.catalogue, []
    images = {record.image for record in catalogue.scans.values()}
    if catalogue.index is None:
        if images and mend:
            store.commit(indexed(store, catalogue, progress))
        return [(store.folder / "index", "there is no index", "Rebuilt")] if images else []
    index = SearchIndex(store, catalogue)
    listed = {key: number for key, number in index.record.rows.items() if key in images}
    sound = {key: n for (key, n), _ in progress.part(0, 0.3).each(list(listed.items())) if index.file.is_sound(n, key)}
    if spare := index.file.spare(listed.values()):
        faults.append((index.file.path, f"an interrupted job left {len(spare)} rows in it", "Erased"))
    if stale := not index.coarse.agrees(index.file):
        faults.append((index.coarse.path, "it differs from the full rows", "Rebuilt"))
    # The anchor's row is all that ties the reference space to a scan.
    anchored = index.record.anchor in sound
    if broken := len(sound) < len(images) or not anchored:
        cause = f"{len(images) - len(sound)} of its {len(images)} rows are damaged or missing"
        faults.append((index.file.path, cause, "Rebuilt" if anchored else "Rebuilt, with a new reference"))
    if mend and (stale or broken):
        with writing(index.coarse.path):
            index.coarse.path.unlink(missing_ok=True)
        kept = replace(index.record, rows=sound) if anchored else None
        store.commit(indexed(store, replace(catalogue, index=kept), progress.part(0.3, 1)))
    elif mend:  # it is only a copy, and an earlier release kept none
        with suppress(InputError):
            erase_damaged(index.warp_file)
            index.map_warps()
    return faults
