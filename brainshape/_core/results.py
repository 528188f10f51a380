"""What the results of all jobs have in common."""

from __future__ import annotations

import dataclasses
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from importlib.util import find_spec
from typing import Any, Self, TypeVar

from .errors import BrainShapeError
from .remarks import LEVELS, NOTE, Remark, as_remark, verdict_of

Row = TypeVar("Row")


class Result:
    """A dataclass that prints its single values, and only counts its tables and lists."""

    def __init_subclass__(cls) -> None:
        # Only a method of the class itself keeps `dataclass` from writing one.
        cls.__repr__ = vars(cls).get("__repr__", Result.__repr__)  # type: ignore[method-assign]

    @property
    def remarks(self) -> tuple[Remark, ...]:
        """All that the job has to say, each with its code and level."""
        return remarks_of(self)

    def __repr__(self) -> str:
        parts = []
        for name, value in (item for item in vars(self).items() if not item[0].startswith("_")):
            if isinstance(value, str | int | float | os.PathLike):
                parts.append(f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value!r}")
            elif isinstance(value, tuple | Mapping):
                parts.append(f"{name}: {len(value)}")
        return f"<{type(self).__name__} {', '.join(parts)}>"


class Table(tuple[Row, ...]):
    """A tuple of rows, each an object with the same attributes, that converts to a pandas frame.

    Examples:
        >>> scans = brainshape.list_scans("collection")
        >>> scans[0].id
        'atlas1'
        >>> scans.to_pandas().shape[0]
        8
    """

    _kind: type | None

    def __new__(cls, rows: Iterable[Row] = (), kind: type | None = None) -> Self:
        table = super().__new__(cls, rows)
        table._kind = kind or (type(table[0]) if table else None)
        return table

    def __repr__(self) -> str:
        return f"<Table of {len(self)} {self._kind.__name__ if self._kind else 'empty'} rows>"

    def __str__(self) -> str:
        return "\n".join(map(repr, self))

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return Table(found, self._kind) if isinstance(index, slice) else found

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame`, with a column for each attribute and for each of the scans' own `columns`.

        A row's `volumes` become a column for each label, as in the volumes.csv of `propagate`. Its `maps` become
        columns such as `pet_mean`.
        """
        if not self:
            names = [field.name for field in dataclasses.fields(self._kind)] if self._kind else []
            return data_frame({name: [] for name in names if name not in ("columns", "volumes", "maps", "percentile")})
        rows = [vars(row) for row in self]
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        own, volumes, maps = (columns.pop(name, []) for name in ("columns", "volumes", "maps"))
        if all(value is None for value in columns.get("percentile", [0])):  # there were no norms
            del columns["percentile"]
        frame = data_frame(columns)
        added = {f"column_{n}" if n in columns else n: _typed([one.get(n) for one in own]) for n in column_names(own)}
        added |= volume_columns(volumes)
        for name in column_names(maps):
            added |= {f"{name}_{key}": [vars(one[name])[key] for one in maps] for key in vars(maps[0][name])}
        return frame.join(data_frame(added)) if added else frame


def column_names(rows: Iterable[Mapping[str, object]]) -> list[str]:
    """Each once, in the order in which they first occur."""
    return list(dict.fromkeys(name for row in rows for name in row))


def volume_columns(volumes_by_scan: Sequence[Sequence[Any]]) -> dict[str, list[float]]:
    """By its heading, each label's volume in each scan, from rows with a `label`, a `name` and a `volume_mm3`."""
    names = dict(sorted((row.label, row.name) for rows in volumes_by_scan for row in rows))
    by_label = [{row.label: row.volume_mm3 for row in rows} for rows in volumes_by_scan]
    return {f"{name} [{label}] mm3": [one.get(label, 0) for one in by_label] for label, name in names.items()}


def data_frame(columns: Mapping[str, Any]) -> Any:
    if not find_spec("pandas"):
        raise BrainShapeError("pandas is not installed. Install it with `pip install pandas`.")
    import pandas

    return pandas.DataFrame(columns)


def _typed(texts: list[str | None]) -> list[Any]:
    """A column of numbers as numbers. One with a leading zero, such as 007, is a code and stays text."""
    known = {text for text in texts if text and text.casefold() not in ("na", "n/a")}
    if not all(re.fullmatch(r"[+-]?(0|[1-9]\d{0,14})?(\.\d+)?", text) and text[-1].isdigit() for text in known):
        return texts
    return [(int(text) if "." not in text else float(text)) if text and text in known else None for text in texts]


def remarks_of(result: object) -> tuple[Remark, ...]:
    """All that a result has to say. An image or a list of landmarks holds it in its `notes`."""
    return tuple(map(as_remark, (*getattr(result, "warnings", ()), *getattr(result, "notes", ()))))


def with_remarks(result: Row, more: Iterable[str]) -> Row:
    """The result with further remarks, each once and the gravest first. This derives `warnings`, `notes` and `qc`."""
    distinct = dict.fromkeys((*remarks_of(result), *map(as_remark, more)))
    remarks = tuple(sorted(distinct, key=lambda remark: -LEVELS.index(remark.level)))
    derived: dict[str, Any] = {name: remarks for name in ("warnings", "notes") if hasattr(result, name)}
    if len(derived) == 2:
        derived["warnings"] = tuple(remark for remark in remarks if remark.level != NOTE)
        derived["notes"] = tuple(remark for remark in remarks if remark.level == NOTE)
    if getattr(result, "qc", None):
        derived["qc"] = verdict_of(remarks)
    return dataclasses.replace(result, **derived)  # type: ignore[type-var]


def rounded(value: float, decimals: int) -> float:
    """To so many decimals, or to more where fewer than four digits would be left, as of small anatomy."""
    if not 1e-12 < abs(value) < math.inf:
        return round(value, decimals)
    return round(value, max(decimals, 3 - math.floor(math.log10(abs(value)))))
