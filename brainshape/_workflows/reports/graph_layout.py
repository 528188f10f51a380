"""Placing a graph's nodes in the plane. It uses no BLAS and no random numbers, so a graph has one picture."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path


def graph_layout(count: int, edges: Sequence[tuple[int, int]], size: tuple[float, float], gap: float) -> np.ndarray:
    """[node, xy] from 0 to `size`, with distances that follow the number of hops, and about `gap` at least."""
    if count < 2:
        return np.tile(np.divide(size, 2), (count, 1))
    ends = np.array(edges, np.int32).reshape(-1, 2).T
    hops = shortest_path(csr_array((np.ones(len(edges)), tuple(ends)), (count, count)), directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    points = _least_stress(hops)
    points -= points.mean(axis=0)
    points *= np.exp(-0.5j * np.angle((points**2).sum()))  # the long axis runs across
    points -= complex(points.real.min(), points.imag.min())
    points = points.real * size[0] / max(points.real.max(), 1) + 1j * points.imag * size[1] / max(points.imag.max(), 1)
    for _ in range(60):
        distances, directions = _offsets(points)
        points += 0.4 * (directions * np.maximum(gap - distances, 0)).sum(axis=1)
        points = np.clip(points.real, 0, size[0]) + 1j * np.clip(points.imag, 0, size[1])
    return np.stack([points.real, points.imag], axis=1)


def _least_stress(hops: np.ndarray) -> np.ndarray:
    """Points as complex numbers. They start from the hops to far-apart nodes, on a spiral that separates twins."""
    first = hops[0].argmax()
    second = hops[first].argmax()
    third = np.minimum(hops[first], hops[second]).argmax()
    order = np.arange(len(hops))
    points = (
        (hops[first] - hops[second]) / 2 + 0.5j * hops[third] + 0.3 * np.sqrt(order / len(hops)) * 1j ** (1.53 * order)
    )
    weights = (hops > 0) / np.maximum(hops, 1) ** 2
    weights /= weights.sum(axis=1, keepdims=True)
    for _ in range(80):
        points = 0.2 * points + 0.8 * (weights * (points + hops * _offsets(points)[1])).sum(axis=1)
    return points


def _offsets(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    offsets = points[:, None] - points
    distances = np.abs(offsets)
    return distances, offsets / np.maximum(distances, 1e-9)
