"""Placing a graph's nodes in the plane. It uses no BLAS and no random numbers, so a graph has one picture."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

_PIVOTS = 64


def graph_layout(count: int, edges: Sequence[tuple[int, int]], size: tuple[float, float], gap: float) -> np.ndarray:
    """Place `count` nodes, as [node, xy] from 0 to `size`.

    Distances follow the number of hops between nodes, and are about `gap` at least.
    """
    if count < 2:
        return np.tile(np.divide(size, 2), (count, 1))
    ends = np.array(edges, np.int32).reshape(-1, 2)
    points = _least_stress(*_pivots(count, ends), ends)
    points -= points.mean(axis=0)
    points *= np.exp(-0.5j * np.angle((points**2).sum()))  # the long axis runs across
    points -= complex(points.real.min(), points.imag.min())
    points = points.real * size[0] / max(points.real.max(), 1) + 1j * points.imag * size[1] / max(points.imag.max(), 1)
    for _ in range(60):
        first, second = KDTree(np.stack([points.real, points.imag], axis=1)).query_pairs(gap, output_type="ndarray").T
        offsets = points[first] - points[second]
        pushes = 0.4 * _unit(offsets) * (gap - np.abs(offsets))
        np.add.at(points, first, pushes)
        np.add.at(points, second, -pushes)
        points = np.clip(points.real, 0, size[0]) + 1j * np.clip(points.imag, 0, size[1])
    return np.stack([points.real, points.imag], axis=1)


def _pivots(count: int, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Choose up to 64 nodes that lie far apart. Return them, and the [node, pivot] numbers of hops.

    The layout uses these pivots in place of all distant nodes, which keeps it fast.
    """
    graph = csr_array((np.ones(len(ends)), tuple(ends.T)), (count, count))
    pivots, hops = [], []
    nearest = shortest_path(graph, directed=False, unweighted=True, indices=0)
    for n in range(min(count, _PIVOTS)):
        pivots.append(nearest.argmax())
        hops.append(shortest_path(graph, directed=False, unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, hops[-1]) if n else hops[-1]
    table = np.transpose(hops)
    return np.array(pivots), np.where(np.isinf(table), table[np.isfinite(table)].max() + 1, table)


def _least_stress(pivots: np.ndarray, hops: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Place the nodes, as complex numbers, so that their distances to pivots and neighbours match the hops.

    This is sparse stress majorisation. `ends` holds the (edge, 2) nodes. The start lies on a spiral, which separates
    nodes that have the same hops.
    """
    order = np.arange(len(hops))
    points = (hops[:, 0] - hops[:, 1]) / 2 + 0.5j * hops[:, min(2, len(pivots) - 1)]
    points += 0.3 * np.sqrt(order / len(hops)) * 1j ** (1.53 * order)
    # A pivot counts for the nodes around it, except to those that are near enough to tell them apart.
    weights = (hops > 0) * np.minimum(np.bincount(hops.argmin(axis=1)), hops) / np.maximum(hops, 1) ** 2
    links = np.concatenate([ends, ends[:, ::-1]])
    here, there = links[~np.isin(links[:, 1], pivots)].T
    totals = weights.sum(axis=1) + np.bincount(here, minlength=len(hops))
    for _ in range(80):
        wanted = (weights * (points[pivots] + hops * _unit(points[:, None] - points[pivots]))).sum(axis=1)
        np.add.at(wanted, here, points[there] + _unit(points[here] - points[there]))
        points = 0.2 * points + 0.8 * wanted / totals
    return points


def _unit(offsets: np.ndarray) -> np.ndarray:
    """Scale complex offsets to a length of 1. Zero stays zero."""
    return offsets / np.maximum(np.abs(offsets), 1e-9)
