"""Soft histograms and their intersections."""

from __future__ import annotations

import numpy as np
from numba import uint32, uint64

from .threads import kernel, over_planes


def soft_histograms(points: np.ndarray, centres: np.ndarray, bins: np.ndarray, bin_count: int) -> np.ndarray:
    """Sum the fuzzy c-means memberships (fuzzifier 2) of (n, d) points in (c, d) centres, as [centre, bin].

    Point n falls in `bins[n]`.
    """
    out = np.zeros((bin_count, len(centres)))
    points, centres = np.ascontiguousarray(points, np.float32), np.array(centres, np.float32, order="C")
    _soft_histograms(points, centres, np.ascontiguousarray(bins, np.int64), np.empty(len(centres)), out)
    return out.T


@kernel
def _soft_histograms(
    points: np.ndarray, centres: np.ndarray, bins: np.ndarray, shares: np.ndarray, out: np.ndarray
) -> None:
    """Add each point's memberships to its row of the [bin, centre] `out`. `shares` is scratch space."""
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


def intersections(query: np.ndarray, rows: np.ndarray, numbers: np.ndarray, start: int) -> np.ndarray:
    """Compare the [histogram, bin] `query` with the same from column `start` of the rows with these `numbers`.

    Both are C-contiguous and both uint8 or both uint16. The sum of one histogram must be under 2^32.

    Returns:
        [2, number, histogram]: the sums of minima, and the sums of the rows' own bins.
    """
    if start < 0 or start + query.size > rows.shape[1]:
        raise ValueError(f"Rows of {rows.shape[1]} bins do not hold {query.size} from column {start}")
    out = np.empty((2, len(numbers), len(query)), np.int64)
    over_planes(_intersections, len(numbers), _read_only(query), _read_only(rows), _checked(numbers, rows), start, out)
    return out


def tree_intersections(
    leaves: np.ndarray,
    rows: np.ndarray,
    numbers: np.ndarray,
    columns: np.ndarray,
    parents: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """Compare histograms as `intersections` does, but weighted, over a tree whose nodes each sum their children.

    The query's [histogram, leaf] `leaves` are at `columns` in a row. Nodes are numbered from the leaves, and each
    comes before its parent. The root's parent is one past the last.
    """
    query = np.zeros((len(leaves), len(parents) + 1), np.int64)
    query[:, : leaves.shape[1]] = leaves
    out = np.empty((2, len(numbers), len(query)), np.int64)
    tree = (np.ascontiguousarray(columns, np.uint32), parents.astype(np.uint32), weights.astype(np.int64))
    _sum_upwards(query, tree[1])
    over_planes(_tree_intersections, len(numbers), query, _read_only(rows), _checked(numbers, rows), *tree, out)
    return out


def _checked(numbers: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the row numbers as uint64, once it is sure that `rows` has them all. The kernels check no index."""
    if len(numbers) and not 0 <= numbers.min() <= numbers.max() < len(rows):
        raise ValueError(f"There are only {len(rows)} rows")
    return numbers.astype(np.uint64)


def _read_only(array: np.ndarray) -> np.ndarray:
    """Return a read-only view, so that arrays in memory and mapped files share one compiled kernel."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


@kernel
def _intersections(
    first: int, last: int, query: np.ndarray, rows: np.ndarray, numbers: np.ndarray, start: int, out: np.ndarray
) -> None:
    """Compute `intersections` for the entries of `numbers` from `first` to `last`."""
    histograms, bins = query.shape
    for n in range(first, last):
        row = numbers[n]
        for h in range(histograms):
            at, shared, total = uint64(start + h * bins), uint32(0), uint32(0)
            for i in range(uint64(bins)):
                # The casts stop numba from widening to 64 bits, which would halve the lanes.
                shared = uint32(shared + uint32(min(query[h, i], rows[row, at + i])))
                total = uint32(total + uint32(rows[row, at + i]))
            out[0, n, h], out[1, n, h] = shared, total


@kernel
def _sum_upwards(trees: np.ndarray, parents: np.ndarray) -> None:
    """Fill in the inner nodes of [histogram, node] trees in place, each with the sum of its children."""
    for h in range(len(trees)):
        for node in range(len(parents)):
            trees[h, parents[node]] += trees[h, node]


@kernel
def _tree_intersections(
    first: int,
    last: int,
    query: np.ndarray,
    rows: np.ndarray,
    numbers: np.ndarray,
    columns: np.ndarray,
    parents: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """Compute `tree_intersections` for the entries of `numbers` from `first` to `last`."""
    tree, leaves = np.empty(query.shape[1], np.int64), columns.shape[1]
    for n in range(first, last):
        for h in range(len(query)):
            for leaf in range(leaves):
                tree[leaf] = rows[numbers[n], columns[h, leaf]]
            tree[leaves:] = 0
            shared = 0
            for node in range(len(parents)):
                shared += weights[node] * min(tree[node], query[h, node])
                tree[parents[node]] += tree[node]
            out[0, n, h], out[1, n, h] = shared, tree[-1]
