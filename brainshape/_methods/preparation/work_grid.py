"""A scan in the form that every method works on: upright, cropped, isotropic and 8-bit, with its foreground."""

from __future__ import annotations

import itertools
import zlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..._core.background import faces
from ..._core.errors import InputError
from ..._core.grid import Grid, affine_matrix, apply_matrix, bounding_box, cropped, index_map, subgrid
from ..._core.image import Image, content_key
from ..._core.lazy import cached_property
from ..._kernels.filters import gaussian, halve
from ..._kernels.sampling import sample_affine
from ..._kernels.warp import row_spans, widened_spans
from .anatomy import Anatomy, volume_ml
from .foreground import find_foreground, intensity_range
from .stored_values import readable

T = TypeVar("T")

PREPARATION = 4
"""Raise it with any change to the results or to `head`, so that kept scans and cached pairs are made again."""

MAX_WORK_VOXELS = 6_000_000
MAX_WORK_ROW = 512
MIN_WORK_ROW = 6
_MARGIN_VOXELS, _NEAR_VOXELS = 6, 3
_THICK = 2.2  # work voxels
_HEAD = 1.25  # times the volume inside the skull

# The values of `PreparedScan.coverage`. Interpolation between neighbouring ones stays meaningful.
UNKNOWN, BACKGROUND, FOREGROUND = 0, 128, 255


