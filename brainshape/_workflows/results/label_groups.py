"""The table of a cohort's groups of labels, from which `compare` makes its sums."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ..._core.image import Label
from ..._files.tables.delimited import write_table
from ..._files.tables.label_names import read_label_names

GROUPS = "label_groups.csv"


def write_groups(folder: Path, names: Mapping[int, Label]) -> None:
    if rows := [(value, one.name, "; ".join(one.groups)) for value, one in sorted(names.items()) if one.groups]:
        write_table(folder / GROUPS, ("value", "name", "groups"), rows)


def with_groups(folder: Path, names: Mapping[int, Label]) -> dict[int, Label]:
    table = read_label_names(folder / GROUPS).for_values() if (folder / GROUPS).is_file() else {}
    return {value: replace(one, groups=table.get(value, one).groups) for value, one in names.items()}
