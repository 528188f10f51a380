"""The scans that a list of images, folders and tables stands for."""

from __future__ import annotations

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from .._core.errors import InputError
from .images import image_stem, is_image_path
from .paths import PathLike, input_file, known_suffix
from .tables import parse_table
from .text import read_text

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
_ROLES = {
    "id": ("id", "scanid", "subjectid", "participantid", "subject"),
    "image": ("image", "images", "imagepath", "imagefile"),
    "labels": ("labels", "label", "labelmap", "labelspath", "labelpath", "labelfile", "segmentation", "seg"),
}
_NO_FILE = ("", "-", "na", "n/a", "#n/a", "nan", "none", "null")
_LABEL_STEM = re.compile(r"(.+?)[_.-](seg|dseg|aseg|segmentation|labels?|labelmap|mask)", re.IGNORECASE)
_CHANNEL = re.compile(r"[_.-](t1w?|t2w?|flair|image|img|0000)$", re.IGNORECASE)
_USE_TABLE = "List the scans in a table with the columns id, image and labels"


@dataclass(frozen=True)
class ScanFiles:
    """One scan's files, and the other columns of its table as text."""

    id: str
    image: Path
    labels: Path | None = None
    columns: dict[str, str] = field(default_factory=dict)


def list_scans(inputs: Sequence[PathLike]) -> list[ScanFiles]:
    """The scans in the order given, each once. Every file exists, but no image is opened."""
    paths = [Path(path) for path in inputs]
    loose = [input_file(path) for path in paths if is_image_path(path) and not os.path.isdir(path)]
    # A wildcard brings label files along with their images. One without its image was named on purpose.
    paired = {scan.image: scan for scan in _pair(loose, [], strict=False)}
    scans: dict[str, ScanFiles] = {}
    for path in paths:
        if os.path.isdir(path):
            found = _from_folder(path)
        elif is_image_path(path):
            found = [paired[path]] if path in paired else []
        else:
            found = _from_table(path)
        for scan in found:
            known = scans.setdefault(scan.id, scan)
            if _real_files(known) != _real_files(scan):
                cause = f"the id {scan.id!r} stands for two different scans, {_shown(known)} and {_shown(scan)}"
                raise InputError(path, cause, "Give each scan its own id, in a table with columns id, image and labels")
            scans[scan.id] = replace(known, columns=scan.columns | known.columns)
    return list(scans.values())


def _real_files(scan: ScanFiles) -> list[str]:
    return [os.path.realpath(path) for path in (scan.image, scan.labels) if path]


def _shown(scan: ScanFiles) -> str:
    return f"{scan.image} with {scan.labels}" if scan.labels else str(scan.image)


def _from_folder(folder: Path) -> list[ScanFiles]:
    entries = _visible(folder)
    subfolders = {path.name.lower(): path for path in entries if path.is_dir()}
    scans = []
    for split in ("", "tr", "ts"):  # the Decathlon and nnU-Net have imagesTr, labelsTr and so on
        images, labels = (_images(subfolders.get(kind + split)) for kind in ("images", "labels"))
        scans += _pair(images if split else _images(folder) + images, labels, strict=True)
    if not scans:
        tables = [path for path in entries if known_suffix(path, _TABLE_SUFFIXES[:2])]
        remedy = f"Give a table such as {tables[0]}" if tables else "Give the folder that holds the scans themselves"
        raise InputError(folder, "the folder holds no NIfTI, NRRD or MetaImage files", remedy)
    return scans


def _visible(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(folder, f"it cannot be listed ({error.strerror})", "Check its permissions") from error


def _images(folder: Path | None) -> list[Path]:
    entries = _visible(folder) if folder else []
    return [input_file(path) for path in entries if is_image_path(path) and not path.is_dir()]


def _pair(files: list[Path], label_files: list[Path], strict: bool) -> list[ScanFiles]:
    """Match label files to images by name. Unless `strict`, a label file without an image counts as an image."""
    files = list(dict.fromkeys(files))
    named_labels = {path for path in files if _LABEL_STEM.fullmatch(image_stem(path))}
    by_stem, by_subject = defaultdict(list), defaultdict(list)
    for path in files:
        if path not in named_labels:
            by_stem[image_stem(path)].append(path)
            by_subject[_CHANNEL.sub("", image_stem(path))].append(path)
    labels_of: dict[Path, Path] = {}
    for labels in [*sorted(named_labels), *label_files]:
        stem = image_stem(labels)
        stem = named[1] if (named := _LABEL_STEM.fullmatch(stem)) else stem
        images = by_stem.get(stem) or by_subject.get(stem, [])
        images = [image for image in images if image.parent == labels.parent] or images
        if not images and not strict:
            continue
        if len(images) != 1:
            which = f"could belong to {images[0].name} or {images[1].name}" if images else "have no image of their name"
            raise InputError(labels, f"these labels {which}", _USE_TABLE)
        if (other := labels_of.setdefault(images[0], labels)) != labels:
            raise InputError(images[0], f"it has two label files, {other} and {labels}", _USE_TABLE)
    used = set(labels_of.values())
    return [ScanFiles(_id(image_stem(path)), path, labels_of.get(path)) for path in files if path not in used]


def _id(text: str) -> str:
    # macOS may spell an accented letter of a file's name as two characters.
    return unicodedata.normalize("NFC", text)


def _from_table(path: Path) -> list[ScanFiles]:
    if not known_suffix(input_file(path), _TABLE_SUFFIXES):
        remedy = "Give a NIfTI, NRRD or MetaImage file, a folder of them, or a table saved as CSV"
        raise InputError(path, "it is neither an image nor a table of a known format", remedy)
    if not (table := parse_table(path, read_text(path).content, _ROLES, ["image"])):
        raise InputError(path, "it has no column headed 'image'", "Start it with a line such as id,image,labels")
    if not table.rows:
        raise InputError(path, "the table lists no scans", "Add a row for each scan")
    extras = {n: heading for n, heading in enumerate(table.header) if heading and n not in table.columns.values()}
    scans = []
    for row in table.rows:
        image, labels = (table.cell(row, role) for role in ("image", "labels"))
        if not image:
            raise InputError(path, f"line {row.line} names no image", "Fill in its image, or remove the row")
        image_file = _listed_file(path, row.line, image)
        label_file = None if labels.lower() in _NO_FILE else _listed_file(path, row.line, labels)
        columns = {heading: row.cells[n] for n, heading in extras.items()}
        scans.append(ScanFiles(_id(table.cell(row, "id") or image_stem(image_file)), image_file, label_file, columns))
    return scans


def _listed_file(table: Path, line: int, cell: str) -> Path:
    slashed = os.path.expanduser(cell.replace("\\", "/"))
    for spelling in (cell, slashed, unicodedata.normalize("NFC", slashed), unicodedata.normalize("NFD", slashed)):
        if os.path.isfile(table.parent / spelling):
            return table.parent / spelling
    missing = table.parent / slashed
    cause = f"line {line} names {missing}, which {'is a folder' if os.path.isdir(missing) else 'does not exist'}"
    raise InputError(table, cause, "Correct the path, which is relative to the table's folder")
