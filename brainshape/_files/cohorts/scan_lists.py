"""The scans that a list of images, folders and tables stands for."""

from __future__ import annotations

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

from ..._core.errors import InputError
from ..._core.image import Image, LabelMap, content_key, looks_like_labels
from ..._core.landmarks import Landmarks
from ..._core.nibabel_sitk import Foreign
from ..._core.remarks import Remark
from ..._core.results import remarks_of
from ..disk.paths import PathLike, escape_undecodable, input_file, known_suffix, visible
from ..images.dicom import dicom_folders, find_series, is_dicom, list_series, series_of
from ..images.formats import ImageLike, image_stem, is_image_path, read_image, source_name
from ..images.nifti import DATA_SUFFIXES, HEADER_SUFFIXES, pair_file
from ..tables.delimited import Row, Table, find_columns, read_table
from .bids import PARTICIPANTS, bids_scans, is_bids

ScanInput: TypeAlias = ImageLike | tuple[ImageLike, ImageLike] | Mapping[str, object]
ScanInputs: TypeAlias = ScanInput | Sequence[ScanInput]

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".txt")
_ROLES = {
    "brain": ("brainmask",),
    "excluded": ("exclusionmask",),
    "id": ("id", "scanid", "subjectid", "participantid", "subject"),
    "image": ("image", "images", "imagepath", "imagefile"),
    "labels": ("labels", "label", "labelmap", "labelspath", "labelpath", "labelfile", "segmentation", "seg"),
}
_INFORMATION = re.compile(r"(labels?|mask|map|probability|landmarks?|coverage)\s*:\s*(.*)", re.IGNORECASE | re.DOTALL)
_PLURALS = {"label": "labels", "landmark": "landmarks"}
_PLAIN = {"coverage": ("coverage", "labels"), "landmarks": ("landmarks", "landmarks")}
_NO_FILE = ("", "-", "na", "n/a", "#n/a", "nan", "none", "null")
_LABEL_STEM = re.compile(r"(.+?)[_.-](seg|dseg|aseg|segmentation|labels?|labelmap|mask)", re.IGNORECASE)
_CHANNEL = re.compile(r"[_.-](t1w?|t2w?|flair|image|img|0000)$", re.IGNORECASE)
_USE_TABLE = "List the scans in a table with the columns id, image and labels"


@dataclass(frozen=True)
class ScanFiles:
    """One scan's files, and the other columns of its table as text. An object in memory may stand for any file.

    Attributes:
        others: The kind and the file of each name of information, apart from the main `labels`.
        coverages: By name, the mask of where that information holds, if not everywhere.
        excluded: A mask of voxels to ignore, such as a lesion's.
        brain: A mask of the brain, in place of the one that is found.
        notes: What was assumed in listing it.
        fault: Why its files cannot be read, where listing them showed that.
    """

    id: str
    image: Any
    labels: Any = None
    columns: dict[str, str] = field(default_factory=dict)
    others: dict[str, tuple[str, Any]] = field(default_factory=dict)
    coverages: dict[str, Any] = field(default_factory=dict)
    excluded: Any = None
    brain: Any = None
    notes: tuple[Remark, ...] = field(default=(), compare=False)
    fault: InputError | None = field(default=None, compare=False)

    @property
    def information(self) -> dict[str, tuple[str, Any]]:
        return ({"labels": ("labels", self.labels)} if self.labels is not None else {}) | self.others


def one_or_more(given: Any) -> list[Any]:
    """An argument that may be one thing or several."""
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping | Foreign)
    return list(given) if several else [given]


def is_one_scan(path: PathLike) -> bool:
    """Whether it is an image or one DICOM series, and not a table or a folder of scans."""
    if not os.path.isdir(path):
        return not known_suffix(path, _TABLE_SUFFIXES)
    if not (series := dicom_folders(Path(path))):
        return False
    if len({one.relative_to(path).parts[:1] for one in series}) > 1:
        return False
    return series == [Path(path)] or not (is_bids(Path(path)) or _images(Path(path)))


