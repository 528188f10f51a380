"""One listed scan."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..._core.errors import InputError
from ..._core.remarks import Remark


@dataclass(frozen=True)
class ScanFiles:
    """One scan's files, and the other columns of its table as text. An object in memory may stand for any file.

    Attributes:
        others: The kind and the file of each name of information, apart from the main `labels`.
        coverages: By name, the mask of where that information holds, if not everywhere.
        excluded: A mask of voxels to ignore, such as a lesion's.
        brain: A mask of the brain, in place of the one that is found.
        notes: What was assumed in listing it.
        fault: Why its files cannot be read, where listing them showed that.
        found_visit: Whether any columns subject and session were found by us, and are not the user's own.
        label_names: A table of names that belongs to its labels.
    """

    id: str
    image: Any
    labels: Any = None
    columns: dict[str, str] = field(default_factory=dict)
    others: dict[str, tuple[str, Any]] = field(default_factory=dict)
    coverages: dict[str, Any] = field(default_factory=dict)
    excluded: Any = None
    brain: Any = None
    notes: tuple[Remark, ...] = field(default=(), compare=False)
    fault: InputError | None = field(default=None, compare=False)
    found_visit: bool = field(default=False, compare=False)
    label_names: Path | None = field(default=None, compare=False)

    @property
    def information(self) -> dict[str, tuple[str, Any]]:
        return ({"labels": ("labels", self.labels)} if self.labels is not None else {}) | self.others
