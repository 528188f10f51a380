"""Finding the brain in a whole head, from the outlines of stripped scans."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._core.grid import Grid, index_map
from .._kernels.filters import gaussian
from .._kernels.sampling import affine_positions, sample
from .prepare import PreparedScan
from .registration import Correspondence, poor_fit


def brain_mask(head: PreparedScan, fits: Sequence[tuple[PreparedScan, Correspondence]], grid: Grid) -> np.ndarray:
    """On `grid`, where most of the stripped scans have brain. Each comes with the map from the head to it."""
    fits = [fit for fit in fits if not poor_fit(fit[1])] or fits
    votes = np.zeros(head.grid.shape, np.float32)
    for brain, head_to_brain in fits:
        # The padding keeps a brain that touches its field of view, as a stem does, from going on for ever.
        votes += sample(np.pad(brain.mask, 1).view(np.uint8), head_to_brain.positions(head.grid, brain.grid) + 1)
    votes = np.pad(gaussian(votes / len(fits), 0.7), 1)
    return sample(votes, affine_positions(index_map(grid, head.grid), grid.shape) + 1) > 0.5
