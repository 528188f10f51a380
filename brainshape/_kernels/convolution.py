"""The convolution of a small network, whose features are [z, y, x, channel]."""

from __future__ import annotations

import numpy as np

from .lanes import WIDTH, floats, get, load, maximum, store
from .threads import kernel, over_planes

CHANNELS = 16
"""A layer's outputs must be a multiple of this."""
_CELLS = 8  # along x at once, which keeps the processor's multipliers busy


def convolve(
    features: np.ndarray, matrix: np.ndarray, bias: np.ndarray, side: int, stride: int, rectified: bool
) -> np.ndarray:
    """Multiply each window of `side` cells cubed by a [z * y * x * input, output] matrix, and add the bias.

    Zeros lie around the features, so that the result has 1 / `stride` of their size. If `rectified`, none is under 0.
    """
    if len(bias) % CHANNELS or matrix.shape != (side**3 * features.shape[3], len(bias)):
        raise ValueError(f"A matrix of shape {matrix.shape} does not suit features of shape {features.shape}")
    pad = (side - stride + 1) // 2
    padded = np.zeros(np.add(features.shape, [2 * pad, 2 * pad, 2 * pad + _CELLS * stride, 0]), np.float32)
    padded[tuple(slice(pad, pad + n) for n in features.shape[:3])] = features
    out = np.empty((*((n + 2 * pad - side) // stride + 1 for n in features.shape[:3]), len(bias)), np.float32)
    least = np.float32(0 if rectified else -np.inf)
    over_planes(_convolve, len(out), padded, np.ascontiguousarray(matrix), bias, side, stride, least, out)
    return out


@kernel
def _convolve(
    first: int,
    last: int,
    padded: np.ndarray,
    matrix: np.ndarray,
    bias: np.ndarray,
    side: int,
    stride: int,
    least: float,
    out: np.ndarray,
) -> None:
    """Compute `convolve` for the planes from `first` to `last`."""
    (_, ny, nx, outputs), (_, my, mx, inputs) = out.shape, padded.shape
    step, run = stride * inputs, side * inputs
    for row in range(first * ny, last * ny):
        z, y = stride * (row // ny), stride * (row % ny)
        for x in range(0, nx, _CELLS):
            for channel in range(0, outputs, WIDTH):
                a = b = c = d = e = f = g = h = floats(load(bias, channel))
                for line in range(side * side):
                    start = (((z + line // side) * my + y + line % side) * mx + stride * x) * inputs
                    for i in range(run):
                        weight, at = load(matrix, (line * run + i) * outputs + channel), start + i
                        a, b = a + weight * get(padded, at), b + weight * get(padded, at + step)
                        c, d = c + weight * get(padded, at + 2 * step), d + weight * get(padded, at + 3 * step)
                        e, f = e + weight * get(padded, at + 4 * step), f + weight * get(padded, at + 5 * step)
                        g, h = g + weight * get(padded, at + 6 * step), h + weight * get(padded, at + 7 * step)
                for n, total in enumerate((a, b, c, d, e, f, g, h)):
                    if x + n < nx:
                        store(out, (row * nx + x + n) * outputs + channel, maximum(total, least))
