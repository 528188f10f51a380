"""Images and label maps. They are distinct types, so labels never meet an intensity interpolator."""

from __future__ import annotations

import colorsys
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .grid import Grid, describe_grid
from .remarks import Remark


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
    notes: tuple[Remark, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if self.voxels.shape != self.grid.shape:
            raise ValueError(f"Voxels of shape {self.voxels.shape} do not fit a grid of shape {self.grid.shape}")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.voxels.dtype}, {describe_grid(self.grid)}>"

    def to_nibabel(self) -> Any:
        """A copy as a `nibabel.Nifti1Image`, whose affine is in RAS millimetres.

        Examples:
            >>> image = brainshape.read_image("cohort/target.nii.gz")
            >>> image.to_nibabel().shape == image.grid.size
            True
        """
        from .nibabel_sitk import to_nibabel

        return to_nibabel(np.array(storable(self.voxels)), self.grid)

    def to_sitk(self) -> Any:
        """A copy as a `SimpleITK.Image`.

        Examples:
            >>> brainshape.read_labels("cohort/target_labels.nii.gz").to_sitk().GetSpacing()
            (2.0, 2.0, 2.0)
        """
        from .itk import to_itk  # Slicer imports this file at start-up, and SimpleITK is slow to load

        return to_itk(storable(self.voxels), self.grid)


@dataclass(frozen=True, eq=False, repr=False)
class Image(Volume):
    """Intensities of any real type, on a grid. NaN and infinite voxels count as background.

    Attributes:
        voxels: An array indexed [k, j, i], as SimpleITK's are. nibabel's are its transpose.
        grid: Where the voxels lie.
        source: What messages call this image, such as its file.
        notes: What was mended or assumed in reading it.
    """


@dataclass(frozen=True)
class Label:
    """A label's name, and its red, green and blue from 0 to 255 where its table gives them.

    Each of its `groups`, such as "cortex", becomes a sum of the labels that have it.
    """

    name: str
    color: tuple[int, int, int] | None = None
    groups: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class LabelMap(Volume):
    """Integer labels on a grid, with 0 for background. `table` names the values."""

    table: Mapping[int, Label] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.voxels.dtype.kind not in "iu":
            raise ValueError(f"Labels must be integers, not {self.voxels.dtype}")

    def name(self, value: int) -> str:
        """The table's name for a value, or else one such as "Label 7"."""
        return self.table[value].name if value in self.table else f"Label {value}"

    def color(self, value: int) -> tuple[int, int, int]:
        """The table's colour, or else one that depends on the value alone."""
        return label_color(self.table, value)


def label_color(table: Mapping[int, Label], value: int) -> tuple[int, int, int]:
    if value in table and (color := table[value].color):
        return color
    # Golden-ratio steps keep the hues of nearby values apart.
    red, green, blue = colorsys.hsv_to_rgb(value * 0.618034 % 1, 0.5 + 0.2 * (value % 3), 1 - 0.2 * (value % 2))
    return round(255 * red), round(255 * green), round(255 * blue)


def label_dtype(lowest: int, highest: int) -> np.dtype:
    """Return the smallest type that holds these labels and that every image format can store."""
    kinds = (np.uint8, np.int16, np.uint16, np.int32, np.uint32, np.int64)
    return np.dtype(next(kind for kind in kinds if np.iinfo(kind).min <= lowest and highest <= np.iinfo(kind).max))


def content_key(volume: Volume) -> str:
    """Return a digest of the voxels and their places, which is the same whatever file they came from."""
    digest = hashlib.sha256(f"{volume.voxels.dtype.str}{volume.grid.size}".encode())
    digest.update((volume.grid.index_to_lps.round(3) + 0.0).tobytes())  # adding 0 turns -0 into 0
    digest.update(np.ascontiguousarray(volume.voxels).data)
    return digest.hexdigest()[:32]


def storable(voxels: np.ndarray) -> np.ndarray:
    """Return the voxels contiguous, little-endian, and in a type that every image format has."""
    dtype = np.dtype({"bool": "u1", "float16": "f4"}.get(voxels.dtype.name, voxels.dtype))
    return np.ascontiguousarray(voxels, dtype.newbyteorder("<"))


def looks_like_labels(voxels: np.ndarray, step: float = 0.0) -> bool:
    """Say whether a volume holds whole numbers in patches of one value, as a label map does.

    `step` is the gap between the values that its file could store, if the file has a scale factor.
    """
    rows = voxels[::2, ::2]
    if rows.dtype.kind == "f" and _is_nearly_whole(rows):
        whole = np.rint(rows)
        if whole.min() == whole.max():  # a map of tiny values, such as diffusivities, is no rounded background
            return bool((rows == whole).all())
        rows = whole.astype(np.int64)
    before, after = rows[..., :-1], rows[..., 1:]
    inside = (np.abs(before) > step / 2) & (np.abs(after) > step / 2)
    if np.count_nonzero(before[inside] != after[inside]) > 0.4 * np.count_nonzero(inside):
        return False
    return rows.dtype.kind != "f" or is_scaled_whole(rows, step)


def _is_nearly_whole(voxels: np.ndarray) -> bool:
    """Whether floats are within a rounding error of whole numbers, of a size that labels can have."""
    return bool(np.abs(voxels).max() < 2**53) and np.allclose(voxels, np.rint(voxels), rtol=1e-6, atol=1e-3)


def is_scaled_whole(voxels: np.ndarray, step: float) -> bool:
    """Say whether these values were whole numbers before a file's scale factor rounded them to multiples of `step`."""
    if not 0 < step < 1:
        return False
    values = np.unique(voxels)
    whole = np.rint(values)
    return len(np.unique(whole)) == len(values) and bool(np.abs(values - whole).max() <= 0.501 * step + 1e-4)
