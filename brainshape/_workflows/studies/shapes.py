"""A population of shapes: its mean, and how far each member lies from it by two distances."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..._core.errors import InputError
from ..._core.landmarks import Landmarks
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import Remark
from ..._core.results import Table, with_remarks
from ..._files.cohorts.scan_lists import one_or_more
from ..._files.disk.outputs import publish
from ..._files.disk.paths import PathLike
from ..._methods.shapes.legality import legal_limit
from ..._methods.shapes.model import fit_model, held_out_mahalanobis
from ..._methods.shapes.procrustes import align_population
from ..._methods.shapes.surface import spread_out
from ..._methods.splines import Ball, enclosing_ball, solve_geodesic
from ..inputs.choices import KERNELS, check_choice, check_count
from ..inputs.points import listed, size_scale
from ..jobs.running import job, side_by_side
from .cohort_table import check_apart
from .members import Members, read_members
from .question import model_of
from .result import Population, Shape
from .selection import question
from .shape_files import MEAN, OPTIONAL, write_study
from .shape_study import Study
from .shape_test import with_test

KNOTS = 70
_FLAT_MM = 0.01
_FEW_SHAPES = 10


def shapes(
    inputs: PathLike | Sequence[Landmarks | PathLike],
    output: PathLike | None = None,
    *,
    label: int | str | None = None,
    points: int | None = None,
    knots: int = KNOTS,
    kernel: str | None = None,
    ball: Sequence[float] | None = None,
    two_d: bool = False,
    test: str | None = None,
    adjust: str | Sequence[str] = (),
    where: str | Sequence[str] = (),
    subject: str | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Population:
    """Align three or more shapes, and measure each one's geodesic and Mahalanobis distances from their mean.

    Args:
        inputs: Landmarks, their files or folders of them; one collection; or the folder of a labelled cohort.
        output: A folder for mean.mrk.json, shapes.csv, report.html and its figures. A label adds its surfaces, and a
            test difference.mrk.json.
        label: The value or name of a label. Without it, a collection's landmarks are taken.
        points: How many corresponding points to place on the label's surface; 270 by default, if it has room.
        knots: The most points that a geodesic matches. They are spread evenly over the mean.
        kernel: "triharmonic", the default in 3-D, or "biharmonic", the default in 2-D.
        ball: The centre in LPS and the radius, in mm, around the first shape. By default it is chosen.
        two_d: Work in the plane, for shapes that each lie in one axial, coronal or sagittal slice.
        test: A column of the scans, as for `compare`. It is asked whether, and where, the shape depends on it.
        adjust: Further columns to allow for.
        where: Conditions that pick the scans, as for `compare`.
        subject: The column that tells which scans are of one person, as for `compare`.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The mean shape, and each member's distances from it.

    Raises:
        InputError: If there are fewer than three shapes, or their points do not correspond.

    Examples:
        >>> files = [f"cohort/atlas{n}.mrk.json" for n in range(1, 5)]
        >>> [shape.id for shape in brainshape.shapes(files).shapes]
        ['atlas1', 'atlas2', 'atlas3', 'atlas4']
    """
    if kernel is not None:
        check_choice("kernel", kernel, KERNELS)
    check_count("knots", knots)
    if points is not None:
        check_count("points", points, 4)
    if ball is not None and not (len(ball) == 4 and np.isfinite(ball).all() and ball[3] > 0):
        raise InputError("ball", f"it is {list(ball)}", "Give its centre in LPS and a radius above 0, in mm")
    if two_d and label is not None:
        raise InputError("label", "its surface is not in a plane", "Leave out --2d")
    given, asked = one_or_more(inputs), question(test, adjust, where, subject)
    if label is not None and given and not isinstance(given[0], Landmarks):
        check_apart(Path(given[0]), output)
    with job(threads, progress, output) as bar:
        read = 0.05 if label is None else 0.7
        earlier_mean = None if output is None else Path(output) / MEAN
        members = read_members(given, label, points, bar.part(0, read, "Reading"), earlier_mean, asked)
        model = None if test is None else model_of(given[0], members.columns, asked)
        axes = _plane_axes(members) if two_d else [0, 1, 2]
        result = _measure(members, axes, knots, kernel, ball, bar.part(read, 0.9, "Measuring"))
        meshes = members.meshes and members.meshes.aligned(result.aligned_lps)
        study = Study(result, members, meshes, axes, kernel)
        study = with_test(study, model, bar.part(0.9, 0.95, "Permuting")) if model else study
        if output is None:
            return study.population
        bar.part(0.95, 1, "Writing")
        return with_remarks(study.population, publish(output, "shapes", partial(write_study, study), OPTIONAL))


def _plane_axes(members: Members) -> list[int]:
    """The two LPS axes along which flat shapes extend. It refuses a shape that does not lie in one slice."""
    extents_mm = np.ptp(members.points_lps, axis=1)
    across = 2 - int(np.median(extents_mm, axis=0)[::-1].argmin())
    for shape, depth_mm in zip(members.shapes.values(), extents_mm[:, across], strict=True):
        if depth_mm > _FLAT_MM * size_scale(shape.points_lps):
            cause = f"its points are not in one {('sagittal', 'coronal', 'axial')[across]} slice"
            raise InputError(shape.source, f"{cause}, but span {depth_mm:.3g} mm across it", "Leave out --2d")
    return [axis for axis in range(3) if axis != across]


def _measure(
    members: Members,
    axes: list[int],
    knots: int,
    kernel: str | None,
    given_ball: Sequence[float] | None,
    progress: Progress,
) -> Population:
    """Align the shapes by Procrustes, and measure each one's geodesic and Mahalanobis distances from their mean.

    Only the LPS `axes` are used. The geodesics match at most `knots` of the points.
    """
    ids, first = list(members.shapes), next(iter(members.shapes.values()))
    aligned = align_population(members.points_lps[..., axes])
    model = fit_model(aligned)
    if given_ball is None:
        ball = enclosing_ball(*aligned)
    else:
        ball = Ball(np.array(given_ball, dtype=float)[axes], float(given_ball[3]))
    for shape, points in zip(members.shapes.values(), aligned, strict=True):
        if (outside := ~ball.contains(points)).any():
            cause = f"once aligned to {ids[0]!r}, these points lie outside the ball: {listed(shape, outside)}"
            raise InputError(shape.source, cause, "Give a larger ball, or leave it out")
    chosen = np.sort(spread_out(model.mean_lps, knots))

    def solve(points: np.ndarray, part: Progress) -> tuple[float, bool]:
        found = solve_geodesic(model.mean_lps[chosen], points[chosen], ball, kernel, progress=part)
        return float(found.distance), found.converged

    mahalanobis = held_out_mahalanobis(aligned, progress.part(0, 0.05))
    geodesic, converged = zip(*side_by_side(solve, list(aligned), progress.part(0.05, 1)), strict=True)
    limit = legal_limit(np.array(geodesic))
    warnings = list(members.warnings)
    if unsolved := [name for name, done in zip(ids, converged, strict=True) if not done]:
        text = f"These shapes' geodesics did not converge, so may be too long: {', '.join(unsolved)}."
        warnings.append(Remark("not_converged", text))
    if len(first.names) < 3:
        warnings.append(Remark("few_points", "Alignment leaves no difference between shapes of fewer than 3 points."))
    if len(ids) < _FEW_SHAPES:
        text = f"With only {len(ids)} shapes, the modes of variation and the limit for an unusual shape are rough."
        warnings.append(Remark("few_scans", text))

    aligned_lps, centre_lps = np.tile(first.points_lps, (len(ids), 1, 1)), first.points_lps[0].copy()
    aligned_lps[..., axes], centre_lps[axes] = aligned, ball.centre_lps
    return Population(
        Table(Shape(i, g, float(m), g <= limit) for i, g, m in zip(ids, geodesic, mahalanobis, strict=True)),
        Landmarks(first.names, aligned_lps.mean(axis=0), source="the mean shape"),
        aligned_lps,
        model,
        chosen,
        (*centre_lps.tolist(), float(ball.radius_mm)),
        limit,
        tuple(warnings),
    )