def list_scans(inputs: ScanInputs, absolute: bool = False, strict: bool = True) -> list[ScanFiles]:
    """The scans in the order given, each once. No file's voxels are read.

    Unless `strict`, a scan whose file is missing or empty is listed with its `fault`, and labels that
    cannot be found are passed over.
    """
    folder = Path.cwd() if absolute else Path()
    if rows_of_frame := getattr(inputs, "columns", None) is not None and getattr(inputs, "to_dict", None):
        inputs = rows_of_frame("records")
    items = [_header_of(folder / one) if isinstance(one, str | os.PathLike) else one for one in one_or_more(inputs)]
    loose = [path for path in items if isinstance(path, Path) and _is_volume(path)]
    # A wildcard brings label files along with their images. One without its image was named on purpose.
    paired = {scan.image: scan for scan in _pair(loose, [], strict=False)}
    scans: dict[str, ScanFiles] = {}
    series_in = cache(list_series)  # a wildcard names every slice
    for number, path in enumerate(items, 1):
        if isinstance(path, ScanFiles):
            found = [path]
        elif not isinstance(path, Path):
            found = _from_memory(path, number, folder)
        elif os.path.isdir(path):
            found = _from_folder(path, strict)
        elif is_dicom(path):
            series = series_of(path, series_in(path.parent))
            found = [ScanFiles(_id(series.name), series.files[0].path)]
        elif is_image_path(path):
            found = [paired[path]] if path in paired else []
        elif path.name == PARTICIPANTS and is_bids(path.parent):
            found = _from_folder(path.parent)
        else:
            found = _from_table(path, strict)
        for scan in map(_checked, found):
            if strict and scan.fault:
                raise scan.fault
            scans[scan.id] = _joined(
                scans.get(scan.id, scan), scan, path if isinstance(path, Path) else f"input {number}"
            )
    return list(scans.values())


def _checked(scan: ScanFiles) -> ScanFiles:
    """The scan, with a `fault` if its image's file is missing, empty or unreadable."""
    try:
        if isinstance(scan.image, Path) and not scan.fault and not os.path.isdir(scan.image):
            input_file(scan.image)
    except InputError as error:
        return replace(scan, fault=error)
    return scan


def _joined(known: ScanFiles, scan: ScanFiles, source: object) -> ScanFiles:
    """Merge two mentions of one id. They may bring different information, but must agree where they overlap."""
    if _identity(known.image) != _identity(scan.image):
        cause = f"the id {scan.id!r} stands for two different scans, {_shown(known)} and {_shown(scan)}"
        raise InputError(source, cause, "Give each scan its own id, in a table with columns id, image and labels")
    for name in sorted(known.information.keys() & scan.information.keys()):
        if _real_files(known, name) != _real_files(scan, name):
            cause = f"the id {scan.id!r} is listed twice, with different {name!r}"
            raise InputError(source, cause, "List it once, or give the two different names")
    return ScanFiles(
        known.id,
        known.image,
        scan.labels if known.labels is None else known.labels,
        scan.columns | known.columns,
        known.others | scan.others,
        known.coverages | scan.coverages,
        scan.excluded if known.excluded is None else known.excluded,
        scan.brain if known.brain is None else known.brain,
        tuple(dict.fromkeys(known.notes + scan.notes)),
        known.fault or scan.fault,
    )


def _identity(file: object) -> object:
    """A value that is equal for two paths to one file, or for one object in memory."""
    return os.path.realpath(file) if isinstance(file, Path) else id(file)


def _real_files(scan: ScanFiles, name: str) -> list[object]:
    """The kind, file and coverage of the scan's information of this name, in a form that can be compared."""
    kind, file = scan.information[name]
    return [kind, *(_identity(path) for path in (file, scan.coverages.get(name)))]


def _shown(scan: ScanFiles) -> str:
    """Name a scan's image and labels for a message."""
    return " with ".join(source_name(part) for part in (scan.image, scan.labels) if part is not None)


def _from_folder(folder: Path, strict: bool = True) -> list[ScanFiles]:
    if is_bids(folder):
        return [ScanFiles(_id(s.id), s.image, s.labels, s.columns, notes=s.notes) for s in bids_scans(folder)]
    entries = visible(folder)
    subfolders = {path.name.lower(): path for path in entries if path.is_dir()}
    scans = []
    for split in ("", "tr", "ts"):  # the Decathlon and nnU-Net have imagesTr, labelsTr and so on
        images, labels = (_images(subfolders.get(kind + split)) for kind in ("images", "labels"))
        scans += _pair(images if split else _images(folder) + images, labels, strict)
    scans = scans or _from_dicom(folder)
    if not scans:
        tables = [path for path in entries if known_suffix(path, _TABLE_SUFFIXES[:3])]
        remedy = f"Give a table such as {tables[0]}" if tables else "Give the folder that holds the scans themselves"
        raise InputError(folder, "the folder holds no NIfTI, NRRD, MetaImage, MGZ, Analyze or DICOM files", remedy)
    return scans


