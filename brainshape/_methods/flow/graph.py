"""The sparse graph over a cohort, so that the number of registrations grows only linearly with it."""

from __future__ import annotations

import numpy as np


def neighbour_graph(similarity: np.ndarray, neighbours: int) -> list[list[int]]:
    """Each scan's neighbours, most similar first: its nearest, those to whom it is nearest, and a spanning tree's.

    The tree keeps a tight group, such as the oldest of a study, from being linked only to itself.
    """
    from scipy.sparse.csgraph import minimum_spanning_tree

    count = len(similarity)
    if neighbours < 1 or count < 2:
        return [[] for _ in range(count)]
    cost = 2 - similarity
    np.fill_diagonal(cost, 0)
    linked = minimum_spanning_tree(cost).toarray() > 0
    np.fill_diagonal(cost, np.inf)
    order = np.argsort(cost, axis=1, kind="stable")[:, :-1]
    np.put_along_axis(linked, order[:, :neighbours], True, axis=1)
    linked |= linked.T
    return [row[linked[n, row]].tolist() for n, row in enumerate(order)]