@dataclass(frozen=True, eq=False)
class PreparedScan:
    """A scan on its work grid.

    Attributes:
        voxels: 8-bit intensities; the background is 0, and anatomy is brighter.
        mask: The foreground.
        grid: The work grid. Its axes are the scan's own, in the order and sense nearest to LPS.
        key: Names the content, for caches. It begins with the image's key.
        ignored: Voxels that say nothing of shape, such as a lesion's.
        whole_head: Whether the foreground holds a human's skull and scalp.
        voxel_mm: The size of the scan's own voxels, along the work grid's axes.
        anatomy: What was found in the image, if it shows a human brain.
        contrast: One of the CONTRASTS or "unknown"; or a user's word that it is the "same" as any other's, or "other".
    """

    voxels: np.ndarray
    mask: np.ndarray
    grid: Grid
    key: str
    ignored: np.ndarray | None = None
    whole_head: bool = False
    voxel_mm: np.ndarray | None = None
    anatomy: Anatomy | None = None
    contrast: str = "unknown"
    _derived: dict[Hashable, Any] = field(default_factory=dict, repr=False, init=False)

    def derived(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` derives from this scan. It is made once for each key, and lives as long as the scan does."""
        if key not in self._derived:
            self._derived[key] = make()
        return self._derived[key]

    @property
    def image_key(self) -> str:
        """The content key of the image that it was prepared from, whatever masks were applied."""
        return self.key.partition("+")[0]

    @property
    def spacing_mm(self) -> float:
        return self.grid.voxel_volume_mm3 ** (1 / 3)

    @property
    def extent_mm(self) -> float:
        """The side of a cube as large as the work grid."""
        return self.spacing_mm * self.voxels.size ** (1 / 3)

    @property
    def slice_axis(self) -> int | None:
        """The grid's axis across its slices, if they are thick."""
        thick = self.voxel_mm is not None and self.voxel_mm.max() > _THICK * self.spacing_mm
        return int(np.argmax(self.voxel_mm)) if thick and self.voxel_mm is not None else None

    def level(self, spacing_mm: float) -> tuple[np.ndarray, Grid]:
        """Return the voxels and the grid of the level of the image pyramid whose spacing is nearest to this one."""
        voxels, step = self.voxels, 1
        while step * self.spacing_mm * 1.5 < spacing_mm and min(voxels.shape) >= 4:
            step *= 2
            voxels = self.derived(("level", step), partial(halve, voxels))
        return voxels, subgrid(self.grid, [(step - 1) / 2] * 3, voxels.shape[::-1], step)

    @cached_property
    def coverage(self) -> tuple[np.ndarray, Grid]:
        """A volume of UNKNOWN, BACKGROUND and FOREGROUND, and its grid, which is one voxel wider on each side.

        That voxel stands for all beyond the field of view.

        Beyond a face that cuts through anatomy nothing is known; beyond background there is more background.
        """
        coverage = np.pad(self.mask, 1, mode="edge").view(np.uint8)
        coverage *= FOREGROUND - BACKGROUND
        coverage += BACKGROUND
        for axis in range(3):
            for face in np.moveaxis(coverage, axis, 0)[:: coverage.shape[axis] - 1]:
                face[face == FOREGROUND] = UNKNOWN
        if self.ignored is not None:
            coverage[np.pad(self.ignored, 1, mode="edge")] = UNKNOWN
        return coverage, subgrid(self.grid, [-1] * 3, coverage.shape[::-1])

    @cached_property
    def has_unknown(self) -> bool:
        """Whether any of its `coverage` is UNKNOWN."""
        return bool(faces(self.mask).any() or (self.ignored is not None and self.ignored.any()))

    @cached_property
    def checksum(self) -> int:
        return zlib.crc32(np.ascontiguousarray(self.voxels).data)

    @cached_property
    def inside(self) -> np.ndarray:
        """The flat indices of the foreground's voxels. Much is held for these alone, as one row each."""
        return np.flatnonzero(self.mask)

    @cached_property
    def rows(self) -> np.ndarray:
        """A volume of each voxel's position in `inside`, with -1 outside the foreground."""
        return self.dense(np.arange(len(self.inside), dtype=np.int32), -1)

    @cached_property
    def spans(self) -> np.ndarray:
        """Where the foreground starts and ends along x, in each row of voxels: [z, y, 2]."""
        return row_spans(self.mask)

    @cached_property
    def wide_spans(self) -> np.ndarray:
        """The `spans`, widened by the few voxels that patches reach. Wider blurs get nothing from beyond."""
        return widened_spans(self.spans, _NEAR_VOXELS, self.grid.size[0])

    def dense(self, rows: np.ndarray, outside: float = 0) -> np.ndarray:
        """Spread one value for each voxel of `inside` into a volume, which is `outside` elsewhere."""
        volume = np.full(self.mask.shape, outside, rows.dtype)
        volume.ravel()[self.inside] = rows
        return volume

    @cached_property
    def standardised(self) -> np.ndarray:
        """The intensities as float32, on the scale where the foreground has mean 0 and deviation 1."""
        mean, deviation = self.moments
        return (self.voxels - mean) * (1 / deviation)

    @cached_property
    def moments(self) -> tuple[np.float32, np.float32]:
        """The mean and the standard deviation, which is at least 1, of the foreground's 8-bit intensities."""
        values = self.voxels[::2, ::2, ::2][self.mask[::2, ::2, ::2]]
        mean, deviation = (values.mean(dtype=float), values.std(dtype=float)) if values.size else (0, 1)
        return np.float32(mean), np.float32(max(deviation, 1))

    @cached_property
    def centre_lps(self) -> np.ndarray:
        """The foreground's centre of mass; of a head, the middle of the skull, however much neck it has."""
        if self.whole_head and self.anatomy:
            return self.anatomy.centre_lps
        plane = self.mask.sum(axis=0, dtype=np.int32)
        profiles = plane.sum(axis=0), plane.sum(axis=1), np.array([np.count_nonzero(p) for p in self.mask])
        return apply_matrix(self.grid.index_to_lps, [np.average(np.arange(len(p)), weights=p) for p in profiles])


def prepare(
    image: Image,
    brain: np.ndarray | None = None,
    excluded: np.ndarray | None = None,
    anatomy: Anatomy | None = None,
    plain: bool = False,
) -> PreparedScan:
    """Turn an image upright, crop it to its anatomy, scale it to 8 bits and resample it onto its work grid.

    Masks on the image's grid may narrow the foreground to the `brain`, and mark `excluded` voxels to be ignored.
    If its `anatomy` is known, its bias field is taken out.

    `plain` takes any scan for a T1 in thin slices, as the first release did.
    """
    key = content_key(image)
    if brain is not None or excluded is not None:
        key += "".join(f"+{0 if m is None else zlib.crc32(np.packbits(m).data):x}" for m in (brain, excluded))
    voxels, grid = upright(image.voxels, image.grid)
    voxels = np.ascontiguousarray(voxels) if plain else readable(np.ascontiguousarray(voxels))
    excluded = None if excluded is None else upright(excluded, image.grid)[0]
    spacing_mm = float(np.median(grid.spacing_mm))
    thick = not plain and grid.spacing_mm.max() > _THICK * spacing_mm
    whole_head = bool(anatomy and anatomy.head)
    if anatomy and whole_head and brain is not None and volume_ml(brain, grid) < _HEAD * anatomy.cranium_ml:
        whole_head, mask = False, np.isfinite(voxels)  # dark tissue in a head must not pass for air
    else:
        mask = find_foreground(voxels, excluded, thick, t1=plain)
    if brain is not None:
        mask &= upright(brain, image.grid)[0]
    if not mask.any():
        raise InputError(image.source, "it shows no anatomy", "Give a brain MRI")
    box = bounding_box(mask, np.ceil(_MARGIN_VOXELS * spacing_mm / grid.spacing_mm[::-1] - 0.1))
    voxels, mask, grid = voxels[box], mask[box], cropped(grid, box)
    if anatomy:
        voxels = anatomy.evened(voxels, grid)

    ignored = None if excluded is None else excluded[box]
    usable = mask if ignored is None else mask & ~ignored
    if not usable.any():
        raise InputError(image.source, "the exclusion mask covers all of its anatomy", "Mark only the lesion with 1")
    low, high = intensity_range(voxels, usable)
    if high <= low:  # one value, as in a binary shape
        low = high - max(abs(high), 1.0)
    # Room below keeps the darkest tissue apart from the background, and room above keeps the brightest from clipping.
    found = ((voxels[mask] - np.float64(low)) * (200 / (high - low))).astype(np.float32) + np.float32(30)
    scaled = np.zeros(mask.shape, np.float32)
    scaled[mask] = np.where(np.isfinite(found), np.clip(found, 0, 255), np.float32(0))
    if ignored is not None:
        scaled = filled_in(scaled, mask & ignored, usable)

    work = _work_grid(grid, spacing_mm)
    if min(work.size) < MIN_WORK_ROW:
        raise InputError(image.source, f"its anatomy is only {min(work.size)} voxels thick", "Give a 3-D scan")
    if not work.matches(grid):
        onto = index_map(work, grid), work.shape
        shrink = float((work.spacing_mm / grid.spacing_mm).min())
        scaled = sample_affine(gaussian(scaled, 0.4 * (shrink**2 - 1) ** 0.5) if shrink > 1.2 else scaled, *onto)
        mask = sample_affine(mask, *onto) >= 0.5
        ignored = None if ignored is None else sample_affine(ignored, *onto) > 0
    voxels = (scaled + np.float32(0.5)).astype(np.uint8)
    mask, contrast = np.ascontiguousarray(mask), anatomy.contrast if anatomy else "unknown"
    return PreparedScan(voxels, mask, work, key, ignored, whole_head, grid.spacing_mm, anatomy, contrast)


def filled_in(voxels: np.ndarray, hole: np.ndarray, around: np.ndarray) -> np.ndarray:
    """Fill the mask `hole` smoothly from the voxels `around` it.

    So a lesion's contrast does not reach the windows and the coarse levels beside it.
    """
    weight = gaussian(around, 3) + 1e-3
    return np.where(hole, (gaussian(voxels * around, 3) + 1e-3 * voxels[around].mean()) / weight, voxels)


def upright(voxels: np.ndarray, grid: Grid) -> tuple[np.ndarray, Grid]:
    """Return a view of the voxels, and its grid, whose axes run as nearly as they can along L, P and S."""
    direction = grid.direction
    order = list(max(itertools.permutations(range(3)), key=lambda axes: np.abs(direction[range(3), axes]).sum()))
    signs = np.where(direction[range(3), order] < 0, -1, 1)
    size = np.array(grid.size)[order]
    linear = np.eye(3)[:, order]
    new_to_old = affine_matrix(linear * signs, linear @ np.where(signs < 0, size - 1, 0))
    view = voxels.transpose([2 - axis for axis in order[::-1]])[tuple(slice(None, None, s) for s in signs[::-1])]
    return view, Grid(tuple(size), grid.index_to_lps @ new_to_old)


def _work_grid(grid: Grid, spacing_mm: float) -> Grid:
    """Return the isotropic grid over the same field of view, as near to this spacing as the caps on its size allow."""
    extent_mm = grid.spacing_mm * grid.size
    spacing_mm = max(spacing_mm, (extent_mm.prod() / MAX_WORK_VOXELS) ** (1 / 3), extent_mm.max() / MAX_WORK_ROW)
    step = spacing_mm / grid.spacing_mm
    step[np.abs(step - 1) < 0.1] = 1  # so slight a change is not worth an interpolation's blur
    size = np.maximum(np.round(grid.size / step), 1)
    return subgrid(grid, (np.array(grid.size) - 1 - (size - 1) * step) / 2, size, step)
