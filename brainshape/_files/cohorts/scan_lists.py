"""The scans that a list of images, folders and tables stands for."""

from __future__ import annotations

import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

from ..._core.errors import InputError
from ..._core.image import Image, LabelMap, content_key, looks_like_labels
from ..._core.landmarks import Landmarks
from ..._core.nibabel_sitk import Foreign
from ..._core.remarks import Remark
from ..._core.results import remarks_of
from ..disk.paths import PathLike, input_file, known_suffix
from ..images.dicom_series import dicom_folders, find_series, is_dicom, list_series, series_of
from ..images.formats import ImageLike, image_stem, is_image_path, read_image, source_name
from ..tables.delimited import Row, Table, find_columns, read_table
from .bids import is_bids
from .bids_tables import PARTICIPANTS
from .folders import scans_in
from .names import as_id, subject_and_session
from .pairing import header_of, images_in, is_volume, paired
from .scan_files import ScanFiles as ScanFiles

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
_SESSION = {"session": ("session", "sessionid", "visit", "timepoint", "date")}
_INFORMATION = re.compile(r"(labels?|mask|map|probability|landmarks?|coverage)\s*:\s*(.*)", re.IGNORECASE | re.DOTALL)
_PLURALS = {"label": "labels", "landmark": "landmarks"}
_PLAIN = {"coverage": ("coverage", "labels"), "landmarks": ("landmarks", "landmarks")}
_NO_FILE = ("", "-", "na", "n/a", "#n/a", "nan", "none", "null")


def one_or_more(given: Any) -> list[Any]:
    """An argument that may be one thing or several."""
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping | Foreign)
    return list(given) if several else [given]


def is_one_scan(path: PathLike) -> bool:
    """Whether it is an image, or a folder with one visit's DICOM series, and not a table or a folder of scans."""
    if not os.path.isdir(path):
        return not known_suffix(path, _TABLE_SUFFIXES)
    series = dicom_folders(folder := Path(path))
    if len({one.relative_to(path).parts[:1] for one in series}) != 1:
        return False
    if images_in(folder) or is_bids(folder):
        return series == [folder]
    with suppress(InputError):  # reading it says why
        return len(scans_in(folder, strict=False)) == 1
    return True


def one_scan(image: ImageLike) -> tuple[ImageLike, tuple[Remark, ...]]:
    """What stands for one scan. Of a folder with one visit's several DICOM series it is the best, with a note."""
    if isinstance(image, str | os.PathLike) and os.path.isdir(image):
        with suppress(InputError):  # reading it says why
            first, *others = scans_in(Path(image), strict=False)
            if not others and first.notes and is_dicom(first.image):
                return first.image, first.notes
    return image, ()


def list_scans(inputs: ScanInputs, absolute: bool = False, strict: bool = True) -> list[ScanFiles]:
    """The scans in the order given, each once. No file's voxels are read.

    Unless `strict`, a scan whose file is missing or empty is listed with its `fault`, and labels that
    cannot be found are passed over.
    """
    folder = Path.cwd() if absolute else Path()
    if rows_of_frame := getattr(inputs, "columns", None) is not None and getattr(inputs, "to_dict", None):
        inputs = rows_of_frame("records")
    items = [header_of(folder / one) if isinstance(one, str | os.PathLike) else one for one in one_or_more(inputs)]
    loose = [path for path in items if isinstance(path, Path) and is_volume(path)]
    # A wildcard brings label files along with their images. One without its image was named on purpose.
    by_image = {scan.image: scan for scan in paired(loose, [], strict=False)}
    listed: list[tuple[ScanFiles, object]] = []
    series_in = cache(list_series)  # a wildcard names every slice
    for number, path in enumerate(items, 1):
        if isinstance(path, ScanFiles):
            found = [path]
        elif not isinstance(path, Path):
            found = _from_memory(path, number, folder, strict)
        elif os.path.isdir(path):
            found = scans_in(path, strict)
        elif is_dicom(path):
            series = series_of(path, series_in(path.parent))
            found = [ScanFiles(as_id(series.name), series.paths[0])]
        elif is_image_path(path):
            found = [by_image[path]] if path in by_image else []
        elif path.name == PARTICIPANTS and is_bids(path.parent):
            found = scans_in(path.parent, strict)
        else:
            found = _from_table(path, strict)
        listed += [(_checked(scan), path if isinstance(path, Path) else f"input {number}") for scan in found]
    scans: dict[str, ScanFiles] = {}
    for scan, (_, source) in zip(_told_apart([scan for scan, _ in listed]), listed, strict=True):
        if strict and scan.fault:
            raise scan.fault
        scans[scan.id] = _joined(scans.get(scan.id, scan), scan, source)
    return list(scans.values())


def _told_apart(scans: Sequence[ScanFiles]) -> list[ScanFiles]:
    """Where different files are named alike, and so have one id, put their folders' names before that."""
    namesakes: dict[str, set[tuple[str, ...]]] = defaultdict(set)
    folders = [_folders_of(scan) for scan in scans]
    for scan, own in zip(scans, folders, strict=True):
        namesakes[scan.id] |= {own} if own else set()
    shared = {name: set.intersection(*map(set, map(enumerate, own))) for name, own in namesakes.items() if len(own) > 1}

    def renamed(scan: ScanFiles, own: tuple[str, ...]) -> ScanFiles:
        if not own or scan.id not in shared:
            return scan
        parts = [as_id(part) for n, part in enumerate(own) if (n, part) not in shared[scan.id]]
        visit = {} if "subject" in map(str.casefold, scan.columns) else subject_and_session("_".join([*parts, scan.id]))
        return replace(scan, id="_".join([*parts, scan.id]), columns=visit | scan.columns, found_visit=bool(visit))

    return list(map(renamed, scans, folders))


