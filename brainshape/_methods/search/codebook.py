"""The codebook of edge types.

A codebook is a (1 + codes, 5) float32 array. Row 0 holds each feature's unit, and the other rows the cluster centres
in the space that `embed` maps to.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .edges import CURVATURES, FEATURE_COUNT, NORMAL, Edges

MOST_CODES = 255
TRAINING_EDGES = 30_000
# In 1 / voxel. Keeps the rounding noise of flat edges from being scaled up into a feature.
LEAST_CURVATURE_UNIT = 0.02


def learn_codebook(samples: Sequence[Edges], codes: int = 6) -> np.ndarray:
    """Cluster the edges of some typical scans by k-means. The same samples always give the same codebook."""
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    if not 1 <= codes <= MOST_CODES:
        raise ValueError(f"A codebook has 1 to {MOST_CODES} codes, not {codes}")
    features = _training_features(samples)
    # Too few kinds of edge would leave codes empty or alike, and later scans without a use for them.
    if len(np.unique(features.round(2), axis=0)) < codes:
        features = np.concatenate([features, _flat_edges(codes)])
    units = np.ones(FEATURE_COUNT, np.float32)
    units[CURVATURES] = max(2 * float(np.median(np.abs(features[:, CURVATURES]))), LEAST_CURVATURE_UNIT)
    with threadpool_limits(1):  # k-means sums in an order that depends on its threads
        clusters = KMeans(codes, n_init=3, random_state=0).fit(embed(features, units).astype(float))
    return np.vstack([units, clusters.cluster_centers_]).astype(np.float32)


def embed(features: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Scale (n, 5) features into the space in which they are clustered.

    Curvatures have long tails, so they are squashed to the normal's range.
    """
    points = features / units
    for column in points[:, CURVATURES].T:
        np.tanh(column, out=column)
    return points


def assign_codes(edges: Edges, codebook: np.ndarray) -> np.ndarray:
    """Return each edge's nearest code, counted from 0, as (n,) uint8."""
    points = embed(edges.features, codebook[0])
    distances = [np.square(points - centre).sum(axis=1) for centre in codebook[1:]]
    return np.argmin(distances, axis=0).astype(np.uint8)


def coded_edge_map(edges: Edges, codebook: np.ndarray) -> np.ndarray:
    """Draw the edges in a uint8 volume, each as its nearest code, counted from 1. The rest is 0."""
    volume = np.zeros(edges.shape, np.uint8)
    i, j, k = edges.indices_ijk.T
    volume[k, j, i] = assign_codes(edges, codebook) + 1
    return volume


def _training_features(samples: Sequence[Edges]) -> np.ndarray:
    """Draw about TRAINING_EDGES edges' features, (n, 5), in equal shares from the scans that have so many."""
    random, share = np.random.default_rng(0), TRAINING_EDGES // max(len(samples), 1) + 1
    drawn = [np.empty((0, FEATURE_COUNT), np.float32)]
    for edges in samples:
        count = len(edges.features)
        drawn.append(edges.features[random.choice(count, min(share, count), replace=False)])
    return np.concatenate(drawn)


def _flat_edges(count: int) -> np.ndarray:
    """Make the (count, 5) features of planes whose normals cover the sphere evenly, on a golden-angle spiral."""
    height, angle = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(1 - height**2)
    features = np.zeros((count, FEATURE_COUNT), np.float32)
    features[:, NORMAL] = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
    return features
