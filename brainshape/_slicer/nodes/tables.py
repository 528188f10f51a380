"""Tables and texts."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import slicer
import vtk

from .geometry import Node, add_node
from .parts import parts_of

_CELL_TYPES = {"int": int, "double": float, "string": str}  # by Slicer's name for a column's type
_EXACT = "BrainShape.ExactNumbers"  # Slicer saves six digits of a number, so the others are kept in this attribute


def add_table(header: Sequence[str], rows: Sequence[Sequence[Any]], name: str, titles: Sequence[str] = ()) -> Node:
    """Add a locked table. Scripts find a column by its heading in `header`, and people see its title."""
    return fill_table(add_node("vtkMRMLTableNode", name), header, rows, titles)


def fill_table(node: Node, header: Sequence[str], rows: Sequence[Sequence[Any]], titles: Sequence[str] = ()) -> Node:
    """Replace a table's columns, and lock it. Numbers stay numbers, so that they plot, and None becomes NaN."""
    exact = {}
    with slicer.util.NodeModify(node):
        node.RemoveAllColumns()
        for n, heading in enumerate(map(_one_line, header)):
            cells = [math.nan if row[n] is None else row[n] for row in rows]
            kind = _column_type(cells)
            column = getattr(vtk, f"vtk{kind.title()}Array")()
            while node.GetTable().GetColumnByName(heading):  # it would replace the other
                heading += "'"
            column.SetName(heading)
            for cell in cells:
                column.InsertNextValue(_one_line(cell) if kind == "string" else _CELL_TYPES[kind](cell))
            node.AddColumn(column)
            if n < len(titles):
                node.SetColumnTitle(heading, _one_line(titles[n]))
            if kind == "double":
                exact[heading] = {row: float(cell) for row, cell in enumerate(cells) if cell != float(f"{cell:g}")}
        node.SetAttribute(_EXACT, json.dumps(exact))
        node.SetUseColumnTitleAsColumnHeader(True)
        node.SetLocked(True)
    return node


def restore_tables(*event: object) -> None:
    """Read BrainShape's tables again from the files of a scene that has just been loaded.

    Slicer writes cells between tabs as they are, but its reader drops a row's empty first cell, and takes quotes and
    # for syntax. Cells then land in the wrong columns. A table that the user has unlocked stays as Slicer read it.
    """
    parts = {part for node in slicer.mrmlScene.GetNodes() for part in parts_of(node).values()}
    for node in slicer.util.getNodesByClass("vtkMRMLTableNode"):
        is_ours = node in parts or any(name.startswith("BrainShape.") for name in node.GetAttributeNames())
        if is_ours and node.GetLocked() and node.GetStorageNode() and not node.GetModifiedSinceRead():
            with suppress(OSError, ValueError, KeyError):  # the files are gone, or are not Slicer's own .tsv
                fill_table(node, *_saved_table(node))


def records_of(node: Node | None, *needed: str) -> list[dict[str, Any]]:
    """Return each row as a dict by heading. There are none if there is no table, or it lacks a `needed` column."""
    header, rows = table_from_node(node)
    return [dict(zip(header, row, strict=True)) for row in rows] if set(needed) <= set(header) else []


def table_from_node(node: Node | None) -> tuple[list[str], list[list[Any]]]:
    """Return a table's header and its rows. Both are empty if there is no table."""
    table = node.GetTable() if node else vtk.vtkTable()
    columns = [table.GetColumn(n) for n in range(table.GetNumberOfColumns())]
    rows = [[column.GetValue(n) for column in columns] for n in range(table.GetNumberOfRows())]
    return [column.GetName() for column in columns], rows


def add_text(text: str, name: str) -> Node:
    node = add_node("vtkMRMLTextNode", name)
    node.SetForceCreateStorageNode(node.CreateStorageNodeAlways)  # a file of its own, not a line of the scene's
    node.SetText(text, vtk.VTK_ENCODING_UTF_8)
    return node


def add_report(folder: Path, name: str) -> Node:
    """Add a text node, "<name> report", with the HTML of the folder's report."""
    return add_text((folder / "report.html").read_text(encoding="utf-8"), f"{name} report")


def _column_type(cells: Sequence[Any]) -> str:
    if not cells or not all(isinstance(cell, Real) for cell in cells):
        return "string"
    return "int" if all(isinstance(cell, Integral) for cell in cells) else "double"


def _one_line(cell: object) -> str:
    """Turn tabs and line breaks into spaces, since they would split the cell in a saved scene."""
    return re.sub(r"[\t\r\n]", " ", str(cell))


def _saved_table(node: Node) -> tuple[list[str], list[list[Any]], list[str]]:
    """Read a table's header, rows and titles from the two files that Slicer saved it in."""
    path = Path(node.GetStorageNode().GetFullNameFromFileName())
    schema = {column["columnName"]: column for column in _tab_separated(path.with_suffix(".schema.tsv"))}
    rows = [{name: _CELL_TYPES[schema[name]["type"]](row[name]) for name in row} for row in _tab_separated(path)]
    header, exact = list(rows[0] if rows else schema), json.loads(node.GetAttribute(_EXACT) or "{}")
    for heading, numbers in exact.items():
        for n, row in enumerate(rows):
            if (number := numbers.get(str(n))) and row[heading] == float(f"{number:g}"):  # or it was edited since
                row[heading] = number
    return header, [list(row.values()) for row in rows], [schema[name].get("title", "") for name in header]


def _tab_separated(path: Path) -> list[dict[str, str]]:
    header, *rows = (line.split("\t") for line in path.read_text(encoding="utf-8").removesuffix("\n").split("\n"))
    return [dict(zip(header, row, strict=True)) for row in rows]