def _folders_of(scan: ScanFiles) -> tuple[str, ...]:
    """The path to a scan whose id is only the name of its file or folder. It is empty for any other."""
    if not isinstance(scan.image, Path):
        return ()
    folder = Path(os.path.abspath(scan.image)).parent
    if scan.id == as_id(image_stem(scan.image)):
        return folder.parts
    return next((one.parent.parts for one in (folder, *folder.parents) if as_id(one.name) == scan.id), ())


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
        known.found_visit,
        known.label_names or scan.label_names,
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


def scan_name(image: ImageLike) -> str:
    """What a report calls a scan: its file's name, or for DICOM its folder's or its series'. Never a slice's."""
    if isinstance(image, str | os.PathLike):
        return _default_id(Path(image))
    return as_id(image_stem(name)) if is_image_path(name := source_name(image)) else "Scan"


def _default_id(image: Any) -> str:
    """The id of a scan that was given none: its file's or series' name, or else a digest of its voxels."""
    if not isinstance(image, Path):
        name = source_name(image)
        return as_id(image_stem(name)) if is_image_path(name) else f"scan-{content_key(read_image(image))[:8]}"
    if os.path.isdir(image):
        return as_id(Path(os.path.abspath(image)).name)
    return as_id(find_series(image).name if is_dicom(image) else image_stem(image))


def _from_table(path: Path, strict: bool) -> list[ScanFiles]:
    if not known_suffix(input_file(path), _TABLE_SUFFIXES):
        remedy = "Give an image, a folder of images, or a table saved as CSV or .xlsx"
        raise InputError(path, "it is neither an image nor a table of a known format", remedy)
    if not (table := read_table(path, _ROLES, ["image"])):
        raise InputError(path, "it has no column headed 'image'", "Start it with a line such as id,image,labels")
    if not table.rows:
        raise InputError(path, "the table lists no scans", "Add a row for each scan")
    return _from_rows(path, path.parent, table, strict)


def _from_memory(item: object, number: int, folder: Path, strict: bool) -> list[ScanFiles]:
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
    row = Row(1, [_as_cell(value) for value in item.values()])
    return _from_rows(source, folder, Table(header, columns, [row]), strict)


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
        headed = {
            n: one for n, one in headed.items() if one[0] == "map"
        }  # a column headed "label" may well hold diagnoses
    if any(table.cell(row, "brain") != "" for row in table.rows) and not _has_images(table, [table.columns["brain"]]):
        # It may only tell whether a scan has a mask, and is then a column like any other.
        table = replace(table, columns={role: n for role, n in table.columns.items() if role != "brain"})
    table = _with_visit_ids(table)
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
            scans.append(ScanFiles(as_id(table.cell(row, "id") or name), folder / str(image), fault=error))
            continue
        try:
            others, coverages = _information(path, folder, row, headed)
        except InputError:
            if strict:
                raise
            others, coverages = _maps_alone(path, folder, row, headed), {}
        labels = others.pop("labels")[1] if "labels" in others else None
        columns = {heading: str(row.cells[n]) for n, heading in extras.items()}
        scan_id = as_id(table.cell(row, "id") or _default_id(image_file))
        scans.append(ScanFiles(scan_id, image_file, labels, columns, others, coverages, excluded, brain, notes))
    return scans


def _with_visit_ids(table: Table) -> Table:
    """A column of people that repeats some is no column of ids. It is kept, and the ids also name each visit."""
    people = [table.cell(row, "id") for row in table.rows]
    images = {(person, str(table.cell(row, "image"))) for person, row in zip(people, table.rows, strict=True) if person}
    heading = table.header[table.columns["id"]].casefold() if "id" in table.columns else ""
    if not heading.startswith(("subject", "participant")) or len(images) == len(set(filter(None, people))):
        return table
    session, counts, rows = find_columns(table.header, _SESSION).get("session"), Counter[str](), []
    for person, row in zip(people, table.rows, strict=True):
        counts[person] += 1
        visit = counts[person] if session is None else row.cells[session]
        rows.append(row._replace(cells=[*row.cells, f"{person}_{visit}"]))
    return replace(table, header=[*table.header, ""], columns=table.columns | {"id": len(table.header)}, rows=rows)


def _information_columns(path: object, table: Table) -> dict[int, tuple[str, str]]:
    """The kind, or "coverage", and the name of each column that lists files of information."""
    headed: dict[int, tuple[str, str]] = {}
    for n, heading in enumerate(table.header):
        plain = heading.lower().rstrip(": ")
        if plain in _PLAIN:
            kind, name = _PLAIN[plain]
        elif (named := _INFORMATION.fullmatch(heading)) and named[2]:
            kind, name = _PLURALS.get(named[1].lower(), named[1].lower()), as_id(named[2])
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


def _maps_alone(path: object, folder: Path, row: Row, headed: dict[int, tuple[str, str]]) -> dict[str, tuple[str, Any]]:
    """The maps of a row that names some missing file. A missing map is listed too, for its reader to say so."""
    maps = {}
    for n, (kind, name) in headed.items():
        if kind in ("map", "probability") and not _is_blank(cell := row.cells[n]):
            try:
                maps[name] = kind, _listed_file(path, folder, row.line, cell)
            except InputError:
                maps[name] = kind, folder / cell
    return maps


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
