"""Landmark files. Slicer's .mrk.json and .fcsv are read and written here."""

from __future__ import annotations

import csv
import io
import json
import re
import unicodedata
from typing import Any

import numpy as np

from ..._core.errors import InputError
from ..._core.landmarks import Landmarks
from ..._core.remarks import Remark
from ..disk.atomic import atomic_path, check_output_file
from ..disk.paths import PathLike, input_file, known_suffix
from ..limits import MAX_LANDMARKS, check_landmarks
from ..tables.delimited import DELIMITERS, count_rows, split_rows
from ..tables.text import parse_integer, read_text
from ..units import millimetres_in
from .cells import SUMMARY, TO_LPS, UNPLACED, Point, parse_position, scaled
from .plain_lists import TABLE_SUFFIXES, parse_point_table, parse_pts

_SUFFIXES = (".mrk.json", ".json", ".fcsv")
LANDMARK_SUFFIXES = (*_SUFFIXES, ".pts", *TABLE_SUFFIXES)
_SCHEMA = (
    "https://raw.githubusercontent.com/slicer/slicer/master/"
    "Modules/Loadable/Markups/Resources/Schema/markups-schema-v1.0.3.json#"
)
_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
_SLICER3_COLUMNS = "label,x,y,z,sel,vis"
_STATUS_COLUMN = 14  # Slicer 5 writes it, but leaves it out of the header
_UNDEFINED, _DEFINED = 0, 2
_SAVE_AGAIN = "Save the points again from Slicer"


def is_landmark_path(path: PathLike) -> bool:
    """Whether the name ends as a markups file's does."""
    return bool(known_suffix(path, LANDMARK_SUFFIXES))


