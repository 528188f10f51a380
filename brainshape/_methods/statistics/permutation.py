"""Whether, and where, corresponding points depend on a column: a test by permutation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.progress import Progress
from .linear_model import Design

PERMUTATIONS = 5000  # the scans' own order is one of them
_AT_ONCE = 250


@dataclass(frozen=True, eq=False)
class PointTest:
    """`p` is for the shape as a whole. `point_p` allows for the number of points, and is never under `p`.

    Attributes:
        effects: [tested column, point, axis]: how each point moves for a unit of the column.
    """

    p: float
    point_p: np.ndarray
    effects: np.ndarray


def permutation_test(design: Design, aligned: np.ndarray, progress: Progress, power: int = 1) -> PointTest:
    """Test whether [shape, point, axis] points depend on the design's tested columns, by Pillai's trace at each point.

    What is shuffled is the part of the tested columns that the adjusted ones do not explain (Smith's method).
    That needs scans that are independent and equally spread. Flipping its sign for whole people needs neither.
    Where both ways hold, the more cautious counts.

    The whole shape's statistic is the mean of this `power` of the traces. A high one favours a change in one place.
    """
    count, points, axes = aligned.shape
    flat, tested = design.residuals(aligned.reshape(count, -1)), design.residuals(design.tested)
    # Whitened, or the points' sliding along a surface would drown their movement across it.
    left, spread, _ = np.linalg.svd(flat.reshape(aligned.shape).transpose(1, 0, 2), full_matrices=False)
    left *= (spread > 1e-9 * np.ptp(aligned))[:, None]
    white = left.transpose(1, 0, 2).reshape(count, -1)

    def traces(columns: np.ndarray) -> np.ndarray:
        basis = np.linalg.qr(design.residuals(columns))[0]
        return np.square(basis.transpose(0, 2, 1) @ white).reshape(len(columns), -1, points, axes).sum(axis=(1, 3))

    own, random = (traces(tested[None])[0] - 1e-12).clip(0), np.random.default_rng(0)
    whole, each = np.ones(2), np.ones((2, points))
    for start, _ in progress.each(range(1, PERMUTATIONS, _AT_ONCE)):
        some = min(_AT_ONCE, PERMUTATIONS - start)
        ways = [tested * random.choice([-1, 1], (some, design.people.max() + 1))[:, design.people, None]]
        ways += [] if design.has_repeats else [tested[[random.permutation(count) for _ in range(some)]]]
        for n, found in enumerate(map(traces, ways)):
            whole[n] += np.sum(np.mean(found**power, axis=1) >= np.mean(own**power))
            each[n] += some - np.searchsorted(np.sort(found.max(axis=1)), own)
    effects = np.linalg.lstsq(tested, flat, rcond=None)[0].reshape(-1, points, axes)
    point_p = np.maximum(each.max(axis=0), whole.max()) / PERMUTATIONS
    return PointTest(float(whole.max()) / PERMUTATIONS, point_p, effects)