def _from_dicom(folder: Path) -> list[ScanFiles]:
    """The folder's one series, or else one for each subfolder, named after it."""
    holders = dict.fromkeys(folder.joinpath(*found.relative_to(folder).parts[:1]) for found in dicom_folders(folder))
    scans = []
    for holder in holders:
        try:
            scans.append(ScanFiles(_default_id(holder), find_series(holder).files[0].path))
        except InputError as error:
            scans.append(ScanFiles(_default_id(holder), holder, fault=error))
    return scans


def _default_id(image: Any) -> str:
    """The id of a scan that was given none: its file's or series' name, or else a digest of its voxels."""
    if not isinstance(image, Path):
        name = source_name(image)
        return _id(image_stem(name)) if is_image_path(name) else f"scan-{content_key(read_image(image))[:8]}"
    if os.path.isdir(image):
        return _id(Path(os.path.abspath(image)).name)
    return _id(find_series(image).name if is_dicom(image) else image_stem(image))


def _is_volume(path: Path) -> bool:
    return is_image_path(path) and not os.path.isdir(path) and not is_dicom(path)


def _header_of(path: Path) -> Path:
    """The .hdr of an .img file, so that the pair is listed once. Any other path is returned as it is."""
    is_data = known_suffix(path, DATA_SUFFIXES) and _is_volume(path)
    return pair_file(input_file(path), HEADER_SUFFIXES) if is_data else path


def _images(folder: Path | None) -> list[Path]:
    entries = visible(folder) if folder else []
    return list(dict.fromkeys(_header_of(path) for path in entries if _is_volume(path)))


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
    """The id for a name, as valid Unicode in one spelling: macOS may spell an accented letter as two characters."""
    return unicodedata.normalize("NFC", escape_undecodable(text))


def _from_table(path: Path, strict: bool) -> list[ScanFiles]:
    if not known_suffix(input_file(path), _TABLE_SUFFIXES):
        remedy = "Give an image, a folder of images, or a table saved as CSV or .xlsx"
        raise InputError(path, "it is neither an image nor a table of a known format", remedy)
    if not (table := read_table(path, _ROLES, ["image"])):
        raise InputError(path, "it has no column headed 'image'", "Start it with a line such as id,image,labels")
    if not table.rows:
        raise InputError(path, "the table lists no scans", "Add a row for each scan")
    return _from_rows(path, path.parent, table, strict)


def _from_memory(item: object, number: int, folder: Path) -> list[ScanFiles]:
    """List the scan that an object stands for: an image, an (image, labels) pair, or a mapping like a table's row.

    `number` is its place among the inputs, for messages. Relative paths start from `folder`.
    """
    source = f"input {number}"
    if isinstance(item, tuple | list) and len(item) == 2:
        item = {"image": item[0], "labels": item[1]}
    elif not isinstance(item, Mapping):
        if isinstance(item, LabelMap) or looks_like_labels(read_image(item).voxels):  # type: ignore[arg-type]
            remedy = "Give each scan with its labels, as in [(image, labels)] or [{'image': image, 'labels': labels}]"
            raise InputError(source_name(item), "it looks like a label map, not a scan", remedy)
        item = {"image": item}
    header = [str(key) for key in item]
    if "image" not in (columns := find_columns(header, _ROLES)):
        raise InputError(source, "it has no 'image'", "Give a mapping with the keys id, image and labels")
    return _from_rows(source, folder, Table(header, columns, [Row(1, [_as_cell(value) for value in item.values()])]))


def _as_cell(value: Any) -> Any:
    """Turn a mapping's value into a table's cell: images and landmarks stay, missing values become empty text."""
    if isinstance(value, Image | LabelMap | Landmarks | Foreign):
        return value
    return "" if value is None or str(value) in ("nan", "<NA>", "NaT") else str(value)


def _is_blank(cell: object) -> bool:
    return isinstance(cell, str) and cell.lower() in _NO_FILE


def _has_images(table: Table, columns: Collection[int]) -> bool:
    """Whether any cell of these columns is an image, or is named as one."""
    cells = (row.cells[n] for row in table.rows for n in columns)
    return any(not isinstance(cell, str) or is_image_path(cell) for cell in cells)


