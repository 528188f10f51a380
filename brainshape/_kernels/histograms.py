"""Soft histograms and their intersections."""

from __future__ import annotations

import numpy as np
from numba import uint32, uint64

from .threads import kernel, over_planes


def soft_histograms(points: np.ndarray, centres: np.ndarray, bins: np.ndarray, bin_count: int) -> np.ndarray:
    """[centre, bin] sums of fuzzy c-means memberships (fuzzifier 2), where point n falls in `bins[n]`."""
    out = np.zeros((bin_count, len(centres)))
    points, centres = np.ascontiguousarray(points, np.float32), np.array(centres, np.float32, order="C")
    _soft_histograms(points, centres, np.ascontiguousarray(bins, np.int64), np.empty(len(centres)), out)
    return out.T


@kernel
def _soft_histograms(
    points: np.ndarray, centres: np.ndarray, bins: np.ndarray, shares: np.ndarray, out: np.ndarray
) -> None:
    for n in range(len(points)):
        total = 0.0
        for c in range(len(centres)):
            squared = 1e-12  # a point on a centre belongs to it alone
            for d in range(points.shape[1]):
                step = points[n, d] - centres[c, d]
                squared += step * step
            shares[c] = 1 / squared
            total += shares[c]
        for c in range(len(centres)):
            out[uint64(bins[n]), c] += shares[c] / total


def intersections(query: np.ndarray, rows: np.ndarray, start: int) -> np.ndarray:
    """[row, histogram] sums of minima of the [histogram, bin] `query` and the same from column `start` of each row.

    Both are C-contiguous and both uint8 or both uint16. The sum of one histogram must be under 2^32.
    """
    if start < 0 or start + query.size > rows.shape[1]:
        raise ValueError(f"Rows of {rows.shape[1]} bins do not hold {query.size} from column {start}")
    out = np.empty((len(rows), len(query)), np.int64)
    over_planes(_intersections, len(rows), _read_only(query), _read_only(rows), start, out)
    return out


def _read_only(array: np.ndarray) -> np.ndarray:
    """So that arrays in memory and mapped files share one compiled kernel."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


@kernel
def _intersections(first: int, last: int, query: np.ndarray, rows: np.ndarray, start: int, out: np.ndarray) -> None:
    histograms, bins = query.shape
    for row in range(first, last):
        for h in range(histograms):
            at, total = uint64(start + h * bins), uint32(0)
            for i in range(uint64(bins)):
                # The casts stop numba from widening to 64 bits, which would halve the lanes.
                total = uint32(total + uint32(min(query[h, i], rows[row, at + i])))
            out[row, h] = total
