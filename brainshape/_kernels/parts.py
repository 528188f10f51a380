"""The connected parts of a mask. To import scipy's would take longer than all that a scan needs of it."""

from __future__ import annotations

import numpy as np

from .threads import inline, kernel


def connected_parts(mask: np.ndarray) -> tuple[np.ndarray, int]:
    """Number the parts of a mask whose voxels share faces, from 1 in the order that they begin in, and count them."""
    mask = np.ascontiguousarray(mask, bool)
    runs = np.count_nonzero(mask[..., 1:] > mask[..., :-1]) + np.count_nonzero(mask[..., 0])
    parts = np.zeros(mask.shape, np.int32)
    return parts, _number(mask, np.arange(runs + 1, dtype=np.int32), parts)


@inline
def _root(parents: np.ndarray, run: int) -> int:
    while parents[run] != run:
        parents[run] = parents[parents[run]]
        run = parents[run]
    return run


@kernel
def _number(mask: np.ndarray, parents: np.ndarray, parts: np.ndarray) -> int:
    """Number the runs along x, join those that touch under the earliest, and give each voxel its part's number."""
    (nz, ny, nx), run = mask.shape, 0
    for z in range(nz):
        for y in range(ny):
            last_met = last_below = 0
            for x in range(nx):
                if not mask[z, y, x]:
                    continue
                if x == 0 or not mask[z, y, x - 1]:
                    run, last_met, last_below = run + 1, 0, 0
                parts[z, y, x] = run
                met, below = int(parts[z, y - 1, x]) if y else 0, int(parts[z - 1, y, x]) if z else 0
                if met != last_met or below != last_below:
                    last_met, last_below = met, below
                    for other in (met, below):
                        if other:
                            a, b = _root(parents, run), _root(parents, other)
                            parents[max(a, b)] = min(a, b)
    count = 0
    for run in range(1, len(parents)):  # a run's parent comes before it, so has its part's number already
        count += parents[run] == run
        parents[run] = count if parents[run] == run else parents[parents[run]]
    flat = parts.reshape(-1)
    for i in range(len(flat)):
        flat[i] = parents[np.uint32(flat[i])]
    return count
