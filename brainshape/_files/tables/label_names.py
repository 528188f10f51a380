"""Tables of label names: CSV, TSV and Excel, and the look-up tables of other programs."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..._core.errors import InputError
from ..._core.image import Label, LabelMap
from ..._core.remarks import Remark
from ..disk.atomic import atomic_path
from ..disk.paths import PathLike, known_suffix
from .delimited import DELIMITERS, Table, find_columns, find_table, split_rows, table_texts, write_table
from .structured_names import structured_names
from .text import parse_integer, parse_number

_ROLES = {
    "value": ("labelvalue", "labelnumber", "labelid", "labelindex", "value", "index", "number", "id", "idx", "label"),
    "name": ("labelname", "name", "structurename", "structure", "regionname", "region", "label", "description"),
    "red": ("r", "red", "colorr"),
    "green": ("g", "green", "colorg"),
    "blue": ("b", "blue", "colorb"),
    "groups": ("groups",),
    "hex": ("color", "colour", "hex"),
}
_RGB = r"(?P<red>\d+)\s+(?P<green>\d+)\s+(?P<blue>\d+)"
_SPACED_LINES = (
    re.compile(rf'(?P<value>\d+)\s+{_RGB}\s+[\d.,]+\s+\d\s+\d\s+"(?P<name>.*)"'),  # ITK-SNAP
    re.compile(rf"(?P<value>-?\d+)\s+(?P<name>\S+)\s+{_RGB}\s+\d+\s+-?\d+(\s*#.*)?"),  # with a tissue type
    re.compile(rf"(?P<value>-?\d+)\s+(?P<name>\S.*?)\s+{_RGB}\s+\d+(\s*#.*)?"),  # Slicer, FreeSurfer and MRtrix
    re.compile(rf"(?P<value>-?\d+)\s+(?P<name>\S.*?)\s+{_RGB}"),
)
_LONGEST_LINE = 2000  # beyond it the patterns would take too long
_LARGEST_COLOR_INDEX = 1_000_000
_REMEDY = "Give a table with columns 'value' and 'name', or a colour table as FreeSurfer's or Slicer's"


class _Entry(NamedTuple):
    line: int
    value: str
    name: str
    color: Sequence[str] = ()
    groups: Sequence[str] = ()
    code: str | None = None  # another number that may be the value; empty if the line is known to have none


class LabelNames(NamedTuple):
    """The label names of a file.

    Some files give two numbers for each name, and so have two `readings`. The label maps show which is meant.
    """

    readings: tuple[dict[int, Label], ...] = ({},)
    notes: tuple[Remark, ...] = ()

    def for_values(self, used: Collection[int] = ()) -> dict[int, Label]:
        """The name, and the colour if the file has one, of each label value."""
        return max(self.readings, key=lambda table: len(table.keys() & set(used)))


def read_label_names(path: PathLike | Mapping[int, str | Label]) -> LabelNames:
    if isinstance(path, Mapping):
        given = {str(value): label if isinstance(label, Label) else Label(str(label)) for value, label in path.items()}
        entries = [
            _Entry(n, value, one.name, [*map(str, one.color or ())], one.groups)
            for n, (value, one) in enumerate(given.items(), 1)
        ]
        return LabelNames((_table("label_names", entries),))
    texts, notes = table_texts(path)
    text = next(iter(texts.values()), "")
    if text.lstrip().startswith(("{", "<")):
        entries = [_Entry(n, *pair) for n, pair in enumerate(structured_names(path, text), 1)]
    elif headed := find_table(path, texts, _ROLES, ("value", "name")):
        entries = _headed(headed)
    else:
        entries = list(_headless(path, text))
        entries = _first_of_each(entries)
        entries = entries if '"' in text else _without_abbreviations(entries)
    entries = _with_trailing_codes(entries)
    readings = [_table(path, entries)]
    if len({parse_integer(entry.code or "") for entry in entries} - {None}) == len(entries) > 1:
        readings.append(_table(path, (entry._replace(value=entry.code or "") for entry in entries)))
    return LabelNames(tuple(readings), notes)


def _with_trailing_codes(entries: list[_Entry]) -> list[_Entry]:
    """Part each name from the number after it, if all are like AAL's `Hippocampus_L 4101`."""
    plain = (entry for entry in entries if not entry.color and entry.value != "0" and entry.code is None)
    coded = [found for entry in plain if (found := re.fullmatch(r"(\S+)\s+(\d+)", entry.name))]
    if not len({one[2] for one in coded}) == len({one[1] for one in coded}) == len(entries) > 1:
        return entries
    return [entry._replace(name=one[1], code=one[2]) for entry, one in zip(entries, coded, strict=True)]


def _first_of_each(entries: list[_Entry]) -> list[_Entry]:
    """A look-up table, which has colours, may list a value under its old and its new name. The first one serves."""
    first = {entry.value: entry for entry in reversed(entries)}
    return [entry for entry in entries if not entry.color or first[entry.value] is entry]


def _without_abbreviations(entries: list[_Entry]) -> list[_Entry]:
    """Drop the short name that MRtrix puts before each full one, if all the entries have one."""
    parts = [entry.name.split() for entry in entries]
    if all(len(words) == 2 and entry.color for words, entry in zip(parts, entries, strict=True)):
        padded = all(re.search(r"\s\s|\t", entry.name) for entry in entries)
        short = {words[0] for words in parts}
        if padded or (len(short) == len(parts) > 2 and all(word.upper() == word or "." in word for word in short)):
            return [entry._replace(name=words[1]) for words, entry in zip(parts, entries, strict=True)]
    return entries


