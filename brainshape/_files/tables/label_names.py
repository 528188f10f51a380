"""Tables of label names: CSV, TSV and Excel, Slicer colour tables, FreeSurfer and ITK-SNAP look-up tables."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ..._core.errors import InputError
from ..._core.image import Label, LabelMap
from ..disk.paths import PathLike, known_suffix
from .delimited import DELIMITERS, Table, find_columns, find_table, split_rows, table_texts, write_table
from .text import parse_integer

_ROLES = {
    "value": ("labelvalue", "labelnumber", "labelid", "labelindex", "value", "index", "number", "id", "idx", "label"),
    "name": ("labelname", "name", "structurename", "structure", "regionname", "region", "label", "description"),
    "red": ("r", "red", "colorr"),
    "green": ("g", "green", "colorg"),
    "blue": ("b", "blue", "colorb"),
    "hex": ("color", "colour", "hex"),
}
_RGB = r"(?P<red>\d+)\s+(?P<green>\d+)\s+(?P<blue>\d+)"
_SPACED_LINES = (
    re.compile(rf'(?P<value>\d+)\s+{_RGB}\s+[\d.,]+\s+\d\s+\d\s+"(?P<name>.*)"'),  # ITK-SNAP
    re.compile(rf"(?P<value>-?\d+)\s+(?P<name>\S.*?)\s+{_RGB}\s+\d+(\s*#.*)?"),  # Slicer and FreeSurfer
    re.compile(rf"(?P<value>-?\d+)\s+(?P<name>\S.*?)\s+{_RGB}"),
)
_REMEDY = "Give a table with columns 'value' and 'name', or a Slicer, FreeSurfer or ITK-SNAP colour table"


class _Entry(NamedTuple):
    line: int
    value: str
    name: str
    color: Sequence[str] = ()


def read_label_names(path: PathLike) -> dict[int, Label]:
    """The name, and the colour if the file has one, of each label value."""
    texts = table_texts(path)
    headed = find_table(path, texts, _ROLES, ("value", "name"))
    table: dict[int, Label] = {}
    for entry in _headed(headed) if headed else _headless(path, next(iter(texts.values()), "")):
        if (value := parse_integer(entry.value)) is None:
            cause = f"line {entry.line} has {entry.value!r} as a label's value"
            raise InputError(path, cause, "Write a whole number there, in digits alone")
        color = _color(path, entry)
        if not entry.name and not color:
            continue
        label = Label(" ".join(entry.name.split()) or f"Label {value}", color)
        if table.setdefault(value, label).name != label.name:
            cause = f"line {entry.line} names label {value} {label.name!r}, but it is already {table[value].name!r}"
            raise InputError(path, cause, "Keep one name for each value")
    if not table:
        raise InputError(path, "it names no labels", _REMEDY)
    return table


def _headed(table: Table) -> list[_Entry]:
    entries = []
    for row in table.rows:
        color = [table.cell(row, role) for role in ("red", "green", "blue")]
        if digits := re.fullmatch(r"#?([0-9a-f]{6})([0-9a-f]{2})?", table.cell(row, "hex"), re.IGNORECASE):
            color = [str(channel) for channel in bytes.fromhex(digits[1])]
        entries.append(_Entry(row.line, table.cell(row, "value"), table.cell(row, "name"), color))
    return entries


def _headless(path: PathLike, text: str) -> Iterator[_Entry]:
    # Slicer writes a name's spaces as underscores; FreeSurfer's underscores are part of the name.
    from_slicer = known_suffix(path, [".ctbl"]) or "# Color table file" in text
    started = False
    for n, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if not line.strip(DELIMITERS) or line.startswith("#"):
            continue
        if entry := _parse_line(path, n, line):
            started = True
            yield entry._replace(name=entry.name.replace("_", " ")) if from_slicer else entry
        elif started:  # lines above the first entry are a title
            raise InputError(path, f"line {n} is not a label's value and name: {line[:60]!r}", _REMEDY)
        elif len(cells := re.split(f"[{DELIMITERS}]", line.strip(DELIMITERS))) > 1 and find_columns(cells, _ROLES):
            # Taking the second column for the names would turn a class or a colour into one.
            lacking = "name" if "value" in find_columns(cells, _ROLES) else "value"
            raise InputError(path, f"the headings on line {n} lack a column {lacking!r}", _REMEDY)


def _parse_line(path: PathLike, n: int, line: str) -> _Entry | None:
    for pattern in _SPACED_LINES:
        if found := pattern.fullmatch(line):
            return _Entry(n, found["value"], found["name"], found.group("red", "green", "blue"))
    if found := re.match(rf'"?-?\d+"? *([{DELIMITERS}])', line):
        value, name, *rest = [*split_rows(path, "\n" * (n - 1) + line, found[1])[0].cells, ""]
        has_color = len(rest) > 3 and all(cell.isdecimal() for cell in rest[:3])
        return None if name.isdecimal() else _Entry(n, value, name, rest[:3] if has_color else ())
    if found := re.fullmatch(r'(-?\d+)\s+"?([^\d\s"].*?|\d+[^\W\d].*?)"?', line):
        return _Entry(n, found[1], found[2])
    return None


def _color(path: PathLike, entry: _Entry) -> tuple[int, int, int] | None:
    if not any(entry.color):
        return None
    channels = [value for value in map(parse_integer, entry.color) if value is not None and 0 <= value <= 255]
    if len(channels) != 3:
        cause = f"line {entry.line} has the colour {' '.join(entry.color)!r}"
        raise InputError(path, cause, "Give red, green and blue as whole numbers from 0 to 255")
    return channels[0], channels[1], channels[2]


def write_label_names(path: PathLike, labels: LabelMap, values: Iterable[int]) -> None:
    rows = [(value, labels.name(value), *labels.color(value)) for value in values]
    write_table(path, ("label", "name", "red", "green", "blue"), rows)
