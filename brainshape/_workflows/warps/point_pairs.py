"""Two lists of points made ready for a warp: paired, aligned, and inside a ball."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..._core.errors import InputError
from ..._core.grid import affine_matrix, apply_matrix
from ..._core.landmarks import Landmarks
from ..._core.remarks import Remark, some_of
from ..._files.disk.paths import PathLike
from ..._files.points.surfaces import is_surface_path, read_vertices
from ..._methods.splines import Ball, enclosing_ball
from ..._methods.splines.alignment import align_points
from ..inputs.choices import ALIGNMENTS, check_choice
from ..inputs.points import as_landmarks, in_order_of, numbered_names, picked, size_scale

Points = Landmarks | PathLike | np.ndarray

_SAME_MM = 1e-3
_IN_PLANE_MM = 0.5
_MOST_NAMED = 12


@dataclass(frozen=True, eq=False)
class PointPairs:
    """Corresponding points in the solver's frame. That is LPS, but for a 2-D warp whose plane is not axial.

    Attributes:
        starts: (n, 3), or (n, 2) in 2-D: the source's points after the alignment.
        ends: The target's.
        alignment: 4 x 4, in LPS; it comes before the flow.
        frame_to_lps: A 4 x 4 rotation.
        heights: The target's third coordinates in the frame, which a 2-D warp leaves alone.
    """

    source: Landmarks
    target: Landmarks
    starts: np.ndarray
    ends: np.ndarray
    ball: Ball
    alignment: np.ndarray
    frame_to_lps: np.ndarray
    heights: np.ndarray
    notes: tuple[Remark, ...]

    def only(self, chosen: np.ndarray) -> PointPairs:
        """The pairs at these indices."""
        source, target = picked(self.source, chosen), picked(self.target, chosen)
        arrays = {name: getattr(self, name)[chosen] for name in ("starts", "ends", "heights")}
        return replace(self, source=source, target=target, **arrays)

    def to_lps(self, points: np.ndarray) -> np.ndarray:
        """Convert [..., knot, 2 or 3] points from the solver's frame to [..., knot, 3] in LPS."""
        if points.shape[-1] == 2:
            points = np.concatenate([points, np.broadcast_to(self.heights[:, None], (*points.shape[:-1], 1))], axis=-1)
        return apply_matrix(self.frame_to_lps, points)


def pair_up(source: Points, target: Points, ball: Sequence[float] | None, planar: bool, align: str) -> PointPairs:
    """Read two lists of points, pair them by name, align the source, and choose or check the ball around both."""
    check_choice("align", align, ALIGNMENTS)
    moving, fixed = _as_points(source, "the source"), _as_points(target, "the target")
    _check_same_count(moving, fixed)
    fixed, notes = in_order_of(fixed, moving), tuple[Remark, ...]()
    if not (whole := moving.placed & fixed.placed).any():
        raise InputError(fixed.source, f"no point is placed both here and in {moving.source}", "Place them")
    if not whole.all():
        text = f"Left out the pairs with an unplaced point: {_some_names(moving, np.flatnonzero(~whole))}."
        notes += (Remark("unplaced_points", text),)
        moving, fixed = (picked(points, np.flatnonzero(whole)) for points in (moving, fixed))
    frame_to_lps = _plane_frame(moving, fixed) if planar else np.eye(4)
    starts, ends = (apply_matrix(frame_to_lps.T, points.points_lps) for points in (moving, fixed))
    d, alignment = 2 if planar else 3, np.eye(4)
    alignment[2, 3] = np.mean(ends[:, 2] - starts[:, 2])  # from one slice to the other; in 3-D it is overwritten
    alignment[:d, :d], alignment[:d, 3] = align_points(starts[:, :d], ends[:, :d], align)
    if np.linalg.det(alignment) < 1e-9:
        cause = f"its {align} alignment to {fixed.source} would mirror or flatten space"
        raise InputError(moving.source, cause, "Check for swapped points, or align rigidly")
    starts = apply_matrix(alignment, starts)
    if ball is None:
        chosen = enclosing_ball(starts[:, :d], ends[:, :d])
        chosen = Ball(np.append(chosen.centre_lps, ends[:, 2].mean())[:3], chosen.radius_mm)
    else:
        chosen = _given_ball(ball, frame_to_lps)
        for points, placed in ((moving, starts), (fixed, ends)):
            if (outside := np.flatnonzero(~chosen.contains(placed[:, :d]))).size:
                cause = f"these points are not inside the ball: {_some_names(points, outside)}"
                raise InputError(points.source, cause, "Give a larger ball in LPS millimetres, or leave it out")
    alignment = frame_to_lps @ alignment @ frame_to_lps.T
    notes = (*moving.notes, *fixed.notes, *notes)
    return PointPairs(moving, fixed, starts[:, :d], ends[:, :d], chosen, alignment, frame_to_lps, ends[:, 2], notes)


