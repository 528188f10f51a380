"""Making unlike scans fit to be compared: a stripped brain and a whole head, or thin slices and thick ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.lazy import ndimage
from ..._kernels.filters import gaussian
from ..preparation.morphology import on_grid
from ..preparation.work_grid import PreparedScan

_RIM_MM = 1.5
_SLICE_SIGMA = 0.5  # of the thickness: the slice's own profile, and the interpolation between slices


def comparable(first: PreparedScan, second: PreparedScan, peel: bool = True) -> tuple[PreparedScan, PreparedScan]:
    """Make a stripped brain and a whole head fit to be compared. Two scans of one kind are returned as they are.

    Beside a head, a brain's background is not air but unknown. A thin rim stays, as it looks like fluid and bone.

    For the affine stage the head's scalp is peeled off too, or the brain's outline would be drawn to the skin.
    """
    if first.whole_head == second.whole_head:
        return first, second
    head, brain = (first, second) if first.whole_head else (second, first)
    beyond = gaussian(brain.mask, _RIM_MM / brain.spacing_mm) < 0.1
    brain = replace(brain, ignored=beyond if brain.ignored is None else beyond | brain.ignored)
    head = _peeled(head) if peel else head
    return (head, brain) if first.whole_head else (brain, head)


def in_one_thickness(
    first: PreparedScan, second: PreparedScan, first_to_second: np.ndarray
) -> tuple[PreparedScan, PreparedScan]:
    """Return each scan as it would look in the other's slices, if those are thick."""
    return in_slices_of(first, second, np.linalg.inv(first_to_second)), in_slices_of(second, first, first_to_second)


def in_slices_of(scan: PreparedScan, other: PreparedScan, from_other: np.ndarray) -> PreparedScan:
    """Blur a scan across the other's slices, by as much as those are thicker than its own voxels.

    `from_other` is the 4 x 4 matrix from the other's LPS to the scan's.
    """
    if other.slice_axis is None or other.voxel_mm is None:
        return scan
    normal = scan.grid.direction.T @ from_other[:3, :3] @ other.grid.direction[:, other.slice_axis]
    normal /= np.linalg.norm(normal)
    own_mm = np.linalg.norm(normal * (scan.grid.spacing_mm if scan.voxel_mm is None else scan.voxel_mm))
    sigma_mm = _SLICE_SIGMA * np.sqrt(max(other.voxel_mm.max() ** 2 - own_mm**2, 0))
    blurred = ndimage.gaussian_filter(
        scan.voxels, (np.abs(normal) * sigma_mm / scan.grid.spacing_mm)[::-1], output=np.float32
    )
    return replace(scan, voxels=(blurred + np.float32(0.5)).astype(np.uint8))


def _peeled(head: PreparedScan) -> PreparedScan:
    """Return a head with all outside its cranium set to 0."""
    assert head.anatomy is not None
    inside = on_grid(head.anatomy.cranium, head.anatomy.grid, head.grid) > 0.5
    return replace(head, voxels=np.where(inside, head.voxels, np.uint8(0)))
