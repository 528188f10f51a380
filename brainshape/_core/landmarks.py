"""Named points."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .remarks import Remark
from .results import data_frame


@dataclass(frozen=True, eq=False)
class Landmarks:
    """Named points in the world.

    Attributes:
        names: One for each point; they need not be unique.
        points_lps: (n, 3) in LPS millimetres. A point that was never placed is a row of NaN.
        descriptions: One for each point; empty by default.
        source: What messages call these landmarks, such as their file.
        notes: What was assumed in reading them.
    """

    names: tuple[str, ...]
    points_lps: np.ndarray
    descriptions: tuple[str, ...] = ()
    source: str = field(default="the landmarks", kw_only=True)
    notes: tuple[Remark, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", tuple(self.names))
        object.__setattr__(self, "points_lps", np.array(self.points_lps, dtype=float))
        object.__setattr__(self, "descriptions", tuple(self.descriptions) or ("",) * len(self.names))
        if self.points_lps.shape != (len(self.names), 3) or len(self.descriptions) != len(self.names):
            raise ValueError(f"{len(self.names)} names need as many descriptions and rows of 3 coordinates")

    def __repr__(self) -> str:
        return f"<Landmarks: {len(self.names)} points, {self.placed.sum()} placed>"

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` with the columns name, l, p, s and description."""
        coordinates = dict(zip("lps", self.points_lps.T, strict=True))
        return data_frame({"name": self.names, **coordinates, "description": self.descriptions})

    @property
    def placed(self) -> np.ndarray:
        """Whether each point has a position."""
        return np.isfinite(self.points_lps).all(axis=1)
