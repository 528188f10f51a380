"""How unevenly the difference of two fields of shifts strains a region."""

from __future__ import annotations

import numpy as np

from .lanes import WIDTH, Lanes, as_floats, floats, get, ints, lane, load, load_some, prefetch, put, store, where
from .threads import inline, kernel, over_planes


def gradient_variances(
    query: np.ndarray, rows: np.ndarray, numbers: np.ndarray, inside: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compare [3, z, y, x] shifts with others, which are the float16 entries that end the `rows` of these `numbers`.

    For each it returns the summed variances of the nine slopes of the difference, how many nodes those are taken over,
    and the `word_sum` of its entries. Slopes are as `np.gradient` takes them. A node counts if it is `inside`, and none
    of its slopes is NaN. A read-only memory map is read in place.
    """
    if query.shape != (3, *inside.shape) or min(inside.shape) < 2 or rows.shape[1] < query.size:
        raise ValueError(f"Shifts of shape {query.shape} have no slopes in a region of shape {inside.shape}")
    # For each node: whether it is inside, and along each axis whether it has a neighbour before it, and one after it.
    flags = inside.astype(np.uint8) << 6
    for axis, index in enumerate(np.indices(inside.shape)):
        flags |= ((index > 0) | (index < inside.shape[axis] - 1) << 1).astype(np.uint8) << 2 * axis
    words, found = np.asarray(rows).view(np.uint16), np.zeros((len(numbers), 3))
    words.flags.writeable = False  # so that one compiled kernel serves all
    over_planes(_compare, len(numbers), query.astype(np.float32), words, numbers.astype(np.int64), flags, found)
    return found[:, 0], found[:, 1], found[:, 2].astype(np.uint32)


def word_sum(shifts: np.ndarray) -> int:
    """Sum the 16-bit words of float16 shifts in 32 bits. It is a checksum that costs a comparison nothing."""
    return int(shifts.view(np.uint16).sum(dtype=np.uint32))


@inline
def _from_half(word: Lanes) -> Lanes:
    """Read float16 numbers from their bits. Not every processor has an instruction for that."""
    size = word & 0x7FFF
    value = where(size < 0x400, floats(size) * 2.0**-24, as_floats((size << 13) + (112 << 23)))
    return where(size < 0x7C00, where(word > 0x7FFF, 0 - value, value), np.nan)


@inline
def _slope(values: np.ndarray, at: int, step: int, sides: Lanes) -> Lanes:
    """Differentiate along the axis of stride `step`. The two bits of `sides` say which neighbours there are."""
    own = load(values, at)
    low, high = where((sides & 1) > 0, load(values, at - step), own), where(sides > 1, load(values, at + step), own)
    return (high - low) * where(sides == 3, 0.5, 1.0)


@inline
def _total(values: Lanes) -> float:
    total = 0.0
    for n in range(WIDTH):
        total += lane(values, n)
    return total


@kernel
def _compare(
    first: int,
    last: int,
    query: np.ndarray,
    rows: np.ndarray,
    numbers: np.ndarray,
    flags: np.ndarray,
    found: np.ndarray,
) -> None:
    """Compute `gradient_variances` for the `numbers` from `first` to `last`."""
    (_, ny, nx), size = flags.shape, flags.size
    margin = ny * nx + WIDTH
    difference = np.zeros(query.size + 2 * margin, np.float32)
    slopes, sums = np.zeros(9 * WIDTH, np.float32), np.zeros(9 * WIDTH, np.float32)
    for n in range(first, last):
        start, words = (get(numbers, n) + 1) * rows.shape[1] - query.size, ints(0)
        for i in range(0, query.size, WIDTH):
            word = load_some(rows, start + i, query.size - i)
            prefetch(rows, start + i + 1024)
            store(difference, margin + i, load_some(query, i, query.size - i) - _from_half(word))
            words += word
        squares = count = floats(0)
        for k in range(0, 9 * WIDTH, WIDTH):
            store(sums, k, 0.0)
        for i in range(0, size, WIDTH):
            own, square = load_some(flags, i, size - i), floats(0)
            for c in range(3):
                for axis, step in enumerate((ny * nx, nx, 1)):
                    slope = _slope(difference, margin + c * size + i, step, own >> 2 * axis & 3)
                    store(slopes, (3 * c + axis) * WIDTH, slope)
                    square += slope * slope
            counted = (own > 63) & (square < np.inf)
            squares, count = squares + where(counted, square, 0), count + where(counted, 1.0, 0.0)
            for k in range(0, 9 * WIDTH, WIDTH):
                store(sums, k, load(sums, k) + where(counted, load(slopes, k), 0))
        nodes = _total(count)
        spread = nodes * _total(squares)
        for k in range(0, 9 * WIDTH, WIDTH):
            spread -= _total(load(sums, k)) ** 2
        put(found, 3 * n, max(spread, 0) / max(nodes, 1) ** 2)
        put(found, 3 * n + 1, nodes)
        put(found, 3 * n + 2, np.int64(_total(words)) & 0xFFFFFFFF)
