"""Delimited tables."""

from __future__ import annotations

import csv
import io
import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._core.errors import InputError
from ..._core.remarks import Remark, some_of
from ..disk.atomic import atomic_path
from ..disk.paths import PathLike, known_suffix
from ..limits import MAX_ROWS, check_cells, check_rows
from .text import parse_number, read_text
from .workbooks import read_sheets

DELIMITERS = ",;\t|"
_END = "\x01"  # decoded text never holds it


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """Rows of trimmed text, each as long as the header. `columns` has the position of each role that was found.

    The rows that start with "# " are no data, and are `commented` if they fill most of the columns.
    """

    header: list[str]
    columns: dict[str, int]
    rows: list[Row]
    notes: tuple[Remark, ...] = ()
    commented: Sequence[Row] = ()

    def cell(self, row: Row, role: str) -> str:
        return row.cells[self.columns[role]] if role in self.columns else ""


def count_rows(text: str, at_most: int) -> int:
    """Count the lines that hold anything and are no comment, without splitting the text."""
    lines = re.finditer(rf"^[{DELIMITERS} ]*+[^\n#].*", text, re.MULTILINE)
    return sum(1 for _ in itertools.islice(lines, at_most))


def table_texts(path: PathLike) -> tuple[dict[str, str], tuple[Remark, ...]]:
    """A text file's content, or that of each sheet of a workbook by name, and what was assumed in decoding it."""
    plain = None if known_suffix(path, [".xlsx"]) else read_text(path)
    texts = {"": plain.content} if plain else read_sheets(path)
    for text in texts.values():
        check_rows(path, count_rows(text, MAX_ROWS + 2) - 1)
    return texts, plain.notes if plain else ()


def read_table(
    path: PathLike,
    roles: Mapping[str, Sequence[str]],
    required: Collection[str],
    is_data: Callable[[list[str]], bool] = lambda cells: False,
) -> Table | None:
    """A commented row is kept if it `is_data` all the same. The others are named in a warning."""
    texts, notes = table_texts(path)
    if (table := find_table(path, texts, roles, required)) is None:
        return None
    if left_out := [repr(row.cells[0]) for row in table.commented if not is_data(row.cells)]:
        notes += (Remark("rows_commented", f"{path}: left out the rows that start with #: {some_of(left_out)}."),)
    return replace(
        table, rows=sorted([*table.rows, *(row for row in table.commented if is_data(row.cells))]), notes=notes
    )


def find_table(
    source: PathLike, texts: Mapping[str, str], roles: Mapping[str, Sequence[str]], required: Collection[str]
) -> Table | None:
    """The one sheet that has the required columns, if any does."""
    tables = {name: table for name, text in texts.items() if (table := parse_table(source, text, roles, required))}
    if len(tables) > 1:
        cause = f"the sheets {' and '.join(map(repr, tables))} each hold such a table"
        raise InputError(source, cause, "Hide or delete all but one")
    return next(iter(tables.values()), None)


def split_rows(source: PathLike, text: str, delimiter: str) -> list[Row]:
    """The rows that hold anything, with trimmed cells and no empty cells at the end."""
    reader = csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            cells = [cell.replace("\u200b", "").strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(source, f"line {line} cannot be split ({error})", "Check its quotation marks") from error
    if (last := rows.pop()).cells != [_END]:
        raise InputError(source, f"a quotation mark on line {last.line} is never closed", "Close or remove it")
    return rows


def parse_table(
    source: PathLike, text: str, roles: Mapping[str, Sequence[str]], required: Collection[str]
) -> Table | None:
    """Find the delimiter and the header, below any title. None if no line names the required columns.

    Args:
        roles: For each column sought, the headings it may have, best first, in lower-case letters and digits only.
        required: The roles without which a line is no header.
    """
    lines = text.split("\n", 100)
    candidates = []
    for n, line in enumerate(lines[:100]):
        for delimiter in DELIMITERS:
            cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
            columns = find_columns(cells, roles)
            if all(role in columns for role in required):
                candidates.append((len(columns), -n, len(cells), delimiter))
    if not candidates:
        return None
    _, above, _, delimiter = max(candidates, key=lambda candidate: candidate[:3])
    check_cells(source, text.count(delimiter))
    (_, header), *rows = split_rows(source, "\n" * -above + "\n".join(lines[-above:]), delimiter)
    check_cells(source, len(header) * len(rows))
    headings = Counter(heading.casefold() for heading in header if heading)
    if twice := [heading for heading, count in headings.items() if count > 1]:
        raise InputError(source, f"two columns are headed {twice[0]!r}", "Rename or remove one")
    commented = [row for row in rows if _is_comment(row.cells) and len(header) / 2 < len(row.cells) <= len(header)]
    rows = [row for row in rows if row.cells != header and not _is_comment(row.cells)]
    for row in (*rows, *commented):
        if len(row.cells) > len(header):
            raise InputError(
                source,
                f"line {row.line} has {len(row.cells)} cells, but the header has {len(header)}",
                f"Give each column a heading, and put quotation marks around text that holds {delimiter!r}",
            )
        row.cells.extend([""] * (len(header) - len(row.cells)))
    return Table(header, find_columns(header, roles), rows, commented=commented)


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a UTF-8 CSV file. None and NaN become empty cells."""
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def unescaped(cell: str) -> str:
    """A cell that `write_table` wrote, without the apostrophe that keeps a spreadsheet from running it."""
    return re.sub(r"^'(?=\s*[=+@-])", "", cell)


def _cell(value: object) -> str:
    """A value as the text of a cell, which no spreadsheet takes for a formula."""
    if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
        return ""
    text = str(value).replace("\r\n", "\n").replace("\r", "\n")
    # Spreadsheets run such text as a formula, unless an apostrophe comes first.
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and parse_number(text) is None
    return "'" + text if is_formula and not isinstance(value, float | np.floating) else text


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("# ") or (cells[0].startswith("#") and len(cells) == 1)


def find_columns(cells: list[str], roles: Mapping[str, Sequence[str]]) -> dict[str, int]:
    """The position of each role among these headings, whatever their case and punctuation."""
    keys = [re.sub(r"[\W_]", "", cell.casefold()) for cell in cells]
    columns: dict[str, int] = {}
    for role, headings in roles.items():
        free = [n for heading in headings for n, key in enumerate(keys) if key == heading and n not in columns.values()]
        if free:
            columns[role] = free[0]
    return columns
