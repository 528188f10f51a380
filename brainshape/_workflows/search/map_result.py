"""A collection's map: its scans' places, its outliers and its duplicates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..._core.remarks import Remark
from ..._core.results import Result, Table
from ..reports import page


@dataclass(frozen=True)
class MappedScan:
    """A scan's place in the map.

    `typicality` is its similarity to its n-th nearest scan, where n is the map's `rank`.
    """

    id: str
    x: float
    y: float
    nearest: str
    nearest_similarity: float
    typicality: float
    outlier: bool
    columns: Mapping[str, str]


@dataclass(frozen=True)
class Duplicate:
    """Two scans that are far more alike than neighbours usually are."""

    first: str
    second: str
    similarity: float
    same_image: bool


@dataclass(frozen=True)
class Group(Result):
    """An entry of the legend: the scans with one value of a column, or one range of values."""

    name: str
    color: page.Color
    square: bool
    ids: tuple[str, ...]


@dataclass(frozen=True)
class CohortMap(Result):
    """The scans in the collection's order, and the duplicates from the most alike."""

    scans: Table[MappedScan]
    duplicates: Table[Duplicate]
    groups: Table[Group]
    rank: int
    outlier_below: float
    duplicate_from: float
    warnings: tuple[Remark, ...]

    @property
    def outliers(self) -> Table[MappedScan]:
        """The least typical first."""
        return Table(
            sorted((scan for scan in self.scans if scan.outlier), key=lambda scan: scan.typicality), MappedScan
        )
