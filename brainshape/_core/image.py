"""Images and label maps. They are distinct types, so labels never meet an intensity interpolator."""

from __future__ import annotations

import colorsys
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .grid import Grid


@dataclass(frozen=True, eq=False)
class Volume:
    """Voxels on a grid.

    Attributes:
        voxels: Array indexed [k, j, i].
        grid: Where the voxels lie.
        source: What messages call this volume, such as its file.
        notes: What was mended or assumed in reading it; these become the warnings of a result.
    """

    voxels: np.ndarray
    grid: Grid
    source: str = field(default="the volume", kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if self.voxels.shape != self.grid.shape:
            raise ValueError(f"Voxels of shape {self.voxels.shape} do not fit a grid of shape {self.grid.shape}")


@dataclass(frozen=True, eq=False)
class Image(Volume):
    """Intensities of any real type, on a grid. NaN and infinite voxels count as background."""


@dataclass(frozen=True)
class Label:
    """A label's name, and its red, green and blue from 0 to 255 where its table gives them."""

    name: str
    color: tuple[int, int, int] | None = None


@dataclass(frozen=True, eq=False)
class LabelMap(Volume):
    """Integer labels on a grid, with 0 for background. `table` names the values."""

    table: Mapping[int, Label] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.voxels.dtype.kind not in "iu":
            raise ValueError(f"Labels must be integers, not {self.voxels.dtype}")

    def name(self, value: int) -> str:
        return self.table[value].name if value in self.table else f"Label {value}"

    def color(self, value: int) -> tuple[int, int, int]:
        """The table's colour, or else one that depends on the value alone."""
        if value in self.table and (color := self.table[value].color):
            return color
        # Golden-ratio steps keep the hues of nearby values apart.
        red, green, blue = colorsys.hsv_to_rgb(value * 0.618034 % 1, 0.5 + 0.2 * (value % 3), 1 - 0.2 * (value % 2))
        return round(255 * red), round(255 * green), round(255 * blue)


def label_dtype(lowest: int, highest: int) -> np.dtype:
    """The smallest type that holds these labels and that every image format can store."""
    kinds = (np.uint8, np.int16, np.uint16, np.int32, np.uint32, np.int64)
    return np.dtype(next(kind for kind in kinds if np.iinfo(kind).min <= lowest and highest <= np.iinfo(kind).max))


def content_key(volume: Volume) -> str:
    """A digest of the voxels and their places, whatever file they came from."""
    digest = hashlib.sha256(f"{volume.voxels.dtype.str}{volume.grid.size}".encode())
    digest.update((volume.grid.index_to_lps.round(3) + 0.0).tobytes())  # adding 0 turns -0 into 0
    digest.update(np.ascontiguousarray(volume.voxels).data)
    return digest.hexdigest()[:32]
