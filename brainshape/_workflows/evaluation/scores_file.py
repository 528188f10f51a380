"""Scores as a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

from ..._files.tables.delimited import write_table


def write_scores(path: Path, scores: Sequence[Any]) -> None:
    """A row for each of these dataclass objects, and a column for each field. There must be at least one."""
    rows = ([round(cell, 4) if isinstance(cell, float) else cell for cell in astuple(score)] for score in scores)
    write_table(path, [field.name for field in fields(scores[0])], rows)