def _from_rows(path: object, folder: Path, table: Table, strict: bool = True) -> list[ScanFiles]:
    """List a scan for each row. One whose image cannot be found gets a `fault`. `path` names the table in messages."""
    headed = _information_columns(path, table)
    if not strict and not _has_images(table, headed):
        headed = {}  # a column headed "label" may well hold diagnoses
    if any(table.cell(row, "brain") != "" for row in table.rows) and not _has_images(table, [table.columns["brain"]]):
        # It may only tell whether a scan has a mask, and is then a column like any other.
        table = replace(table, columns={role: n for role, n in table.columns.items() if role != "brain"})
    taken = {*(n for role, n in table.columns.items() if role != "labels"), *headed}
    extras = {n: heading for n, heading in enumerate(table.header) if heading and n not in taken}
    scans, notes = [], remarks_of(table)
    for row in table.rows:
        image, *masks = (table.cell(row, role) for role in ("image", "excluded", "brain"))
        try:
            if isinstance(image, str) and not image:
                raise InputError(path, f"line {row.line} names no image", "Fill in its image, or remove the row")
            image_file = _listed_file(path, folder, row.line, image)
            excluded, brain = (None if _is_blank(one) else _listed_file(path, folder, row.line, one) for one in masks)
        except InputError as error:
            name = image_stem(image) if isinstance(image, str) and is_image_path(image) else f"line {row.line}"
            scans.append(ScanFiles(_id(table.cell(row, "id") or name), folder / str(image), fault=error))
            continue
        try:
            others, coverages = _information(path, folder, row, headed)
        except InputError:
            if strict:
                raise
            others, coverages = {}, {}
        labels = others.pop("labels")[1] if "labels" in others else None
        columns = {heading: str(row.cells[n]) for n, heading in extras.items()}
        scan_id = _id(table.cell(row, "id") or _default_id(image_file))
        scans.append(ScanFiles(scan_id, image_file, labels, columns, others, coverages, excluded, brain, notes))
    return scans


def _information_columns(path: object, table: Table) -> dict[int, tuple[str, str]]:
    """The kind, or "coverage", and the name of each column that lists files of information."""
    headed: dict[int, tuple[str, str]] = {}
    for n, heading in enumerate(table.header):
        plain = heading.lower().rstrip(": ")
        if plain in _PLAIN:
            kind, name = _PLAIN[plain]
        elif (named := _INFORMATION.fullmatch(heading)) and named[2]:
            kind, name = _PLURALS.get(named[1].lower(), named[1].lower()), _id(named[2])
            name = "labels" if name.lower() == "labels" else name
        elif n == table.columns.get("labels"):
            kind = name = "labels"
        elif named:
            raise InputError(path, f"the column {heading!r} has no name", f"Head it {plain}:NAME")
        else:
            continue
        if name == "labels" and kind not in ("labels", "coverage"):
            raise InputError(path, f"the column {heading!r} takes the name of the main labels", "Choose another name")
        for m, (other_kind, other_name) in headed.items():
            if other_name == name and (other_kind == "coverage") == (kind == "coverage"):
                cause = f"the columns {table.header[m]!r} and {heading!r} have the same name"
                raise InputError(path, cause, "Give each kind of information its own name")
        headed[n] = kind, name
    return headed


def _information(
    path: object, folder: Path, row: Row, headed: dict[int, tuple[str, str]]
) -> tuple[dict[str, tuple[str, Any]], dict[str, Any]]:
    """Find the files that a row lists. Returns, by name, the kind and file of its information, and its coverages."""
    filled = [(*headed[n], row.cells[n]) for n in headed if not _is_blank(row.cells[n])]
    files = [(kind, name, _listed_file(path, folder, row.line, cell)) for kind, name, cell in filled]
    information = {name: (kind, file) for kind, name, file in files if kind != "coverage"}
    coverages = {name: file for kind, name, file in files if kind == "coverage"}
    for name in coverages:
        if name not in information:
            cause = f"line {row.line} has a coverage of {name!r}, but no {name!r}"
            raise InputError(path, cause, "Give both in the same row")
        if information[name][0] == "landmarks":
            cause = f"line {row.line} has a coverage of the landmarks {name!r}"
            raise InputError(path, cause, "Leave it out, and leave unknown landmarks unplaced")
    return information, coverages


def _listed_file(table: object, folder: Path, line: int, cell: Any) -> Any:
    """Find the file or DICOM folder that a cell names, allowing for Windows' slashes, ~ and macOS's accents."""
    if not isinstance(cell, str):
        return cell
    slashed = os.path.expanduser(cell.replace("\\", "/"))
    for spelling in (cell, slashed, unicodedata.normalize("NFC", slashed), unicodedata.normalize("NFD", slashed)):
        if os.path.isfile(file := folder / spelling) or (os.path.isdir(file) and dicom_folders(file)):
            return file
    missing = folder / slashed
    fault = "is a folder without DICOM files" if os.path.isdir(missing) else "does not exist"
    cause = f"line {line} names {missing}, which {fault}"
    if not isinstance(table, Path):
        raise InputError(missing, f"{table} names it, but it {fault}", "Correct the path")
    raise InputError(table, cause, "Correct the path, which is relative to the table's folder")
