"""Few knots for corresponding surfaces, or for a dense transform.

To save time, all errors but the last come from paths that are not yet the shortest, so their curve is approximate.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid, apply_matrix
from ..._core.landmarks import Landmarks
from ..._core.lazy import sitk
from ..._core.pointmap import DisplacementField
from ..._core.progress import ProgressCallback
from ..._core.remarks import Remark
from ..._core.results import Result
from ..._core.transform import Transform, fixed_to_moving
from ..._files.disk.paths import PathLike
from ..._files.images.formats import ImageLike, read_image
from ..._files.points.landmarks import is_landmark_path, write_landmarks
from ..._files.points.surfaces import is_surface_path
from ..._files.tables.delimited import write_table
from ..._files.transforms.formats import TransformLike, read_transform
from ..._methods.splines import choose_knots
from ..inputs.choices import check_count
from ..inputs.points import numbered_names
from ..jobs.running import job
from ..reports import page
from ..reports.charts import line_chart
from .point_pairs import Points, pair_up
from .result import Sampling, Warp, write_warp
from .warp import check_size, chosen_kernel

_SAMPLES = 4000


@dataclass(frozen=True)
class Reduction(Result):
    """The result of `knots`.

    Attributes:
        warp: Through the chosen knots.
        source: The knots in the moving space, in the order chosen.
        target: The same in the fixed space.
        errors_mm2: The mean squared error of the other points, with 0, 1, 2, ... knots.
    """

    warp: Warp
    source: Landmarks
    target: Landmarks
    errors_mm2: tuple[float, ...]

    @property
    def remarks(self) -> tuple[Remark, ...]:
        """All that the job has to say, which its warp holds."""
        return self.warp.remarks


def knots(
    source: Points | TransformLike,
    target: Points | None = None,
    output: PathLike | None = None,
    *,
    count: int = 64,
    mask: ImageLike | None = None,
    kernel: str | None = None,
    ball: Sequence[float] | None = None,
    planar: bool = False,
    align: str | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Reduction:
    """Stand in for many corresponding points by a warp of few knots, each added where the error is largest.

    Args:
        source: Points, as for `warp`; or a transform or its file, with no target.
        target: The same points in the fixed space. A transform needs none.
        output: A folder for `warp`'s files, source.mrk.json, target.mrk.json, errors.csv and report.html.
        count: How many knots to choose.
        mask: For a transform: a volume in its fixed space, which is above 0 where the warp should agree with it.
        kernel: As for `warp`.
        ball: As for `warp`.
        planar: As for `warp`.
        align: As for `warp`. The default is "affine" for a transform, and else "none".
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The warp through the chosen knots, and the error after each knot.

    Raises:
        InputError: If the points do not correspond, or a transform has neither a grid nor a mask.

    Examples:
        >>> len(brainshape.knots("cohort/atlas1.mrk.json", "cohort/target.mrk.json", count=3).source.names)
        3
    """
    kernel = chosen_kernel(kernel, planar)
    check_count("count", count)
    with job(threads, progress, output) as bar:
        grid = None
        if target is None:
            transform = _as_transform(source)
            source, target = _sample_transform(transform, mask)
            grid, align = transform.fixed.grid, align or "affine"
        elif isinstance(source, Transform | sitk.Transform) or mask is not None:
            raise InputError("target", "it cannot go with a transform or a mask", "Give two lists, or a transform")
        pairs = pair_up(source, target, ball, planar, align or "none")
        check_size(pairs, count)
        choosing = bar.part(0, 0.5, "Choosing knots")
        chosen, errors, geodesic = choose_knots(pairs.starts, pairs.ends, count, pairs.ball, kernel, choosing)
        unwarped = float(np.sum((pairs.ends - pairs.starts) ** 2, axis=1).mean())
        few = pairs.only(chosen)
        warp = Warp(few, geodesic, Sampling(grid), kernel)
        result = Reduction(warp, few.source, few.target, (unwarped, *errors.tolist()))
        if output is not None:
            more = partial(_write, result, len(pairs.starts))
            write_warp(warp, output, "knots", bar.part(0.5, 1, "Sampling the field"), more)
    return result


def _as_transform(source: Points | TransformLike) -> Transform:
    """Read a `source` that came without a target, which must then be a transform and not a list of points."""
    if isinstance(source, Transform | sitk.Transform):
        return read_transform(source)
    if not isinstance(source, str | os.PathLike) or is_landmark_path(source) or is_surface_path(source):
        raise InputError("target", "it is missing", "Give the corresponding points, or a transform alone")
    return read_transform(source)


def _sample_transform(transform: Transform, mask: ImageLike | None) -> tuple[Landmarks, Landmarks]:
    """Scatter points over the mask, or else the transform's grid. Return them in the moving and the fixed space."""
    point_map, random = fixed_to_moving(transform), np.random.default_rng(0)
    if mask is not None:
        mask = read_image(mask)
        if not (inside := np.flatnonzero(mask.voxels > 0)).size:
            raise InputError(mask.source, "no voxel of it is above 0", "Give a mask of the anatomy")
        voxels = np.unravel_index(random.choice(inside, min(_SAMPLES, len(inside)), replace=False), mask.grid.shape)
        fixed = apply_matrix(mask.grid.index_to_lps, np.column_stack(voxels[::-1]))
    else:
        first = point_map.steps[0]
        grid: Grid | None = first.grid if isinstance(first, DisplacementField) else transform.fixed.grid
        if grid is None:
            raise InputError(transform.fixed.name, "the transform records no grid for it", "Give a mask")
        fixed = apply_matrix(grid.index_to_lps, random.uniform(0, np.array(grid.size) - 1, (_SAMPLES, 3)))
    names = numbered_names(len(fixed))
    moving = Landmarks(names, point_map.move(fixed), source=transform.moving.name)
    return moving, Landmarks(names, fixed, source=transform.fixed.name)


def _write(result: Reduction, points: int, folder: Path) -> None:
    """Write the chosen knots, the error after each, and the report. `points` is how many they were chosen from."""
    write_landmarks(result.source, folder / "source.mrk.json")
    write_landmarks(result.target, folder / "target.mrk.json")
    curve = list(enumerate(result.errors_mm2))
    write_table(folder / "errors.csv", ("knots", "mean_squared_error_mm2"), curve)
    figures = [
        ("Knots", f"{len(curve) - 1} of {points}"),
        ("Error with none", f"{curve[0][1]:.3g} mm²"),
        ("Error with all", f"{curve[-1][1]:.3g} mm²"),
        ("Distance", f"{result.warp.distance:.4g}"),
    ]
    chart = line_chart({"Points that are not knots": curve}, x_label="Knots", y_label="Mean squared error (mm²)")
    report = page.page(
        "Few knots for a dense warp",
        f"{Path(result.source.source).name} to {Path(result.target.source).name}",
        page.warnings(result.warp.warnings),
        page.headline_figures(figures),
        page.section("Error against knots", chart),
        page.methods("The warp is a geodesic interpolating spline, whose knots were chosen one by one.", ["twining"]),
    )
    (folder / "report.html").write_text(report, encoding="utf-8")
