"""Tables and texts."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import slicer
import vtk

from .geometry import Node, add_node

_CELL_TYPES = {"vtkIntArray": int, "vtkDoubleArray": float, "vtkStringArray": str}


def add_table(header: Sequence[str], rows: Sequence[Sequence[Any]], name: str, titles: Sequence[str] = ()) -> Node:
    """Scripts find a column by its `header`, and people see its title. Numbers stay numbers, so that they plot."""
    node = add_node("vtkMRMLTableNode", name)
    with slicer.util.NodeModify(node):
        for n, heading in enumerate(header):
            cells = [row[n] for row in rows]
            kind = _array_class(cells)
            column = getattr(vtk, kind)()
            while node.GetTable().GetColumnByName(heading):  # it would replace the other
                heading += "'"
            column.SetName(heading)
            for cell in cells:
                column.InsertNextValue(_CELL_TYPES[kind](cell))
            node.AddColumn(column)
            if n < len(titles):
                node.SetColumnTitle(heading, titles[n])
        node.SetUseColumnTitleAsColumnHeader(True)
        node.SetLocked(True)
    return node


def records_of(node: Node | None, *needed: str) -> list[dict[str, Any]]:
    """Each row by its headings; none if there is no table, or it lacks a `needed` column."""
    header, rows = table_from_node(node) if node else ([], [])
    return [dict(zip(header, row, strict=True)) for row in rows] if set(needed) <= set(header) else []


def table_from_node(node: Node) -> tuple[list[str], list[list[Any]]]:
    """The header and the rows."""
    table = node.GetTable()
    columns = [table.GetColumn(n) for n in range(table.GetNumberOfColumns())]
    rows = [[column.GetValue(n) for column in columns] for n in range(table.GetNumberOfRows())]
    return [column.GetName() for column in columns], rows


def add_text(text: str, name: str) -> Node:
    node = add_node("vtkMRMLTextNode", name)
    node.SetForceCreateStorageNode(node.CreateStorageNodeAlways)  # a file of its own, not a line of the scene's
    node.SetText(text, vtk.VTK_ENCODING_UTF_8)
    return node


def _array_class(cells: Sequence[Any]) -> str:
    if not cells or not all(isinstance(cell, Real) for cell in cells):
        return "vtkStringArray"
    return "vtkIntArray" if all(isinstance(cell, Integral) for cell in cells) else "vtkDoubleArray"
