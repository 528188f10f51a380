"""A collection's folder. Files are named by their content and never rewritten, so only the catalogue changes.

That the catalogue does not list a stored scan proves nothing, since it may be an older one from a backup. So a stored
file is deleted only if it also has a mark in `.pending`, put there by the change that copies it in or lets it go.
"""

from __future__ import annotations

import json
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from .._core.errors import BrainShapeError, InputError
from .._core.image import Image, LabelMap, Volume
from .._core.landmarks import Landmarks
from .._core.progress import Progress
from .._files.disk.atomic import atomic_path, check_output_folder, has_locks, writing
from .._files.disk.outputs import set_aside
from .._files.disk.paths import PathLike, as_path
from .._files.disk.temporary import leftovers, sweep
from .._files.images.formats import read_image, read_labels, write_volume
from .._files.points.landmarks import read_landmarks, write_landmarks
from .arrays import Arrays, read_arrays, write_arrays
from .cache import PairCache
from .catalogue import CATALOGUE, LABELS, Catalogue, Record, read_catalogue, write_catalogue
from .keys import has_key, stored_key
from .memory import Memory
from .records import read_record_file, record_files

T = TypeVar("T")

_LOCK, _REMOVING, _PENDING = ".lock", ".removing", ".pending"
_STORED, _DERIVED = ("volumes", "records"), ("derived", "index")
_FOLDERS = (*_STORED, *_DERIVED, "cache")
OWN_NAMES = (*_FOLDERS, CATALOGUE, "fusion.npz")
_OURS = re.compile(r"[0-9a-f]{32}(\.nii\.gz|\.mrk\.json|\.json|\.rows|\.coarse|[-+].*\.(npz|warps))")
_HELD = "collection"  # claimed in the cache as an entry is, so that a killed job's claim ends with it
_REMEMBERED = 40
_KEYS = re.compile(r"[0-9a-f]{32}")


