"""The pyramid match kernel between signatures: Zhu's equations 1 and 2.

Equation 2 sums from level 0, but the paper's levels run from 1 to L, and so does the sum here. Counts are rounded for
storage, which moves a score by under 0.003.
"""

from __future__ import annotations

import numpy as np

from ..._kernels.histograms import intersections
from .pyramid import COARSE_LEVELS, Level, coarse_bytes, layout, signature_bytes, totals


def similarities(
    query: np.ndarray,
    signatures: np.ndarray,
    codes: int,
    levels: int,
    numbers: np.ndarray | None = None,
    *,
    coarse: bool = False,
) -> np.ndarray:
    """Score signatures against a query, as (n,) from 0 to 1.

    That is the paper's S, divided by the number of codes that either scan has edges of.

    A signature whose bins do not add up to its stored sums is damaged, and scores NaN.

    Args:
        query: One signature from `describe`.
        signatures: [n, bytes], each at the end of its row.
            A read-only memory map is read in place.
        codes: How many codes the signatures were made with.
        levels: How many levels they were made with.
        numbers: The rows to score, if not all.
        coarse: The query and the signatures are cut to their first `coarse_bytes`, and only those levels count.
    """
    size = (coarse_bytes if coarse else signature_bytes)(codes, levels)
    if (
        query.shape != (size,)
        or signatures.ndim != 2
        or signatures.shape[1] < size
        or not query.dtype == signatures.dtype == np.uint8
    ):
        raise ValueError(
            f"Signatures of {codes} codes and {levels} levels are {size} of uint8, "
            f"not {query.shape} of {query.dtype} and {signatures.shape} of {signatures.dtype}"
        )
    query, signatures, skip = np.ascontiguousarray(query), np.ascontiguousarray(signatures), signatures.shape[1] - size
    numbers = np.arange(len(signatures)) if numbers is None else numbers
    query_totals, stored_totals = totals(query, codes, levels), totals(signatures[:, skip:], codes, levels)[numbers]
    # Integers until the last division, so that a scan scores exactly 1 with itself.
    matched, own, others = (np.zeros((n, codes), np.int64) for n in (len(numbers), 1, len(numbers)))
    damaged = np.zeros(matched.shape, bool)
    for depth, level in enumerate(layout(codes, levels)[: COARSE_LEVELS if coarse else levels]):
        weight, start = _weight(level, depth, levels), (skip + level.start_byte) // level.dtype.itemsize
        shared, sums = intersections(level.view(query), signatures.view(level.dtype), numbers, start)
        matched += weight * shared
        own += weight * query_totals[depth].astype(np.int64)
        others += weight * sums
        damaged |= sums != stored_totals[:, depth]
    return np.where(damaged.any(axis=1), np.nan, normalised(matched, own, others))


def normalised(matched: np.ndarray, own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Turn the pyramid match kernels into (scan,) similarities from 0 to 1, averaged over the codes that occur.

    The kernels are [scan, code]: of the query with each scan, of the query with itself, and of each scan with itself.
    """
    norms = np.sqrt(own.astype(float) * others)
    scores = np.divide(matched, norms, out=np.zeros(norms.shape), where=norms > 0).sum(axis=1)
    present = np.count_nonzero(own + others, axis=1)
    return np.divide(scores, present, out=np.ones(len(scores)), where=present > 0)


def _weight(level: Level, depth: int, levels: int) -> int:
    """Return what one stored unit of a level's intersection adds to the kernel, up to a factor common to all levels."""
    edges_per_unit = 8 ** (levels - 1 - depth) * (0xFFFF // level.full)
    return reward(depth) * edges_per_unit


def reward(depth: int) -> int:
    """Return the weight of a level's intersection, where depth 0 is the coarsest.

    Equation 2 weighs new matches. Collected by level, the weights of plain intersections run 1, 1, 2, 4, ...
    """
    return 2 ** max(depth - 1, 0)
