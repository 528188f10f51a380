"""The sparse graph over a cohort, so that the number of registrations grows only linearly with it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


def neighbour_graph(rows: Sequence[tuple[np.ndarray, np.ndarray]], neighbours: int) -> list[dict[int, float]]:
    """Each scan's neighbours, most similar first: its nearest, those to whom it is nearest, and a spanning tree's.

    A row holds the scans that one was compared with, best first, and the similarities. The tree keeps a tight group,
    such as the oldest of a study, from being linked only to itself.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import minimum_spanning_tree

    count = len(rows)
    linked: list[dict[int, float]] = [{} for _ in rows]
    if neighbours < 1 or count < 2:
        return linked
    among, found = (np.concatenate(parts) for parts in zip(*rows, strict=True))
    starts = np.cumsum([0, *(len(row[0]) for row in rows)])
    costs = csr_array((2 - found.astype(float), among.astype(np.int32), starts.astype(np.int32)), (count, count))
    tree = minimum_spanning_tree(costs).tocoo()
    links = list(zip(tree.row, tree.col, 2 - tree.data, strict=True))
    for n, (others, similarities) in enumerate(rows):
        links += [(n, *link) for link in zip(others[:neighbours], similarities[:neighbours], strict=True)]
    for a, b, similarity in links:
        linked[a][int(b)] = linked[b][int(a)] = float(similarity)
    return [dict(sorted(row.items(), key=lambda link: (-link[1], link[0]))) for row in linked]
