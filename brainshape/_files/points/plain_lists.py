"""Landmarks as Slicer's table of control points, and as the .pts files of the IDAV Landmark Editor."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

from ..._core.errors import InputError
from ..disk.paths import PathLike, known_suffix
from ..tables.delimited import Table, parse_table
from ..tables.text import parse_integer, read_text
from .cells import SUMMARY, TO_LPS, Point, parse_position, scaled

TABLE_SUFFIXES = (".csv", ".tsv")
_ROLES = {"name": ("label", "name", "landmark"), "defined": ("defined",), "description": ("description", "desc")}


def is_point_table(path: Path) -> bool:
    with suppress(InputError):
        return bool(known_suffix(path, TABLE_SUFFIXES) and _table(path, read_text(path).content))
    return False


def parse_point_table(path: PathLike, text: str) -> list[Point]:
    if not (found := _table(path, text)):
        cause = "it has no columns headed l, p and s, or r, a and s"
        raise InputError(path, cause, "Head the coordinates so, since x, y and z do not say which way they run")
    (system, table), points = found, list[Point]()
    for row in table.rows:
        name = table.cell(row, "name").replace("\xa0", " ")  # pasted no-break spaces would keep names from matching
        if SUMMARY.fullmatch(name):
            raise InputError(path, f"line {row.line} is a row of totals ({name!r}), not a point", "Remove it")
        placed = table.cell(row, "defined").lower() not in ("0", "0.0", "0,0", "false", "no")
        cells = [table.cell(row, axis) for axis in system.lower()] if placed else []
        position = scaled(parse_position(path, f"line {row.line}", cells), TO_LPS[system])
        points.append(Point(name or f"point {len(points) + 1}", position, table.cell(row, "description")))
    return points


def parse_pts(path: PathLike, text: str) -> list[Point]:
    """Parse a .pts file: a line with the version, one with the count, and then a name and three numbers on each."""
    lines = [(n, line.split()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    lines = lines[1:] if lines and re.match("version", lines[0][1][0], re.IGNORECASE) else lines
    if not lines or len(lines[0][1]) != 1 or (count := parse_integer(lines[0][1][0])) is None:
        raise InputError(path, "it does not begin with the number of its points", "Export it again")
    if count != len(lines) - 1:
        raise InputError(path, f"it announces {count} points, and has {len(lines) - 1}", "Export it again")
    return [
        Point(" ".join(words[:-3]) or f"point {k}", parse_position(path, f"line {n}", words[-3:]), "")
        for k, (n, words) in enumerate(lines[1:], 1)
    ]


def _table(path: PathLike, text: str) -> tuple[str, Table] | None:
    """Find the table of points in a text. Returns "LPS" or "RAS", as its headings say, and the table; else None."""
    for system in TO_LPS:
        axes = {axis: (axis,) for axis in system.lower()}
        if table := parse_table(path, text, {**axes, **_ROLES}, axes):
            return system, table
    return None
