"""Each scan's similarities to those that may be its nearest, at a cost that grows only linearly with the cohort.

n scans take about 225 n comparisons and 10 kB each. Choosing the candidates takes 192 n^2 multiplications, which would
become the larger cost at some hundred thousand scans.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.progress import Progress

Scores = Callable[[Sequence[int], np.ndarray], np.ndarray]
"""The [first, second] similarities of some scans to some others, all by position."""

_CANDIDATES = 32
_BLOCK = 64  # scans whose signatures stay in the processor's cache while the pivots pass


@dataclass(frozen=True)
class Compared:
    """The similarities that were computed within a cohort. Scans go by their positions in it.

    `to_pivots` is [scan, pivot]. `rows` has, for each scan, the others that it was compared with, best first, and their
    scores.
    """

    pivots: np.ndarray
    to_pivots: np.ndarray
    rows: list[tuple[np.ndarray, np.ndarray]]


def compare_cohort(count: int, pivots: np.ndarray, scores: Scores, progress: Progress) -> Compared:
    """Compare every scan with the `pivots`, a sample of the scans, and then with those that these place near it."""
    to_pivots, everyone = np.empty((count, len(pivots)), np.float32), np.arange(count)
    for first, _ in progress.part(0, 0.7, "Comparing the scans").each(range(0, count, _BLOCK)):
        to_pivots[first : first + _BLOCK] = scores(pivots.tolist(), everyone[first : first + _BLOCK]).T
    column = {int(scan): n for n, scan in enumerate(pivots)}
    others = np.setdiff1d(everyone, pivots)
    profiles = _nystrom_coordinates(to_pivots, pivots)[others]
    lengths, rows = (profiles**2).sum(axis=1), []
    for scan, _ in progress.part(0.7, 1, "Finding neighbours").each(range(count)):
        if scan in column:
            among, found = everyone, to_pivots[:, column[scan]]
        else:
            distances = lengths - 2 * (profiles @ profiles[np.searchsorted(others, scan)])
            likely = others[np.sort(np.argpartition(distances, min(_CANDIDATES, len(others) - 1))[: _CANDIDATES + 1])]
            among, found = np.r_[pivots, likely], np.r_[to_pivots[scan], scores([scan], likely)[0].astype(np.float32)]
        order = np.lexsort((among, -found))
        order = order[among[order] != scan]
        rows.append((among[order], found[order]))
    return Compared(pivots, to_pivots, rows)


def _nystrom_coordinates(to_pivots: np.ndarray, pivots: np.ndarray) -> np.ndarray:
    """Turn [scan, pivot] similarities into coordinates whose distances follow the kernel's, by Nystrom's method.

    The plain scores would mostly tell how typical a scan is.
    """
    kernel = centred_kernel(to_pivots, pivots)
    values, vectors = np.linalg.eigh(kernel[pivots])
    return kernel @ (vectors / np.sqrt(np.maximum(values, 0) + 1e-3 * max(values[-1], 1e-9)))


def centred_kernel(to_pivots: np.ndarray, pivots: np.ndarray) -> np.ndarray:
    """Centre the [scan, pivot] similarities on the mean of the pivots, as kernel PCA requires. It gives float64."""
    kernel = to_pivots - to_pivots[pivots].mean(axis=0, dtype=float)
    return kernel - kernel.mean(axis=1, keepdims=True)
