"""A collection's folder. Files are named by their content and never rewritten, so only the catalogue changes."""

from __future__ import annotations

import json
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout

from .._core.errors import BrainShapeError, InputError
from .._core.image import Image, LabelMap, Volume
from .._core.landmarks import Landmarks
from .._core.progress import Progress
from .._files.disk.atomic import atomic_path, check_output_folder, leftovers, sweep, writing
from .._files.disk.paths import PathLike
from .._files.images.formats import read_image, read_labels, write_volume
from .._files.points.landmarks import read_landmarks, write_landmarks
from .arrays import Arrays, read_arrays, write_arrays
from .catalogue import CATALOGUE, LABELS, Catalogue, Record, read_catalogue, write_catalogue
from .keys import has_key, stored_key

T = TypeVar("T")

_LOCK, _REMOVING = ".lock", ".removing"
_FOLDERS = ("volumes", "derived", "index", "cache")
_KEYS = re.compile(r"[0-9a-f]{32}")


class Store:
    """A collection as it was when opened. `changing` brings it up to date, and keeps other writers out."""

    def __init__(self, folder: PathLike, *, create: bool = False, catalogue: Catalogue | None = None) -> None:
        """A task on a cluster is handed the part of the `catalogue` that it needs, and so reads none."""
        self.folder = Path(folder)
        self.catalogue = catalogue or (Catalogue() if create and self._is_new() else read_catalogue(self.folder))

    def _is_new(self) -> bool:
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
            for path in (*self._files("derived"), *self._files("cache")):
                if gone.intersection(_KEYS.findall(path.name)):
                    with suppress(OSError):
                        path.unlink()
        return before != self.catalogue

    @contextmanager
    def changing(self, progress: Progress) -> Iterator[None]:
        self.check_writable()
        lock, had_folder = FileLock(self.folder / _LOCK), self.folder.exists()
        while not lock.is_locked:
            with writing(self.folder), suppress(Timeout):
                self.folder.mkdir(parents=True, exist_ok=True)
                lock.acquire(timeout=0.25)
            if not lock.is_locked:
                progress.part(0, 0, "Waiting for another process that is changing the collection")
        new = not (self.folder / CATALOGUE).exists()
        try:
            if new:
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
        """Bad input must not leave an empty collection where there was none."""
        for name in _FOLDERS:
            shutil.rmtree(self.folder / name, ignore_errors=True)
        with suppress(OSError):
            (self.folder / CATALOGUE).unlink()
            (self.folder / _LOCK).unlink()
            if not keep_folder:
                self.folder.rmdir()

    def commit(self, catalogue: Catalogue) -> None:
        """Make the change, then delete what it left unused. Call it while `changing`."""
        # The cache also holds pairs with scans that were never added. So only now can it be told which are to go.
        gone = _used_keys(self.catalogue) - _used_keys(catalogue)
        _delete(path for path in self._files("cache") if gone.intersection(_KEYS.findall(path.name)))
        if catalogue != self.catalogue:
            write_catalogue(self.folder, catalogue)
        self.catalogue = catalogue
        _delete(self._unused())
        for name in ("", *_FOLDERS):
            sweep(self.folder / name)

    def _unused(self) -> list[Path]:
        used, paths = _used_keys(self.catalogue), (p for name in _FOLDERS if name != "cache" for p in self._files(name))
        return sorted(path for path in paths if not used.issuperset(_KEYS.findall(path.name)))

    def leftovers(self) -> list[Path]:
        """What interrupted jobs left."""
        partial = [path for name in ("", *_FOLDERS) for path in leftovers(self.folder / name)]
        return [*self._unused(), *partial, *self.folder.glob(_REMOVING)]

    def begin_removal(self, ids: Iterable[str]) -> set[str]:
        """Note these ids until `end_removal`, so that a rerun knows them after the catalogue has let them go."""
        noted = []
        with suppress(OSError, ValueError):
            noted = json.loads((self.folder / _REMOVING).read_bytes())
        leaving = {scan_id if scan_id in noted else self.record(scan_id).id for scan_id in ids}
        with atomic_path(self.folder / _REMOVING) as partial:
            partial.write_text(json.dumps(sorted(leaving)), encoding="ascii")
        return leaving & self.catalogue.scans.keys()

    def end_removal(self) -> None:
        _delete([self.folder / _REMOVING])

    def _files(self, name: str) -> list[Path]:
        return list((self.folder / name).glob("[!.]*"))

    def forget(self, marker: str) -> None:
        """Delete the derived and cached arrays whose names hold this word."""
        _delete(path for path in (*self._files("derived"), *self._files("cache")) if marker in path.name)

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
            if isinstance(content, Landmarks):
                write_landmarks(content, self.landmarks_path(key))
            else:
                write_volume(content, self.volume_path(key))
        return key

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

    def keep_derived(self, name: str, arrays: Arrays) -> None:
        with suppress(BrainShapeError):  # a read-only or full disk only makes the next job slower
            write_arrays(self.folder / "derived" / f"{name}.npz", arrays, compress=True)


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