class Store:
    """A collection as it was when opened. `changing` brings it up to date, and keeps other writers out."""

    def __init__(
        self, folder: PathLike, *, create: bool = False, catalogue: Catalogue | None = None, remember: bool = False
    ) -> None:
        """A task on a cluster is handed the part of the `catalogue` that it needs, and so reads none.

        A job that labels many scans from the same atlases has the store `remember` them in their prepared form.
        """
        self.memory = Memory(_REMEMBERED if remember else 0)
        self.unkept = Memory(_REMEMBERED)  # what is slow to derive, where the folder cannot be written to
        self.folder = as_path(folder)
        self.catalogue = catalogue or (Catalogue() if create and self._is_new() else read_catalogue(self.folder))

    def _is_new(self) -> bool:
        """Whether a collection has yet to be made here. A folder that holds other files is refused."""
        if not self.folder.is_dir():
            return True
        visible = any(not name.startswith(".") for name in os.listdir(self.folder))
        if (self.folder / CATALOGUE).exists():  # asked second, as another process may be making it now
            return False
        if visible:
            raise InputError(self.folder, "it holds other files and is not a collection", "Give a new or empty folder")
        return True

    @property
    def writable(self) -> bool:
        try:
            self.check_writable()
        except BrainShapeError:
            return False
        return True

    def check_writable(self) -> None:
        check_output_folder(self.folder)

    @property
    def changeable(self) -> bool:
        return self.writable and has_locks(_nearest_existing(self.folder))

    def check_changeable(self) -> None:
        self.check_writable()
        if not self.changeable:
            remedy = "Change the collection on a local disk and copy it here, where all other commands can use it"
            raise InputError(self.folder, "its file system has no file locks, which keep two changes apart", remedy)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep every file of the catalogue while a job runs. Other processes' changes are made, but delete nothing."""
        with ExitStack() as claim:
            with suppress(BrainShapeError):  # a collection that is another user's cannot be held
                claim.enter_context(PairCache(self.folder, self.writable).using([_HELD]))
            self.catalogue = read_catalogue(self.folder)
            yield

    @property
    def is_held(self) -> bool:
        return _HELD in PairCache(self.folder, writable=False).claimed()

    @property
    def has_files_to_delete(self) -> bool:
        return self.is_removing or (self.folder / _PENDING).exists()

    @property
    def is_removing(self) -> bool:
        return (self.folder / _REMOVING).exists()

    def consistently(self, read: Callable[[], T]) -> T:
        """Run a job that takes no lock. If another process's change deletes a file that it needs, it starts again."""
        while True:
            try:
                return read()
            except InputError:
                if not self._catch_up():
                    raise
            finally:
                self._catch_up()

    def _catch_up(self) -> bool:
        """Take up any change by another process, and delete what we derived meanwhile from scans that it removed."""
        before, self.catalogue = self.catalogue, read_catalogue(self.folder)
        if gone := _used_keys(before) - _used_keys(self.catalogue):
            for path in (*self.files("derived"), *self.files("cache")):
                if gone.intersection(_KEYS.findall(path.name)):
                    with suppress(OSError):
                        path.unlink()
        return before != self.catalogue

    @contextmanager
    def changing(self, progress: Progress) -> Iterator[None]:
        from filelock import FileLock, Timeout  # slow to import

        self.check_changeable()
        lock, had_folder = FileLock(os.path.realpath(self.folder / _LOCK)), self.folder.exists()
        while not lock.is_locked:
            with writing(self.folder), suppress(Timeout):
                self.folder.mkdir(parents=True, exist_ok=True)
                lock.acquire(timeout=0.25)
            if not lock.is_locked:
                progress.part(0, 0, "Waiting for another process that is changing the collection")
        new = False
        try:
            if new := self._is_new():
                write_catalogue(self.folder, Catalogue())
            self.catalogue = read_catalogue(self.folder)
            yield
        except InputError:
            if new and not self.catalogue.scans:
                self._unmake(had_folder)
            raise
        finally:
            lock.release()

    def _unmake(self, keep_folder: bool) -> None:
        """Delete a collection that was just made, since bad input must not leave an empty one where there was none."""
        for name in (*_FOLDERS, _PENDING):
            shutil.rmtree(self.folder / name, ignore_errors=True)
        with suppress(OSError):
            (self.folder / CATALOGUE).unlink()
            (self.folder / _LOCK).unlink()
            if not keep_folder:
                self.folder.rmdir()

    def commit(self, catalogue: Catalogue) -> None:
        """Make the change, and only then delete what it left unused. Call it while `changing`."""
        records = record_files(catalogue)
        used = _used_keys(catalogue) | records.keys()
        if catalogue != self.catalogue:
            marked = self._mark((_used_keys(self.catalogue) | record_files(self.catalogue).keys()) - used)
            try:
                write_catalogue(self.folder, catalogue)
            except BrainShapeError:
                _delete(marked)
                raise
        self.catalogue = catalogue
        with suppress(BrainShapeError):  # the change is made; the next one tries again
            for key, content in records.items():
                if not (path := self.folder / "records" / f"{key}.json").exists():
                    with atomic_path(path) as partial:
                        partial.write_bytes(content)
        if not self.is_held:
            _delete(self._unused(used))
        held = {path.name[:32] for path in self._unused(used)}  # by a job, or by a viewer on Windows
        _delete(self.folder / _PENDING / key for key in self._marked() - held)
        with suppress(OSError):
            (self.folder / _PENDING).rmdir()
        for name in ("", *_FOLDERS):
            sweep(self.folder / name)

    def _mark(self, keys: Iterable[str]) -> list[Path]:
        """Mark these keys' files as ours to delete if the catalogue does not list them. Returns the marks."""
        marks = [self.folder / _PENDING / key for key in keys]
        with writing(self.folder):
            for mark in marks:
                mark.parent.mkdir(exist_ok=True)
                mark.touch()
        return marks

    def _marked(self) -> set[str]:
        return {path.name for path in (self.folder / _PENDING).glob("*")}

    def _unused(self, used: set[str]) -> list[Path]:
        """The files that may be deleted, given the keys in use. Cached pairs with scans that were never added stay."""
        gone = self._marked() - used
        stored = (
            p for name in (*_STORED, "cache") for p in self.files(name) if gone.intersection(_KEYS.findall(p.name))
        )
        derived = (p for name in _DERIVED for p in self.files(name) if not used.issuperset(_KEYS.findall(p.name)))
        return sorted([*stored, *derived])

    def leftovers(self) -> list[Path]:
        """What interrupted jobs left."""
        partial = [path for name in ("", *_FOLDERS) for path in leftovers(self.folder / name)]
        unused = self._unused(_used_keys(self.catalogue) | record_files(self.catalogue).keys())
        return [*unused, *partial, *self.folder.glob(_REMOVING)]

    def unlisted(self, name: str) -> list[Path]:
        """The files of "volumes" or "records" that the catalogue does not know, and that must be kept. Oldest first."""
        known = _used_keys(self.catalogue) | record_files(self.catalogue).keys() | self._marked()
        paths = [path for path in self.files(name) if path.name[:32] not in known]
        with suppress(OSError):  # another process may be changing the collection
            paths.sort(key=lambda path: (path.stat().st_mtime_ns, path.name))
        return paths

    def recoverable(self) -> dict[Path, Catalogue]:
        """The parts of a newer catalogue whose files are all here."""
        parts = {path: part for path in self.unlisted("records") if (part := read_record_file(path))}
        return {p: part for p, part in parts.items() if all(map(self.has, _used_keys(part)))}

    def recover(self, catalogue: Catalogue, parts: Iterable[Path]) -> None:
        """Commit a catalogue that has taken in these parts."""
        self.commit(catalogue)
        self._mark(path.stem for path in parts)
        self.commit(catalogue)

    def begin_removal(self, ids: Iterable[str]) -> set[str]:
        """Note these ids until `end_removal`, so that a rerun knows them after the catalogue has let them go."""
        noted = self.interrupted_removal()
        leaving = {scan_id if scan_id in noted else self.record(scan_id).id for scan_id in ids}
        with atomic_path(self.folder / _REMOVING) as partial:
            partial.write_text(json.dumps(sorted(leaving)), encoding="ascii")
        return leaving & self.catalogue.scans.keys()

    def interrupted_removal(self) -> set[str]:
        """The ids that a removal took out of the catalogue, and did not live to tidy up after."""
        with suppress(OSError, ValueError, TypeError):
            return set(json.loads((self.folder / _REMOVING).read_bytes())) - self.catalogue.scans.keys()
        return set()

    def end_removal(self) -> None:
        _delete([self.folder / _REMOVING])

    def files(self, name: str) -> list[Path]:
        """The files of one of the collection's folders whose names are of our making."""
        return [path for path in (self.folder / name).glob("[!.]*") if _OURS.fullmatch(path.name)]

    def forget(self, marker: str) -> None:
        """Delete the derived and cached arrays whose names hold this word."""
        _delete(path for path in (*self.files("derived"), *self.files("cache")) if marker in path.name)

    def record(self, scan_id: str) -> Record:
        if scan_id not in self.catalogue.scans:
            raise InputError(self.folder, f"it has no scan {scan_id!r}", "See its ids with `brainshape list`")
        return self.catalogue.scans[scan_id]

    def atlases(self) -> list[Record]:
        """The labelled scans. There must be some."""
        if not (labelled := [record for record in self.catalogue.scans.values() if record.labels]):
            remedy = "Add some from a table with the columns id, image and labels"
            raise InputError(self.folder, "the collection has no labelled scan", remedy)
        return labelled

    def volume_path(self, key: str) -> Path:
        return self.folder / "volumes" / f"{key}.nii.gz"

    def landmarks_path(self, key: str) -> Path:
        return self.folder / "volumes" / f"{key}.mrk.json"

    def has(self, key: str) -> bool:
        return self.volume_path(key).exists() or self.landmarks_path(key).exists()

    def is_sound(self, key: str) -> bool:
        """Whether its file can be read, and holds what was stored."""
        points = self.landmarks_path(key)
        try:
            return has_key(read_landmarks(points) if points.exists() else read_image(self.volume_path(key)), key)
        except InputError:
            return False

    def put(self, content: Volume | Landmarks) -> str:
        """Store a copy, unless there is a sound one, and return its key."""
        if not self.is_sound(key := stored_key(content)):
            if self.has(key):
                self._keep_edited(key)
            else:
                self._mark([key])
            if isinstance(content, Landmarks):
                write_landmarks(content, self.landmarks_path(key))
            else:
                write_volume(content, self.volume_path(key))
        return key

    def _keep_edited(self, key: str) -> None:
        """Set aside a stored file that can be read but is not what its name says: it may be a correction by hand."""
        with suppress(InputError):
            points = self.landmarks_path(key)
            path, read = (points, read_landmarks) if points.exists() else (self.volume_path(key), read_image)
            if not self.is_sound(stored_key(read(path))):  # or it is only a copy of another
                set_aside(self.folder, [path.relative_to(self.folder)])

    def image(self, record: Record) -> Image:
        with self._reading(record):
            return replace(read_image(self.volume_path(record.image)), source=record.id)

    def labels(self, record: Record, name: str = LABELS) -> LabelMap:
        """Labels or a mask. Only the main labels have names."""
        with self._reading(record):
            labels = read_labels(self.volume_path(record.information[name].key))
        return replace(labels, source=record.id, table=self.catalogue.label_names if name == LABELS else {})

    def numbers(self, record: Record, name: str) -> Image:
        with self._reading(record):
            return read_image(self.volume_path(record.information[name].key))

    def landmarks(self, record: Record, name: str) -> Landmarks:
        with self._reading(record):
            return replace(read_landmarks(self.landmarks_path(record.information[name].key)), source=record.id)

    def coverage(self, record: Record, name: str) -> LabelMap | None:
        """Where the information holds, if that is not everywhere."""
        return self.mask(record, record.information[name].coverage)

    def mask(self, record: Record, key: str | None) -> LabelMap | None:
        with self._reading(record):
            return read_labels(self.volume_path(key)) if key else None

    @contextmanager
    def _reading(self, record: Record) -> Iterator[None]:
        """Name the scan, and not its stored file, in an error from reading it."""
        try:
            yield
        except InputError as error:
            cause = f"its copy of scan {record.id!r} cannot be read: {error.cause}"
            raise InputError(self.folder, cause, "Run `brainshape check`, and add it again") from error

    def derived(self, name: str) -> Arrays | None:
        """Arrays kept under a name. The keys in the name say which volumes they go with."""
        return read_arrays(self.folder / "derived" / f"{name}.npz")

    def has_derived(self, name: str) -> bool:
        return (self.folder / "derived" / f"{name}.npz").exists()

    def keep_derived(self, name: str, arrays: Arrays, compress: bool = True) -> None:
        with suppress(BrainShapeError):  # a read-only or full disk only makes the next job slower
            write_arrays(self.folder / "derived" / f"{name}.npz", arrays, compress)


def check_disk_space(folder: Path, needed_bytes: float) -> None:
    if (free := shutil.disk_usage(_nearest_existing(folder)).free) < needed_bytes:
        cause = f"this job needs about {needed_bytes / 1e6:.0f} MB there, and {free / 1e6:.0f} MB are free"
        raise InputError(folder, cause, "Free some disk space and run again")


def _delete(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):  # on Windows a reader may hold it; the next change tries again
            path.unlink()


def _nearest_existing(folder: Path) -> Path:
    return next((parent for parent in (folder, *folder.parents) if os.path.exists(parent)), folder)


def _used_keys(catalogue: Catalogue) -> set[str]:
    keys = {key for record in catalogue.scans.values() for key in record.volumes}
    return keys | {catalogue.index.name} if catalogue.index else keys
