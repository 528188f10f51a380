"""Collections as the modules see them: what one holds, and scans of the scene on their way into one."""

from __future__ import annotations

import csv
import functools
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from slicer.i18n import tr as _

from ..._collection.catalogue import CATALOGUE, Catalogue, read_catalogue
from ..._core.errors import InputError
from ..._core.image import Label
from ..._files.disk.paths import PathLike
from ..nodes.geometry import Node
from ..nodes.segmentations import labels_from_node
from ..nodes.volumes import image_from_node
from ..runtime.jobs import Job


def absolute(path: PathLike) -> Path:
    """Make a path absolute and expand ~, since the worker's current folder need not be Slicer's."""
    return Path(os.path.abspath(os.path.expanduser(path)))


def catalogue_of(collection: PathLike) -> Catalogue:
    """What a collection holds, read without the worker. A new or empty folder is an empty collection."""
    folder = absolute(collection)
    try:
        if (folder / CATALOGUE).is_file():
            stat = (folder / CATALOGUE).stat()
            return _cached_catalogue(folder, (stat.st_ino, stat.st_mtime_ns, stat.st_size))
        is_new = not folder.exists() or all(name.startswith(".") for name in os.listdir(folder))
    except OSError as error:
        cause = _("it cannot be opened ({reason})").format(reason=error.strerror)
        raise InputError(folder, cause, _("Choose another folder")) from error
    if not is_new:
        remedy = _("Choose a collection, or an empty folder for a new one")
        raise InputError(folder, _("it holds other files and is not a collection"), remedy)
    return Catalogue()


@functools.lru_cache(4)
def _cached_catalogue(folder: Path, version: object) -> Catalogue:
    """Read a catalogue. `version` identifies its file's state, so that the cache notices a change."""
    return read_catalogue(folder)


def add_arguments(job: Job, scans: Sequence[tuple[str, Node, Node | None]], known: Mapping[int, Label]) -> list[object]:
    """Write (id, volume, labels) of the scene to files. Returns what follows `brainshape add COLLECTION`.

    The `known` labels keep their values, names and colours.
    """
    names, rows = dict(known), []
    for scan_id, volume, labels_node in scans:
        image = image_from_node(volume)
        row: list[object] = [scan_id, job.file(image), ""]
        if labels_node is not None:
            labels = labels_from_node(labels_node, image.grid, names)
            names, row[2] = {**labels.table, **names}, job.file(labels)
        rows.append(row)
    return table_arguments(job, ("id", "image", "labels"), rows, names, known)


def table_arguments(
    job: Job,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    names: Mapping[int, Label],
    known: Mapping[int, Label],
) -> list[object]:
    """Write a table of scans, and one of the label names that are not yet `known`, as `add` takes them."""
    return [_write_csv(job.folder / "scans.csv", header, rows), *name_arguments(job, names, known)]


def name_arguments(job: Job, names: Mapping[int, Label], known: Mapping[int, Label]) -> list[object]:
    """Write the labels that are not yet `known` to a table. Returns the option --label-names, or nothing for none."""
    if new := [(value, label.name, *(label.color or ())) for value, label in names.items() if value not in known]:
        return ["--label-names", _write_csv(job.folder / "names.csv", ("label", "name", "red", "green", "blue"), new)]
    return []


def label_table(rows: Iterable[Mapping]) -> dict[int, Label]:
    """Make a table of labels from a command's JSON rows, which have `label`, `name` and `color`."""
    return {row["label"]: Label(row["name"], tuple(row["color"])) for row in rows}


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> Path:
    # Not `write_table`: no spreadsheet opens these, and its guard against formulas would change a name.
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, quoting=csv.QUOTE_ALL).writerows([header, *rows])
    return path
