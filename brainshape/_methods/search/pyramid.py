"""A scan's signature: one spatial pyramid of soft edge counts for each code, packed into bytes.

The bytes hold the [level, code] sums of the stored bins as uint32, then each level from coarse to fine as
[code, k, j, i]. A bin holds the fraction of its voxels that are edges of its code, with the largest value of its type
for 1, so no grid can overflow it. Bins are uint16, but uint8 in the two finest levels from the fifth on.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._kernels.histograms import soft_histograms
from .codebook import embed
from .edges import Edges

MOST_LEVELS = 8  # beyond this a level's sum could overflow 32 bits
COARSE_LEVELS = 4
TOTAL_TYPE = np.dtype("<u4")
CACHE_LINE = 64


@dataclass(frozen=True)
class Level:
    """Where one level lies in a signature, and how it is stored."""

    start_byte: int
    codes: int
    bins: int
    dtype: np.dtype

    @property
    def stop_byte(self) -> int:
        return self.start_byte + self.codes * self.bins * self.dtype.itemsize

    @property
    def side(self) -> int:
        """The number of bins along each axis."""
        return round(self.bins ** (1 / 3))

    @property
    def full(self) -> int:
        """The value of a bin whose voxels are all edges of one code."""
        return int(np.iinfo(self.dtype).max)

    def view(self, signature: np.ndarray) -> np.ndarray:
        """Return this level's bins in a signature, as a [code, bin] view."""
        return signature[self.start_byte : self.stop_byte].view(self.dtype).reshape(self.codes, self.bins)


def layout(codes: int, levels: int) -> list[Level]:
    """Say where each level lies in a signature, from coarse to fine."""
    if codes < 1 or not 1 <= levels <= MOST_LEVELS:
        raise ValueError(f"A signature needs 1 code or more and 1 to {MOST_LEVELS} levels, not {codes} and {levels}")
    found, start = [], levels * codes * TOTAL_TYPE.itemsize
    for depth in range(levels):
        found.append(Level(start, codes, 8**depth, np.dtype("u1" if depth >= max(levels - 2, 4) else "<u2")))
        start = _whole_lines(found[-1].stop_byte)
    return found


def signature_bytes(codes: int, levels: int) -> int:
    return _whole_lines(layout(codes, levels)[-1].stop_byte)


def coarse_bytes(codes: int, levels: int) -> int:
    """Return how many bytes at a signature's start hold the sums and the coarse levels."""
    return _whole_lines(layout(codes, levels)[:COARSE_LEVELS][-1].stop_byte)


def totals(signatures: np.ndarray, codes: int, levels: int) -> np.ndarray:
    """Return a view of the [..., level, code] sums in [..., byte] signatures."""
    header = signatures[..., : levels * codes * TOTAL_TYPE.itemsize]
    return header.view(TOTAL_TYPE).reshape(*signatures.shape[:-1], levels, codes)


def describe(edges: Edges, codebook: np.ndarray, levels: int = 6) -> np.ndarray:
    """Compute one scan's signature, as flat uint8.

    Signatures compare only under one grid, codebook and number of levels.
    """
    codes, side = len(codebook) - 1, layout(len(codebook) - 1, levels)[-1].side
    bins = np.zeros(len(edges.indices_ijk), np.int64)
    for index, size in zip(edges.indices_ijk.T[::-1], edges.shape, strict=True):
        bins = bins * side + ((2 * np.arange(size) + 1) * side // (2 * size))[index]  # by the voxel's centre
    counts = soft_histograms(embed(edges.features, codebook[0]), codebook[1:], bins, side**3)
    largest_bin = math.prod(math.ceil(size / side) for size in edges.shape)
    return packed(counts.reshape(codes, side, side, side) / largest_bin, levels)


def packed(filled: np.ndarray, levels: int) -> np.ndarray:
    """Build the signature whose finest level is this [code, k, j, i] array of fractions."""
    codes = len(filled)
    signature = np.zeros(signature_bytes(codes, levels), np.uint8)
    for depth, level in reversed(list(enumerate(layout(codes, levels)))):
        stored = level.view(signature)
        stored[:] = np.rint(filled.reshape(codes, -1) * level.full)
        totals(signature, codes, levels)[depth] = stored.sum(axis=1)
        if depth:
            filled = filled[:, ::2] + filled[:, 1::2]
            filled = filled[:, :, ::2] + filled[:, :, 1::2]
            filled = (filled[..., ::2] + filled[..., 1::2]) / 8
    return signature


def _whole_lines(size: int) -> int:
    """Round a number of bytes up to whole cache lines."""
    return -(-size // CACHE_LINE) * CACHE_LINE
