"""Boggio's Green's functions of the unit ball, their gradients, and points carried by sums of them.

With s = r^2 = |x - y|^2 and w = (1 - |x|^2)(1 - |y|^2), the usual q^2 is s + w. Points are (3, n); in 2-D, z is 0.
"""

from __future__ import annotations

import numpy as np

from .threads import inline, kernel, over_planes

KINDS = {(3, "triharmonic"): 0, (3, "biharmonic"): 1, (2, "biharmonic"): 2, (2, "triharmonic"): 3}
_BLOCK = 256  # points that are stepped together, within the first-level cache
_TINY = 1e-100


@inline
def _pair(points: np.ndarray, i: int, x: float, y: float, z: float, room: float) -> tuple[float, float]:
    """Return the module's s and w between point `i` and the knot (x, y, z), whose 1 - |knot|^2 is `room`."""
    px, py, pz = points[0, i], points[1, i], points[2, i]
    s = (px - x) * (px - x) + (py - y) * (py - y) + (pz - z) * (pz - z)
    return s + _TINY, max(1.0 - px * px - py * py - pz * pz, 0.0) * room


@kernel
def _green(kind: int, points: np.ndarray, x: float, y: float, z: float, out: np.ndarray) -> None:
    """Write into `out` the Green's function G between each of the (3, n) points and the knot (x, y, z).

    `kind` is one of KINDS. The 3-D forms are factored, so that they vanish cleanly at the boundary.
    """
    room = max(1.0 - x * x - y * y - z * z, 0.0)
    if kind < 2:
        for i in range(len(out)):
            s, w = _pair(points, i, x, y, z, room)
            q, r = np.sqrt(s + w), np.sqrt(s)
            out[i] = (q - r) * (q - r) * ((q - r) * (q * (1 / 3) + r) if kind == 0 else 1.0) / q
    else:
        for i in range(len(out)):
            s, w = _pair(points, i, x, y, z, room)
            biharmonic = w - s * np.log(1.0 + w / s)
            out[i] = biharmonic if kind == 2 else w * w / 4 - s * biharmonic / 2


