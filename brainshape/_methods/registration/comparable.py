"""Making a stripped brain and a whole head fit to be registered."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.grid import index_map
from ..._kernels.filters import gaussian
from ..._kernels.sampling import affine_positions, sample
from ..preparation.work_grid import PreparedScan

_RIM_MM = 1.5
_SCALP_MM = 9.0


def comparable(first: PreparedScan, second: PreparedScan, peel: bool = True) -> tuple[PreparedScan, PreparedScan]:
    """Beside a head, a brain's background is not air but unknown. A thin rim stays, as it looks like fluid and bone.

    For the affine stage the head's scalp is peeled off too, or the brain's outline would be drawn to the skin.
    """
    if first.whole_head == second.whole_head:
        return first, second
    head, brain = (first, second) if first.whole_head else (second, first)
    beyond = gaussian(brain.mask, _RIM_MM / brain.spacing_mm) < 0.1
    brain = replace(brain, ignored=beyond if brain.ignored is None else beyond | brain.ignored)
    head = _peeled(head) if peel else head
    return (head, brain) if first.whole_head else (brain, head)


def _peeled(head: PreparedScan) -> PreparedScan:
    depth_mm, grid = head.depth_mm
    deep = sample(depth_mm, affine_positions(index_map(head.grid, grid), head.grid.shape)) > _SCALP_MM
    return replace(head, voxels=np.where(deep, head.voxels, np.uint8(0)))
