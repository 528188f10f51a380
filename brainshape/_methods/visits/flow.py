"""The small deformation between two scans of one person, as the most probable smooth field.

The default registration takes steps of a set size, so that it crosses the large differences between two people.
This one solves for the field, and so stays still where nothing differs.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..._core.grid import affine_matrix
from ..._core.progress import Progress
from ..._kernels.filters import gaussian
from ..._kernels.sampling import affine_positions, sample
from ..._kernels.threads import at_once

NODE_VOXELS = 3
USUAL_INTENSITY = 100.0

# Chosen on one rescan, with and without known warps.
_BLURS = (2.0, 1.0, 0.4, 0.4, 0.4)  # of each round, in voxels
_STIFFNESS = 1200.0
_YIELDS_FROM, _MOST_YIELD = 0.01, 5.0  # a change of volume; times that
_WINDOW_NODES = 1.5
_OUTLIER, _NO_BIAS = 10.0, 4.0  # times the usual difference
_SOLVER_STEPS = 12


def halfway_field(
    first: np.ndarray, second: np.ndarray, trusted: np.ndarray, progress: Progress, spacing_mm: float = 1
) -> np.ndarray:
    """Solve for the field u such that x - u(x) in the first volume matches x + u(x) in the second.

    u is [3, z, y, x] at the nodes, in voxels. Only the `trusted` voxels are compared.

    All three volumes lie on one grid, whose sides are multiples of NODE_VOXELS.
    """
    field = np.zeros((3, *(n // NODE_VOXELS for n in first.shape)), np.float32)
    # In large voxels a structure spans few nodes, and the same stiffness would smooth its change away.
    stiffness = _STIFFNESS / max(spacing_mm, 1)
    places, weight = affine_positions(np.eye(4), first.shape), trusted.astype(np.float32)
    for blur, _ in progress.each(_BLURS):
        shifts = on_voxels(field)
        before, after = (sample(gaussian(v, blur), places + sign * shifts) for v, sign in ((first, -1), (second, 1)))
        sums = [np.abs(_window_sums(v * weight)) + np.float32(1e-3) for v in (before, after)]
        gain = on_voxels(np.sqrt(sums[0] / sums[1])[None])[0]
        before, after = before / gain, after * gain
        residual = before - after
        if blur == _BLURS[-1]:
            residual = _unexplained(residual, (before + after) / 2, trusted)
        # A blur makes neighbouring voxels say the same thing, so each counts for less.
        precision = weight / (np.square(1.4826 * _noise_level(residual, trusted)) + np.square(residual / _OUTLIER))
        slopes = np.gradient(before + after)[::-1]
        tensor, pull = _normal_equations(slopes, residual, precision * (_BLURS[-1] / blur) ** 3)
        field = _solve_field(tensor, pull + _times(tensor, field), field, stiffness)
    return field


def on_voxels(nodes: np.ndarray, step: int = 1, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Interpolate [quantity, z, y, x] values, given at every `step`-th node, to the voxels."""
    matrix = affine_matrix(1 / (step * NODE_VOXELS), (1 / NODE_VOXELS - 1) / (2 * step))
    positions = affine_positions(matrix, shape or tuple(NODE_VOXELS * n for n in nodes.shape[1:]))
    return np.array([sample(one, positions) for one in nodes])


def volume_ratios(shifts: np.ndarray) -> np.ndarray:
    """Return the Jacobian determinant of x + u(x) at each voxel, from u as [3, z, y, x] in voxels."""
    (a, b, c), (d, e, f), (g, h, i) = (np.gradient(part)[::-1] for part in shifts)
    a, e, i = a + 1, e + 1, i + 1
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


def _noise_level(residual: np.ndarray, trusted: np.ndarray) -> np.float32:
    """Return the median absolute difference between the scans over the trusted voxels, kept a little above 0."""
    return np.median(np.abs(residual[trusted][::7])) + np.float32(1e-3 * USUAL_INTENSITY)