@kernel
def gram(kind: int, knots: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the matrix G [knot, point] of the Green's function between (3, m) knots and (3, n) points."""
    out = np.empty((knots.shape[1], points.shape[1]))
    for j in range(len(out)):
        _green(kind, points, knots[0, j], knots[1, j], knots[2, j], out[j])
    return out


@kernel
def gram_gradient(kind: int, knots: np.ndarray, momenta: np.ndarray) -> np.ndarray:
    """Return the (3, n) gradient of the sum of G(x_i, x_j) a_i . a_j by the knots x, for (3, n) momenta a."""
    n = knots.shape[1]
    out, by_q2, by_s = np.zeros((3, n)), np.empty(n), np.empty(n)
    for j in range(n):
        x, y, z = knots[0, j], knots[1, j], knots[2, j]
        room = 1.0 - x * x - y * y - z * z
        if kind < 2:
            for i in range(n):
                s, w = _pair(knots, i, x, y, z, room)
                q, r = np.sqrt(s + w), np.sqrt(s)
                over_q = 1.0 / q
                by_q2[i] = 0.5 * w * (w if kind == 0 else 1.0) * over_q * over_q * over_q
                by_s[i] = -2.0 * (q - r) * (q - r) * over_q if kind == 0 else over_q - 1.0 / r
        else:
            for i in range(n):
                s, w = _pair(knots, i, x, y, z, room)
                log = np.log(1.0 + w / s)
                by_q2[i] = w / (s + w) * (1.0 if kind == 2 else w / 2)
                by_s[i] = -log if kind == 2 else s * log - w
        by_s[j] = 0.0
        ax, ay, az = momenta[0, j], momenta[1, j], momenta[2, j]
        for i in range(n):
            weight = 4.0 * (momenta[0, i] * ax + momenta[1, i] * ay + momenta[2, i] * az)
            by_q2[i], by_s[i] = weight * by_q2[i] * room, weight * (by_q2[i] + by_s[i])
        for c in range(3):
            own = knots[c, j]
            for i in range(n):
                out[c, i] += by_s[i] * (knots[c, i] - own) - by_q2[i] * knots[c, i]
    return out


def carry(kind: int, knots: np.ndarray, pushes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Move (n, 3) points of the unit ball along the flow of the knots, by fourth-order Runge-Kutta steps.

    `knots` and `pushes` are [half step, 3, knot]; a push is a momentum times the length of a step.
    """
    moved = np.array(points, float, order="C")
    over_planes(_carry, -(-len(moved) // _BLOCK), kind, knots, pushes, moved)
    return moved


@kernel
def _carry(first: int, last: int, kind: int, knots: np.ndarray, pushes: np.ndarray, points: np.ndarray) -> None:
    """Move the blocks of points from `first` to `last` in place, as `carry` describes."""
    for block in range(first, last):
        start = block * _BLOCK
        n = min(_BLOCK, len(points) - start)
        here, trial, total, shift = np.empty((3, n)), np.empty((3, n)), np.empty((3, n)), np.zeros((3, n))
        green = np.empty(n)
        for c in range(3):
            for i in range(n):
                total[c, i] = points[start + i, c]
        for step in range(len(knots) // 2):
            for stage in range(4):
                ahead = (stage + 1) // 2
                at, share = 2 * step + ahead, (1 / 3 if ahead == 1 else 1 / 6)
                for c in range(3):
                    for i in range(n if stage == 0 else 0):
                        here[c, i] = total[c, i]
                    for i in range(n):
                        trial[c, i] = here[c, i] + 0.5 * ahead * shift[c, i]
                        shift[c, i] = 0.0
                for j in range(knots.shape[2]):
                    _green(kind, trial, knots[at, 0, j], knots[at, 1, j], knots[at, 2, j], green)
                    for c in range(3):
                        push = pushes[at, c, j]
                        for i in range(n):
                            shift[c, i] += push * green[i]
                for c in range(3):
                    for i in range(n):
                        total[c, i] += share * shift[c, i]
        for c in range(3):
            for i in range(n):
                points[start + i, c] = total[c, i]


def least_jacobian(shifts: np.ndarray) -> float:
    """Return the least Jacobian determinant of x + shifts(x), over every corner of every cell.

    `shifts` is [k, j, i, 3], in voxels along i, j and k.
    """
    least = np.empty(len(shifts) - 1)
    over_planes(_least_jacobian, len(least), shifts, least)
    return float(least.min())


@inline
def _edge(u: np.ndarray, k: int, j: int, i: int, dk: int, dj: int, di: int) -> tuple[float, float, float]:
    """Return the vector that x + u(x) makes of a cell's edge, which leads from node (k, j, i) by (dk, dj, di)."""
    return (
        di + u[k + dk, j + dj, i + di, 0] - u[k, j, i, 0],
        dj + u[k + dk, j + dj, i + di, 1] - u[k, j, i, 1],
        dk + u[k + dk, j + dj, i + di, 2] - u[k, j, i, 2],
    )


@kernel
def _least_jacobian(first: int, last: int, u: np.ndarray, least: np.ndarray) -> None:
    """Write the least Jacobian determinant of each plane of cells, from `first` to `last`, into `least`."""
    for k in range(first, last):
        lowest = 1e30
        for j in range(u.shape[1] - 1):
            for corner in range(8):
                ck, cj, ci = corner >> 2, corner >> 1 & 1, corner & 1
                for i in range(u.shape[2] - 1):
                    a = _edge(u, k + ck, j + cj, i, 0, 0, 1)
                    b = _edge(u, k + ck, j, i + ci, 0, 1, 0)
                    c = _edge(u, k, j + cj, i + ci, 1, 0, 0)
                    minors = b[1] * c[2] - b[2] * c[1], b[2] * c[0] - b[0] * c[2], b[0] * c[1] - b[1] * c[0]
                    lowest = min(lowest, a[0] * minors[0] + a[1] * minors[1] + a[2] * minors[2])
        least[k] = lowest