def check_one_to_one(pairs: PointPairs) -> None:
    """Refuse points that coincide in one list but not in the other. No invertible map parts or joins points."""
    for points, here, there in ((pairs.source, pairs.starts, pairs.ends), (pairs.target, pairs.ends, pairs.starts)):
        close = KDTree(here).query_pairs(_SAME_MM * pairs.ball.scale, output_type="ndarray")
        torn = close[np.linalg.norm(there[close[:, 0]] - there[close[:, 1]], axis=1) > 2 * _SAME_MM * pairs.ball.scale]
        if len(torn):
            cause = f"these points coincide, but their partners do not: {_some_names(points, np.unique(torn))}"
            raise InputError(points.source, cause, "Move or delete one of them, or match inexactly")


def _as_points(points: Points, role: str) -> Landmarks:
    """Read landmarks, a model's vertices or an (n, 2 or 3) array as landmarks. Messages call an array by its `role`."""
    if isinstance(points, str | os.PathLike) and is_surface_path(points):
        points, role = read_vertices(points), str(points)
    if not isinstance(points, Landmarks | str | os.PathLike):
        array = np.asarray(points, dtype=float)
        if array.ndim != 2 or array.shape[1] not in (2, 3):
            raise InputError(role, f"its array has the shape {array.shape}", "Give a row of 3 coordinates a point")
        points = Landmarks(numbered_names(len(array)), np.pad(array, ((0, 0), (0, 3 - array.shape[1]))), source=role)
    return as_landmarks(points)


def _check_same_count(source: Landmarks, target: Landmarks) -> None:
    if len(source.names) != len(target.names):
        cause = f"it has {len(target.names)} points, and {source.source} has {len(source.names)}"
        if 0 < len(unpaired := sorted(set(source.names) ^ set(target.names))) <= _MOST_NAMED:
            cause += f" (without a partner: {', '.join(unpaired)})"
        raise InputError(target.source, cause, "Give both the same points")


def _plane_frame(source: Landmarks, target: Landmarks) -> np.ndarray:
    """A 4 x 4 rotation to LPS from a frame in which each list has a constant third coordinate.

    It is axial, coronal or sagittal if possible. Points that lie in no plane are refused.
    """
    offsets = np.vstack([points.points_lps - points.points_lps.mean(axis=0) for points in (source, target)])
    fitted = np.linalg.eigh(offsets.T @ offsets)[1][:, ::-1]
    frames = [*(np.roll(np.eye(3), -n, axis=0) for n in range(3)), fitted * np.sign(np.linalg.det(fitted))]
    for tolerance_mm in (_SAME_MM, _IN_PLANE_MM):
        for frame in frames:
            if np.abs(offsets @ frame[:, 2]).max() <= tolerance_mm * size_scale(offsets):
                return affine_matrix(frame)
    which, worst = divmod(int(np.abs(offsets @ fitted[:, 2]).argmax()), len(source.names))
    points = (source, target)[which]
    cause = f"the points are not in one plane; {_some_names(points, np.array([worst]))} is farthest off"
    raise InputError(points.source, cause, "Place them on one slice, or warp in 3-D")


def _given_ball(ball: Sequence[float], frame_to_lps: np.ndarray) -> Ball:
    """Check the user's X, Y, Z and radius in LPS mm, and give that ball in the solver's frame."""
    if np.shape(ball) != (4,) or not np.isfinite(ball).all() or ball[3] <= 0:
        raise InputError("ball", f"it is {ball}", "Give its centre's X, Y and Z in LPS, and a radius above 0")
    return Ball(apply_matrix(frame_to_lps.T, ball[:3]), ball[3])


def _some_names(points: Landmarks, chosen: np.ndarray) -> str:
    """The names of the first few points at these indices, for a message."""
    return some_of([points.names[n] or f"point {n + 1}" for n in chosen], _MOST_NAMED)