def _table(path: PathLike, entries: Iterable[_Entry]) -> dict[int, Label]:
    """Check the entries of a file, and return the name and colour of each label value."""
    table: dict[int, Label] = {}
    for entry in entries:
        if (value := parse_integer(entry.value)) is None:
            cause = f"line {entry.line} has {entry.value!r} as a label's value"
            raise InputError(path, cause, "Write a whole number there, in digits alone")
        color = _color(path, entry)
        if not entry.name and not color:
            continue
        groups = dict.fromkeys(" ".join(group.split()) for group in entry.groups if group.strip())
        label = Label(" ".join(entry.name.split()) or f"Label {value}", color, tuple(groups))
        if table.setdefault(value, label).name != label.name:
            cause = f"line {entry.line} names label {value} {label.name!r}, but it is already {table[value].name!r}"
            raise InputError(path, cause, "Keep one name for each value")
    if not table:
        raise InputError(path, "it names no labels", _REMEDY)
    return table


def _headed(table: Table) -> list[_Entry]:
    """Take the entries from a table that has headings."""
    entries = []
    if all(parse_integer(table.cell(row, "name")) is not None for row in table.rows):  # a second number, as "label" is
        others = ["" if n in table.columns.values() else heading for n, heading in enumerate(table.header)]
        if found := find_columns(others, {"name": _ROLES["name"]}):
            table = replace(table, columns=table.columns | found | {"code": table.columns["name"]})
    for row in table.rows:
        color = [table.cell(row, role) for role in ("red", "green", "blue")]
        if digits := re.fullmatch(r"#?([0-9a-f]{6})([0-9a-f]{2})?", table.cell(row, "hex"), re.IGNORECASE):
            color = [str(channel) for channel in bytes.fromhex(digits[1])]
        groups = re.split("[;|]", table.cell(row, "groups"))
        value, name, code = (table.cell(row, role) for role in ("value", "name", "code"))
        entries.append(_Entry(row.line, value, name, color, groups, code))
    return entries


def _headless(path: PathLike, text: str) -> Iterator[_Entry]:
    """Take the entries from a file without headings, such as FreeSurfer's or Slicer's colour table."""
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
    """Parse line `n` in whichever program's layout fits it. None if none does."""
    if len(line) > _LONGEST_LINE:
        return None
    if entry := _between_tabs(n, line):
        return entry
    for pattern in _SPACED_LINES:
        if found := pattern.fullmatch(line):
            return _Entry(n, found["value"], found["name"], found.group("red", "green", "blue"))
    if found := re.fullmatch(r"(\d+)\s+" + r"([01]\.\d+|[01])\s+" * 3 + r"([^\d\s].*|\d+[^\W\d].*)", line):  # FSLeyes
        return _Entry(n, found[1], found[5], [str(round(255 * float(share))) for share in found.group(2, 3, 4)])
    if found := re.fullmatch(r"[A-Z][A-Z0-9_]*\s+(\S+_\S+)\s+(\d{4})", line):  # AAL's own: an abbreviation comes first
        return _Entry(n, found[2], found[1])
    if found := re.match(rf'"?-?\d+"? *([{DELIMITERS}])', line):
        value, name, *rest = [*split_rows(path, "\n" * (n - 1) + line, found[1])[0].cells, ""]
        has_color = len(rest) > 3 and all(cell.isdecimal() for cell in rest[:3])
        return None if name.isdecimal() else _Entry(n, value, name, rest[:3] if has_color else ())
    if found := re.fullmatch(r'(-?\d+)\s+"?([^\d\s"].*?|\d+[^\W\d].*?)"?', line):
        return _Entry(n, found[1], found[2])
    return None


def _between_tabs(n: int, line: str) -> _Entry | None:
    """Parse cells between tabs: a value, a name, and up to two more numbers. The name may itself end in a number."""
    value, *cells = (cell.strip('" ') for cell in line.split("\t") if cell.strip())
    names = [cell for cell in cells if parse_number(cell) is None]
    numbers = [cell for cell in cells if cell not in names]
    if (
        parse_integer(value) is None
        or len(names) != 1
        or not 1 <= len(numbers) <= 2
        or re.search(_RGB, names[0])
        or _SPACED_LINES[2].fullmatch(line)
    ):
        return None
    return _Entry(n, value, names[0], code=numbers[0] if len(numbers) == 1 else "")


def _color(path: PathLike, entry: _Entry) -> tuple[int, int, int] | None:
    if not any(entry.color):
        return None
    channels = [value for value in map(parse_integer, entry.color) if value is not None and 0 <= value <= 255]
    if len(channels) != 3:
        cause = f"line {entry.line} has the colour {' '.join(entry.color)!r}"
        raise InputError(path, cause, "Give red, green and blue as whole numbers from 0 to 255")
    return channels[0], channels[1], channels[2]


def write_color_table(path: Path, labels: LabelMap, values: Iterable[int]) -> None:
    """Write a table that Slicer and FreeSurfer load as colours. They index an array, so odd values are left out."""
    lines = ["# Color table file from BrainShape", "0 Background 0 0 0 0"]
    for value in sorted(value for value in values if 0 < value < _LARGEST_COLOR_INDEX):
        name = "_".join(labels.name(value).split())
        lines.append(f"{value} {name} {' '.join(map(str, labels.color(value)))} 255")
    with atomic_path(path) as partial:
        partial.write_text("\n".join(lines) + "\n", "utf-8", "replace")


def write_label_names(path: PathLike, labels: LabelMap, values: Iterable[int]) -> None:
    rows = [(value, labels.name(value), *labels.color(value)) for value in values]
    groups = ["; ".join(labels.table[row[0]].groups) if row[0] in labels.table else "" for row in rows]
    header = ("label", "name", "red", "green", "blue", "groups")[: 5 + any(groups)]
    write_table(path, header, ((*row, own)[: len(header)] for row, own in zip(rows, groups, strict=True)))
