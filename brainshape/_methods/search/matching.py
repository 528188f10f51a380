"""The pyramid match kernel between signatures."""

from __future__ import annotations

import numpy as np

from ..._kernels.histograms import intersections
from .pyramid import Level, layout, signature_bytes, totals


def similarities(query: np.ndarray, signatures: np.ndarray, codes: int, levels: int) -> np.ndarray:
    """(n,) similarities from 0 to 1: the paper's S, divided by the number of codes that either scan has edges of.

    Args:
        query: One signature from `describe`.
        signatures: [n, bytes], each at the end of its row.
            A read-only memory map is read in place.
        codes: How many codes the signatures were made with.
        levels: How many levels they were made with.
    """
    size = signature_bytes(codes, levels)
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
    query_totals, stored_totals = totals(query, codes, levels), totals(signatures[:, skip:], codes, levels)
    # Integers until the last division, so that a scan scores exactly 1 with itself.
    matched, own, others = (np.zeros((n, codes), np.int64) for n in (len(signatures), 1, len(signatures)))
    for depth, level in enumerate(layout(codes, levels)):
        weight, start = _weight(level, depth, levels), (skip + level.start_byte) // level.dtype.itemsize
        matched += weight * intersections(level.view(query), signatures.view(level.dtype), start)
        own += weight * query_totals[depth].astype(np.int64)
        others += weight * stored_totals[:, depth].astype(np.int64)
    norms = np.sqrt(own.astype(float) * others)
    scores = np.divide(matched, norms, out=np.zeros(norms.shape), where=norms > 0).sum(axis=1)
    present = np.count_nonzero(own + others, axis=1)
    return np.divide(scores, present, out=np.ones(len(scores)), where=present > 0)


def _weight(level: Level, depth: int, levels: int) -> int:
    """What one stored unit of a level's intersection adds to the kernel, up to a factor common to all levels."""
    # Equation 2 weighs new matches. Collected by level, the weights of plain intersections run 1, 1, 2, 4, ...
    reward = 2 ** max(depth - 1, 0)
    edges_per_unit = 8 ** (levels - 1 - depth) * (0xFFFF // level.full)
    return reward * edges_per_unit