def _unexplained(residual: np.ndarray, mean: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """Take out of the scans' difference what a local change of brightness, contrast or sharpness accounts for.

    That would read as a change of shape. `mean` is the mean of the two scans.
    """
    smooth = gaussian(residual, 0.5)
    # A large difference is an edge that has moved.
    weight = trusted / (1 + np.square(np.square(smooth / (_NO_BIAS * _noise_level(smooth, trusted)))))
    terms = [np.ones_like(mean), mean - USUAL_INTENSITY, mean - gaussian(mean, 1.0)]

    def sums(term: np.ndarray) -> list[np.ndarray]:
        weighed = weight * term
        return [_window_sums(weighed * other)[::2, ::2, ::2] for other in (*terms, residual)]

    normal = np.array(at_once(sums, terms), float).transpose(2, 3, 4, 0, 1)
    factors = np.linalg.solve(normal[..., :3] + 1e-3 * np.eye(3), normal[..., 3:])[..., 0].astype(np.float32)
    return residual - np.sum(on_voxels(np.moveaxis(factors, 3, 0), 2, mean.shape) * terms, axis=0)


def _normal_equations(
    slopes: list[np.ndarray], residual: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted least-squares equations of each node's shift, as a tensor and a pull.

    Those are [3, 3, z, y, x] and [3, z, y, x]. `slopes` are the image's gradient (x, y, z), and `precision` is each
    voxel's weight.
    """

    def row(slope: np.ndarray) -> list[np.ndarray]:
        weighed = precision * slope
        return [_node_sums(weighed * other) for other in (*slopes, residual)]

    sums = np.array(at_once(row, slopes))
    return sums[:, :3], sums[:, 3]


def _window_sums(volume: np.ndarray) -> np.ndarray:
    """Sum a volume over each node's voxels, and blur those sums over _WINDOW_NODES."""
    return gaussian(_node_sums(volume), _WINDOW_NODES)


def _node_sums(volume: np.ndarray) -> np.ndarray:
    """Sum a volume over each node's block of NODE_VOXELS along each axis."""
    for axis in range(3):
        parts = [volume[(slice(None),) * axis + (slice(n, None, NODE_VOXELS),)] for n in range(NODE_VOXELS)]
        volume = sum(parts[1:], parts[0])
    return volume


def _times(tensor: np.ndarray, field: np.ndarray) -> np.ndarray:
    """Multiply each node's vector of a [3, z, y, x] field by its matrix in a [3, 3, z, y, x] tensor."""
    return np.einsum("ij...,j...->i...", tensor, field)


def _tension(field: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    """Return the gradient of a [3, z, y, x] field's membrane energy, given a [z, y, x] stiffness at each node."""
    total = np.zeros_like(field)
    for axis in (1, 2, 3):
        ends, view = np.moveaxis(stiffness[None], axis, 0), np.moveaxis(total, axis, 0)
        steps = np.moveaxis(np.diff(field, axis=axis), axis, 0) * np.minimum(ends[1:], ends[:-1])
        view[:-1] -= steps
        view[1:] += steps
    return total


def _solve_field(tensor: np.ndarray, pull: np.ndarray, start: np.ndarray, usual_stiffness: float) -> np.ndarray:
    """Solve (tensor + membrane) u = pull for the [3, z, y, x] field u, by conjugate gradients from `start`.

    Cosines diagonalise an even membrane, and precondition it.
    """
    z, y, x = (2 - 2 * np.cos(np.pi * np.arange(n, dtype=np.float32) / n) for n in start.shape[1:])
    inverse = 1 / (
        usual_stiffness * (z[:, None, None] + y[:, None] + x) + np.trace(tensor).mean() / 3 + np.float32(1e-6)
    )
    # It yields where the volume clearly changes, or a growing ventricle would be smoothed into its surroundings.
    swelling = np.abs(2 * sum(np.gradient(part, NODE_VOXELS, axis=2 - n) for n, part in enumerate(start)))
    stiffness = usual_stiffness / np.square(np.clip(gaussian(swelling, 0.7) / _YIELDS_FROM, 1, _MOST_YIELD))

    def pushed(field: np.ndarray) -> np.ndarray:
        return _times(tensor, field) + _tension(field, stiffness)

    found, residual, direction, size = start, pull - pushed(start), np.zeros_like(start), 1.0
    for _ in range(_SOLVER_STEPS):
        smoothed = np.array(at_once(lambda part: fft.idctn(fft.dctn(part) * inverse), list(residual)))
        size, last = float(np.sum(residual * smoothed, dtype=float)), size
        if size < 1e-12:
            break
        direction = smoothed + size / last * direction
        push = pushed(direction)
        step = size / float(np.sum(direction * push, dtype=float))
        found, residual = found + step * direction, residual - step * push
    return found