def read_landmarks(path: PathLike | Landmarks) -> Landmarks:
    """Read points into LPS millimetres. Those that were never placed are rows of NaN.

    Args:
        path: A .mrk.json, .fcsv or .pts file, or a table with the columns label, l, p and s, or label, r, a and s.

    Returns:
        The points, in the file's order.

    Raises:
        InputError: If the file is missing or damaged, or does not state its coordinate system.

    Examples:
        >>> brainshape.read_landmarks("cohort/target.mrk.json").points_lps.shape[1]
        3
    """
    if isinstance(path, Landmarks):
        return path
    if not is_landmark_path(input_file(path)):
        remedy = "Give a .mrk.json, .fcsv, .pts or .csv file"
        raise InputError(path, "it is not a landmark file of a known format", remedy)
    text, notes = read_text(path)
    if not (suffix := known_suffix(path, LANDMARK_SUFFIXES)).endswith(".json"):
        # A spreadsheet saves an .fcsv file under its own suffix.
        is_fcsv = suffix == ".fcsv" or re.search("# *markups fiducial", text[:2000], re.IGNORECASE)
        headings = 0 if is_fcsv else 2
        check_landmarks(path, count_rows(re.sub("(?m)^#.*", "", text), MAX_LANDMARKS + 3) - headings)
        points = (_parse_fcsv if is_fcsv else parse_pts if suffix == ".pts" else parse_point_table)(path, text)
        if suffix == ".pts":
            note = f"{path}: this format names no axes; took them for LPS, as Slicer does a model's."
            notes += (Remark("orientation_assumed", note),)
    else:
        # Before parsing, which takes many times the memory of the text. A point has an object and two arrays.
        check_landmarks(path, max(text.count('"position"'), (text.count("{") + text.count("[")) // 4))
        lists = _parse_json(path, text)
        points = [point for points in lists for point in points]
        if len(lists) > 1:
            note = f"{path}: it holds {len(lists)} markups; joined their points in order."
            notes += (Remark("input_converted", note),)
    check_landmarks(path, len(points))
    if not points:
        raise InputError(path, "it holds no points", "Place the landmarks and save them again")
    names, positions, descriptions = zip(*points, strict=True)
    names = tuple(unicodedata.normalize("NFC", name) for name in names)  # macOS may spell an accent as two characters
    if unplaced := [point.name or f"point {n}" for n, point in enumerate(points, 1) if point.position_lps is UNPLACED]:
        notes += (Remark("unplaced_points", f"{path}: these points are not placed: {', '.join(unplaced)}."),)
    return Landmarks(names, np.array(positions) + 0.0, descriptions, source=str(path), notes=notes)


def check_landmark_output(path: PathLike | None) -> None:
    """Refuse a file that `write_landmarks` has no format for, or could not write. None stands for no file."""
    if path is not None:
        _check_name(path)
        check_output_file(path)


def _check_name(path: PathLike) -> None:
    """Refuse a name that `write_landmarks` has no format for."""
    if not known_suffix(path, _SUFFIXES):
        raise InputError(path, "landmarks cannot be written under this name", "End it with .mrk.json or .fcsv")


def write_landmarks(landmarks: Landmarks, path: PathLike) -> None:
    """Write a point list in LPS, in the format that the name asks for."""
    _check_name(path)
    text = _format_fcsv(landmarks) if known_suffix(path, _SUFFIXES) == ".fcsv" else _format_json(landmarks)
    with atomic_path(path) as partial:
        partial.write_bytes(text.encode(errors="replace"))


def _to_lps(path: PathLike, system: str) -> np.ndarray:
    """The three signs that turn coordinates of this system, given by its name or Slicer's number, into LPS."""
    name = {"0": "RAS", "1": "LPS", "2": "IJK"}.get(system, system.upper())
    if name not in TO_LPS:
        raise InputError(path, f"its coordinate system is {name!r}", "Save the points in LPS or RAS")
    return TO_LPS[name]


def _parse_json(path: PathLike, text: str) -> list[list[Point]]:
    try:
        return [_parse_markup(path, markup) for markup in json.loads(text)["markups"]]
    except json.JSONDecodeError as error:
        raise InputError(path, f"it is not valid JSON (line {error.lineno}: {error.msg})", _SAVE_AGAIN) from error
    except (AttributeError, IndexError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise InputError(path, "it is not laid out as a Slicer markups file", _SAVE_AGAIN) from error


def _parse_markup(path: PathLike, markup: dict[str, Any]) -> list[Point]:
    unit = markup.get("coordinateUnits") or "mm"
    unit = (unit[0] if isinstance(unit, list) else unit).strip()  # a list is a code, its scheme and its meaning
    if (unit_mm := millimetres_in(unit)) is None:
        raise InputError(path, f"its coordinates are in the unknown unit {unit!r}", "Save the points in mm")
    # LPS is the default of the format's schema.
    factors = _to_lps(path, str(markup.get("coordinateSystem", "LPS")).strip()) * unit_mm
    points = []
    for n, point in enumerate(markup.get("controlPoints", []), start=1):
        status = point.get("positionStatus", "defined").strip().lower()
        if status not in ("defined", "undefined", "preview", "missing"):
            raise InputError(path, f"point {n} has the unknown positionStatus {status!r}", _SAVE_AGAIN)
        cells = (point.get("position") or []) if status == "defined" else []
        if not isinstance(cells, list):
            raise TypeError(cells)
        position = scaled(parse_position(path, f"point {n}", [str(cell) for cell in cells]), factors)
        name, description = ("" if point.get(key) is None else str(point[key]) for key in ("label", "description"))
        points.append(Point(name, position, description))
    return points


def _parse_fcsv(path: PathLike, text: str) -> list[Point]:
    lines = text.split("\n")
    comments = {n: line.replace('"', "").strip() for n, line in enumerate(lines) if re.match(r'\s*"?#', line)}
    pairs = (line.lstrip("#").partition("=") for line in comments.values())
    header = {key.strip().lower(): value.strip(DELIMITERS + " ") for key, _, value in pairs}
    slicer3 = any(key.startswith("fiducial list file") for key in header)
    if "coordinatesystem" not in header and not slicer3:
        remedy = "Start the file with the line '# CoordinateSystem = RAS' or '# CoordinateSystem = LPS'"
        raise InputError(path, "it does not say whether its points are in RAS or LPS", remedy)
    factors = _to_lps(path, header.get("coordinatesystem", "RAS"))
    headings = header.get("columns") or (_SLICER3_COLUMNS if slicer3 else _COLUMNS)
    columns = [heading.strip() for heading in re.split(f"[{DELIMITERS}]", headings.lower())]
    if not {"x", "y", "z"} <= set(columns):
        raise InputError(path, f"its columns ({headings}) lack x, y or z", _SAVE_AGAIN)

    # Lines above the header are a title. Blanking, unlike dropping, keeps the line numbers.
    first = min(comments)
    body = "\n".join("" if n < first or n in comments else line for n, line in enumerate(lines))
    # A comma may be a decimal mark, so any other delimiter that fills a row goes first.
    sample = next((line for line in body.split("\n") if line.strip()), "")
    marks = (mark for mark in ";\t|" if sample.count(mark) >= max(len(columns) - 4, 2))
    # A mark that first comes after the coordinates is part of a name.
    delimiter = next((mark for mark in marks if sample.partition(mark)[0].count(",") < 4), ",")
    points = []
    for line, cells in split_rows(path, body, delimiter):
        if len(cells) <= max(map(columns.index, "xyz")) or len(cells) > max(len(columns), _STATUS_COLUMN + 2):
            raise InputError(path, f"line {line} has {len(cells)} cells for {len(columns)} columns", _SAVE_AGAIN)
        row = dict(zip(columns, cells, strict=False))
        # Slicer fills in every point's flags, which a spreadsheet's summary row leaves out or adds up.
        if SUMMARY.fullmatch(row.get("id", "")) or (SUMMARY.fullmatch(cells[0]) and row.get("vis") not in ("0", "1")):
            raise InputError(path, f"line {line} is a row of totals ({cells[0]!r}), not a point", "Remove it")
        status = parse_integer(cells[_STATUS_COLUMN]) if len(columns) == _STATUS_COLUMN < len(cells) else _DEFINED
        if status not in (0, 1, 2, 3):
            raise InputError(path, f"line {line} has more cells than there are columns", _SAVE_AGAIN)
        position = parse_position(path, f"line {line}", [row[axis] for axis in "xyz"] if status == _DEFINED else [])
        points.append(Point(row.get("label", ""), scaled(position, factors), row.get("desc", "")))
    return points


def _format_json(landmarks: Landmarks) -> str:
    points = []
    for n, placed in enumerate(landmarks.placed):
        point = {"id": str(n + 1), "label": landmarks.names[n], "description": landmarks.descriptions[n]}
        position = {"position": landmarks.points_lps[n].tolist()} if placed else {}
        points.append({**point, **position, "positionStatus": "defined" if placed else "undefined"})
    markup = {"type": "Fiducial", "coordinateSystem": "LPS", "coordinateUnits": "mm", "controlPoints": points}
    return json.dumps({"@schema": _SCHEMA, "markups": [markup]}, indent=2, ensure_ascii=False) + "\n"


def _format_fcsv(landmarks: Landmarks) -> str:
    text = io.StringIO()
    text.write(f"# Markups fiducial file version = 5.0\n# CoordinateSystem = LPS\n# columns = {_COLUMNS}\n")
    writer = csv.writer(text, lineterminator="\n")
    for n, placed in enumerate(landmarks.placed):
        position = landmarks.points_lps[n].tolist() if placed else [0, 0, 0]
        # Slicer reads this format line by line.
        words = [" ".join(field[n].splitlines()) for field in (landmarks.names, landmarks.descriptions)]
        writer.writerow([n + 1, *position, 0, 0, 0, 1, 1, 1, 0, *words, "", _DEFINED if placed else _UNDEFINED, 0])
    return text.getvalue()
