"""Tables of label names: CSV, TSV and Excel, and the look-up tables of other programs."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from ..._core.errors import InputError
from ..._core.image import Label, LabelMap
from ..._core.remarks import Remark
from ..disk.paths import PathLike, known_suffix
from .delimited import DELIMITERS, Table, find_columns, find_table, split_rows, table_texts, write_table
from .structured_names import structured_names
from .text import parse_integer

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
_REMEDY = "Give a table with columns 'value' and 'name', or a colour table as FreeSurfer's or Slicer's"


class _Entry(NamedTuple):
    line: int
    value: str
    name: str
    color: Sequence[str] = ()
    groups: Sequence[str] = ()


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
        entries = entries if '"' in text else _without_abbreviations(entries)
    coded = [re.fullmatch(r"(\S+)\s+(\d+)", entry.name) for entry in entries if not entry.color and entry.value != "0"]
    if len({one[2] for one in coded if one}) == len({one[1] for one in coded if one}) == len(entries) > 1:  # as AAL's
        numbered = [(entry._replace(name=one[1]), one[2]) for entry, one in zip(entries, coded, strict=True) if one]
        by_row, by_code = [entry for entry, _ in numbered], [entry._replace(value=code) for entry, code in numbered]
        return LabelNames((_table(path, by_row), _table(path, by_code)), notes)
    return LabelNames((_table(path, entries),), notes)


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
    for row in table.rows:
        color = [table.cell(row, role) for role in ("red", "green", "blue")]
        if digits := re.fullmatch(r"#?([0-9a-f]{6})([0-9a-f]{2})?", table.cell(row, "hex"), re.IGNORECASE):
            color = [str(channel) for channel in bytes.fromhex(digits[1])]
        groups = re.split("[;|]", table.cell(row, "groups"))
        entries.append(_Entry(row.line, table.cell(row, "value"), table.cell(row, "name"), color, groups))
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
    groups = ["; ".join(labels.table[row[0]].groups) if row[0] in labels.table else "" for row in rows]
    header = ("label", "name", "red", "green", "blue", "groups")[: 5 + any(groups)]
    write_table(path, header, ((*row, own)[: len(header)] for row, own in zip(rows, groups, strict=True)))
