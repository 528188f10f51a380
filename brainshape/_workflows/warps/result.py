"""A landmark warp as an object: a place along a geodesic."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.errors import BrainShapeError, InputError
from ..._core.grid import Grid, apply_matrix
from ..._core.landmarks import Landmarks
from ..._core.pointmap import DisplacementField, PointMap
from ..._core.progress import SILENT, Progress
from ..._core.remarks import Remark
from ..._core.results import Result
from ..._core.transform import Space, Transform
from ..._files.disk.outputs import publish
from ..._files.disk.paths import PathLike
from ..._files.transforms.formats import TRANSFORM_FILES, write_transforms
from ..._methods.splines import Geodesic, solve_geodesic
from ..._methods.splines.field import KNOT_MM, Export, export_fields, preview_field
from ..inputs.points import numbered_names
from ..jobs.running import job
from .point_pairs import PointPairs

_UNCONVERGED = Remark(
    "not_converged",
    "The solve did not converge, so the distance is unreliable. "
    "Look for swapped or nearly coincident points, or match inexactly.",
)


@dataclass(frozen=True)
class Sampling:
    """How a warp is sampled as a transform: the grid for warped images, the field's spacing, and whether coarsely."""

    grid: Grid | None = None
    spacing_mm: float | None = None
    preview: bool = False


@dataclass(frozen=True, eq=False)
class Warp(Result):
    """The result of `warp`: any alignment, and then the flow up to `time`. The source is moving, the target fixed."""

    _pairs: PointPairs = field(repr=False)
    _geodesic: Geodesic = field(repr=False)
    _sampling: Sampling = field(repr=False)
    kernel: str
    time: float = 1.0
    _file_warnings: list[Remark] = field(default_factory=list, init=False, repr=False)
    _exports: list[Export] = field(default_factory=list, init=False, repr=False)

    def __repr__(self) -> str:
        return f"<Warp of {len(self.names)} knots, distance={self.distance:.4g}, time={self.time:.4g}>"

    @property
    def distance(self) -> float:
        """The geodesic distance that the flow covers. It has no unit, and compares only under one ball and kernel."""
        return self.time * self._geodesic.distance

    @property
    def converged(self) -> bool:
        """Whether the search for the geodesic settled. If not, the distance is unreliable."""
        return self._geodesic.converged

    @property
    def ball(self) -> tuple[float, ...]:
        """The centre in LPS and the radius, as `warp` takes them."""
        ball = self._pairs.ball
        return *apply_matrix(self._pairs.frame_to_lps, ball.centre_lps).tolist(), ball.radius_mm

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the knots."""
        return self._pairs.source.names

    @property
    def paths_lps(self) -> np.ndarray:
        """Each knot's path along the whole geodesic, as [knot, time, 3] in LPS mm."""
        return self._pairs.to_lps(self._geodesic.paths_lps).swapaxes(0, 1)

    @property
    def warnings(self) -> tuple[Remark, ...]:
        """What the user should know. Warnings about the sampled field appear once `transform` is used or written."""
        found = [*self._pairs.notes, *[_UNCONVERGED] * (not self.converged)]
        if any(export.folds for export in self._exports):
            text = "The warp is too sharp for its sampled field, which folds. Match inexactly, or move less."
            found.append(Remark("inexact_field", text))
        miss_mm = max((export.miss_mm for export in self._exports), default=0)
        if miss_mm > 2 * KNOT_MM * self._pairs.ball.scale:
            text = f"The sampled field misses a knot by {miss_mm:.2g} mm. Give a smaller ball or spacing."
            found.append(Remark("inexact_field", text))
        return (*found, *self._file_warnings)

    @property
    def transform(self) -> Transform:
        """Moves images, labels and landmarks both ways. Its fields are sampled on first use."""
        with job(None, None):
            return sampled(self, SILENT)

    def move(self, points_lps: np.ndarray) -> np.ndarray:
        """Carry (n, 3) points, such as a surface's vertices, from the source by the flow itself."""
        return self._move_in_frame(self._geodesic.move, apply_matrix(self._pairs.alignment, points_lps))

    def move_back(self, points_lps: np.ndarray) -> np.ndarray:
        """The inverse of `move`."""
        aligned_lps = self._move_in_frame(self._geodesic.move_back, points_lps)
        return apply_matrix(np.linalg.inv(self._pairs.alignment), aligned_lps)

    def at(self, time: float) -> Warp:
        """The warp at a time along the geodesic, from 0 to 1."""
        check_time(time)
        return replace(self, time=time)

    def distance_to(self, other: Warp) -> float:
        """The geodesic distance between where the two warps put the knots of both."""
        return self._geodesic_to(other)[1].distance

    def halfway_to(self, other: Warp) -> Warp:
        """The warp that takes the knots of both to the middle of the geodesic between the two warps."""
        starts, between = self._geodesic_to(other)
        ends = between.knots_at(0.5)
        pairs = replace(self._pairs, starts=starts, ends=ends, notes=())
        pairs = replace(pairs, heights=np.full(len(starts), pairs.heights.mean()))
        names = self.names if len(starts) == len(self.names) else numbered_names(len(starts))
        source = Landmarks(names, apply_matrix(np.linalg.inv(pairs.alignment), pairs.to_lps(starts)))
        pairs = replace(pairs, source=source, target=Landmarks(names, pairs.to_lps(ends)))
        with job(None, None):
            return Warp(pairs, solve_geodesic(starts, ends, pairs.ball, self.kernel), self._sampling, self.kernel)

    def _geodesic_to(self, other: Warp) -> tuple[np.ndarray, Geodesic]:
        """Join the knots of both warps, and find the geodesic between where this warp and the other put them.

        It returns the knots' starting places, in the solver's frame, and that geodesic.
        """
        ours, theirs = self._pairs, other._pairs
        same = {
            "kernel": self.kernel == other.kernel and ours.starts.shape[1] == theirs.starts.shape[1],
            "ball": np.allclose(self.ball, other.ball),
            "alignment": np.allclose(ours.alignment, theirs.alignment),
            "plane": np.allclose(ours.frame_to_lps, theirs.frame_to_lps),
        }
        if differing := [name for name, agrees in same.items() if not agrees]:
            cause = f"they differ in their {' and '.join(differing)}"
            raise InputError("the two warps", cause, "Make both with one ball and kernel, from points aligned before")
        new = np.linalg.norm(theirs.starts[:, None] - ours.starts, axis=2).min(axis=1) > 1e-3 * ours.ball.scale
        starts = np.vstack([ours.starts, theirs.starts[new]])
        with job(None, None):
            here, there = (one._geodesic.move(starts, one.time) for one in (self, other))
            between = solve_geodesic(here, there, ours.ball, self.kernel)
        if not between.converged:
            raise BrainShapeError("The geodesic between the two warps did not converge.")
        return starts, between

    def _move_in_frame(self, move: Callable[[np.ndarray, float], np.ndarray], points_lps: np.ndarray) -> np.ndarray:
        """Apply one of the geodesic's maps, which work in the solver's frame, to (n, 3) points in LPS mm."""
        points, d = apply_matrix(self._pairs.frame_to_lps.T, points_lps), self._pairs.starts.shape[1]
        with job(None, None):
            points[:, :d] = move(points[:, :d], self.time)
        return apply_matrix(self._pairs.frame_to_lps, points)


