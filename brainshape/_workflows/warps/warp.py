"""Warping one list of landmarks onto another."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from ..._core.errors import InputError
from ..._core.progress import Progress, ProgressCallback
from ..._files.disk.paths import PathLike
from ..._files.images.formats import ImageLike
from ..._methods.splines import Geodesic, choose_knots, solve_geodesic
from ..inputs.choices import KERNELS, check_choice, check_count
from ..inputs.planar import reference_grid
from ..jobs.running import job
from .point_pairs import PointPairs, Points, check_one_to_one, pair_up
from .result import Sampling, Warp, check_time, write_warp

MOST_KNOTS = 2000  # time grows as the cube of the count
_MOST_NODES = 1e8
_NEARLY_THE_SAME = 0.15  # of the ball's radius
_last_solve: deque[tuple[str, PointPairs, Geodesic]] = deque(maxlen=1)


def warp(
    source: Points,
    target: Points,
    output: PathLike | None = None,
    *,
    kernel: str | None = None,
    ball: Sequence[float] | None = None,
    planar: bool = False,
    align: str = "none",
    inexact_mm: float = 0.0,
    time: float = 1.0,
    knots: int | None = None,
    reference: ImageLike | None = None,
    spacing_mm: float | None = None,
    preview: bool = False,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Warp:
    """Find the fold-free warp of least energy that takes the source's points to the target's.

    Args:
        source: Landmarks, their file, a model's file, or (n, 3) vertices in LPS. This is the moving space.
        target: The same points in the fixed space. Landmarks are paired by name.
        output: A folder for transform.h5, inverse.h5 and warp.json.
        kernel: "triharmonic", the default in 3-D, or "biharmonic", the default in 2-D.
        ball: X, Y, Z and radius in LPS millimetres. Nothing moves outside it. By default it is fitted to the points.
        planar: Warp in 2-D, in the points' plane.
        align: "rigid", "similarity" or "affine" aligns the source first; the distance leaves that out.
        inexact_mm: For noisy landmarks: about the root mean square by which they may miss their targets.
        time: Where to stop along the geodesic, from 0 to 1.
        knots: Use only this many of the points, chosen greedily.
        reference: An image whose grid warped images take.
        spacing_mm: Of the sampled field. By default, the coarsest that holds the knots and does not fold.
        preview: Sample a coarse, unchecked field, and start from this process's last solve if that was similar.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The warp, with its distance and its transform.

    Raises:
        InputError: If the lists do not correspond, or a point lies outside the given ball.

    Examples:
        >>> result = brainshape.warp("cohort/atlas1.mrk.json", "cohort/target.mrk.json")
        >>> result.converged, result.at(0.5).distance == result.distance / 2
        (True, True)
    """
    kernel = chosen_kernel(kernel, planar)
    check_time(time)
    if not 0 <= inexact_mm < np.inf:
        raise InputError("inexact", f"it is {inexact_mm}", "Give 0 or more millimetres")
    if knots is not None:
        check_count("knots", knots)
    with job(threads, progress, output) as bar:
        pairs = pair_up(source, target, ball, planar, align)
        check_size(pairs, knots)
        _check_spacing(spacing_mm, pairs)
        sampling = Sampling(reference_grid(reference, planar), spacing_mm, preview)
        if knots is not None and knots < len(pairs.starts):
            choosing = bar.part(0, 0.4, "Choosing knots")
            pairs = pairs.only(choose_knots(pairs.starts, pairs.ends, knots, pairs.ball, kernel, choosing)[0])
        if not inexact_mm:
            check_one_to_one(pairs)
        solving = bar.part(0.4 if knots else 0, 0.5, "Finding the geodesic")
        result = Warp(pairs, _solve(pairs, kernel, inexact_mm, preview, solving), sampling, kernel, time)
        if output is not None:
            write_warp(result, output, "warp", bar.part(0.5, 1, "Sampling the field"))
    return result


def chosen_kernel(kernel: str | None, planar: bool) -> str:
    kernel = kernel or ("biharmonic" if planar else "triharmonic")
    check_choice("kernel", kernel, KERNELS)
    return kernel


def check_size(pairs: PointPairs, knots: int | None) -> None:
    """Refuse a warp that would have more knots than can be solved in a reasonable time."""
    if (count := min(len(pairs.starts), knots or len(pairs.starts))) > MOST_KNOTS:
        raise InputError(pairs.source.source, f"{count} knots are too many", f"Ask for {MOST_KNOTS} knots or fewer")


def _check_spacing(spacing_mm: float | None, pairs: PointPairs) -> None:
    """Refuse a spacing that would make the sampled field too large, or too coarse for the ball."""
    width_mm = 2 * pairs.ball.radius_mm
    least_mm = width_mm / _MOST_NODES ** (1 / pairs.starts.shape[1])
    if spacing_mm is not None and not least_mm <= spacing_mm <= width_mm / 4:
        remedy = f"For this ball give from {least_mm:.2g} to {width_mm / 4:.2g} mm"
        raise InputError("spacing", f"it is {spacing_mm}", remedy)


def _solve(pairs: PointPairs, kernel: str, inexact_mm: float, preview: bool, progress: Progress) -> Geodesic:
    """Find the geodesic between the pairs. A preview starts from the last solution, if the points have moved little."""
    start = None
    # Only a preview may depend on what came before.
    for last_kernel, last, geodesic in list(_last_solve) if preview else ():
        if last_kernel == kernel and last.starts.shape == pairs.starts.shape:
            moved_mm = np.abs([last.starts - pairs.starts, last.ends - pairs.ends]).max()
            start = geodesic if moved_mm < _NEARLY_THE_SAME * pairs.ball.radius_mm else None
    geodesic = solve_geodesic(
        pairs.starts, pairs.ends, pairs.ball, kernel, inexact_mm=inexact_mm, start=start, progress=progress
    )
    _last_solve.append((kernel, pairs, geodesic))
    return geodesic
