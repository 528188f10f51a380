"""An evaluation's files."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any, TypeVar

from ..._core.results import rounded, with_remarks
from ..._files.disk.outputs import publish
from ..._files.disk.paths import PathLike
from ..._files.tables.delimited import write_table

T = TypeVar("T")


def with_files(result: T, output: PathLike | None, job: str, tables: Sequence[str], report: str = "") -> T:
    """Write the result's `tables` as NAME.csv, and any `report`, into `output` if that is given.

    It returns the result with any warning about files that were replaced.
    """

    def write(folder: Path) -> None:
        for name in tables:
            _write_rows(folder / f"{name}.csv", getattr(result, name))
        if report:
            (folder / "report.html").write_text(report, encoding="utf-8")

    others = ("methods.csv", "pairs.csv", "agreement.csv", "report.html")
    return result if output is None else with_remarks(result, publish(output, f"evaluate {job}", write, others))


def _write_rows(path: Path, scores: Sequence[Any]) -> None:
    """Write dataclass rows as a CSV table, with a column for each field and the numbers rounded."""
    rows = ([rounded(cell, 4) if isinstance(cell, float) else cell for cell in astuple(score)] for score in scores)
    write_table(path, [field.name for field in fields(scores[0])], rows)