def check_time(time: float) -> None:
    if not 0 <= time <= 1:
        raise InputError("time", f"it is {time}", "Give a number from 0, the source, to 1, the target")


def sampled(warp: Warp, progress: Progress) -> Transform:
    """The warp as a `Transform`. Its displacement fields are sampled on the first call, and kept in the warp."""
    pairs, sampling = warp._pairs, warp._sampling
    if not warp._exports:
        flow = warp._geodesic.flow(warp.time)
        ways = ((flow, pairs.starts), (flow.reversed(), warp._geodesic.knots_at(warp.time)))
        warp._exports[:] = [
            Export([preview_field(way, knots.shape[1])], False, 0.0)
            if sampling.preview
            else export_fields(way, knots, sampling.spacing_mm, part)
            for (way, knots), part in progress.each(ways)
        ]
    forth, back = ([_field_in_lps(one, pairs.frame_to_lps) for one in export.fields] for export in warp._exports)
    aligned = [] if np.allclose(pairs.alignment, np.eye(4), rtol=0, atol=1e-9) else [pairs.alignment]
    fixed, moving = (Space(Path(points.source).name, sampling.grid) for points in (pairs.target, pairs.source))
    return Transform(fixed, moving, PointMap((*back, *map(np.linalg.inv, aligned))), PointMap((*aligned, *forth)))


def _field_in_lps(one: DisplacementField, frame_to_lps: np.ndarray) -> DisplacementField:
    """Rotate a displacement field, both its grid and its vectors, from the solver's frame into LPS."""
    if np.array_equal(frame_to_lps, np.eye(4)):
        return one
    vectors = one.vectors_lps @ frame_to_lps[:3, :3].T.astype(np.float32)
    return DisplacementField(vectors, Grid(one.grid.size, frame_to_lps @ one.grid.index_to_lps))


def summary(warp: Warp) -> dict[str, Any]:
    """What warp.json holds. Its distance is the whole geodesic's, as are its paths."""
    return {
        "distance": warp._geodesic.distance,
        "converged": warp.converged,
        "kernel": warp.kernel,
        "time": warp.time,
        "ball": {"centre_lps": warp.ball[:3], "radius_mm": warp.ball[3]},
        "names": warp.names,
        "paths_lps": warp.paths_lps.round(4 - round(math.log10(warp._pairs.ball.scale))).tolist(),
        "warnings": warp.warnings,
    }


def write_warp(
    warp: Warp, output: PathLike, command: str, progress: Progress, more: Callable[[Path], None] = lambda _: None
) -> None:
    """Write the warp's transforms and warp.json into `output`. `more` may add files to the same folder."""

    def write(folder: Path) -> None:
        write_transforms(sampled(warp, progress), folder)
        (folder / "warp.json").write_text(json.dumps(summary(warp)) + "\n", encoding="utf-8")
        more(folder)

    warp._file_warnings.extend(publish(output, command, write, (*TRANSFORM_FILES, "errors.csv")))
