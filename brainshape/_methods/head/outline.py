"""The brain's outline in a head. Intensities say where it ends, and stripped scans say what shape it can have."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..._core.errors import Unaligned
from ..._core.grid import Grid, bounding_box, cropped
from ..._core.image import Image
from ..._core.progress import Progress
from ..._kernels.filters import gaussian
from ..._kernels.sampling import sample
from ..._kernels.threads import at_once
from ..preparation.work_grid import PreparedScan, prepare
from ..registration import Correspondence, poor_fit, register_pair
from .morphology import closed, dilated, eroded, flooded, on_grid, part_with
from .survey import SPACING_MM, Survey

STRIPPING = 2
"""Raise it with any change to the results, so that the brain masks in collections are found again."""

_SMALLEST_BRAIN_MM3 = 300_000
_AFFINE_ERROR = 4  # in the survey's voxels
_CONVINCING_FIT = 0.75


def is_template(scan: PreparedScan) -> bool:
    """Whether it is a whole stripped brain, unlike a head or a crop from inside the brain."""
    large = len(scan.inside) * scan.grid.voxel_volume_mm3 > _SMALLEST_BRAIN_MM3
    return large and not scan.mask.all() and not scan.whole_head


def brain_mask(
    head: PreparedScan, survey: Survey | None, templates: Sequence[PreparedScan], grid: Grid, progress: Progress
) -> np.ndarray | None:
    """On `grid`, or None if no brain is found. There may be no templates.

    A survey takes the head for a T1 scan. Where the templates do not bear that out, they are registered to the whole
    head instead, which serves any contrast that they share with it but is easily drawn to the scalp.
    """
    brain, fit = (None, 0.0) if survey is None else _from_survey(survey, templates, progress)
    if templates and fit < _CONVINCING_FIT:
        likely, found = _consensus(head, templates, "fast", head.grid)
        if found and not poor_fit(found):
            return on_grid(likely, head.grid, grid) > 0.5
    if survey is None or brain is None:
        return None
    # A little generous, since the votes and the intensities then settle the very edge.
    return on_grid(gaussian(brain, 0.5), survey.grid, grid) > 0.4


def _from_survey(
    head: Survey, templates: Sequence[PreparedScan], progress: Progress
) -> tuple[np.ndarray | None, float]:
    """The brain, and the best fit of a template to it."""

    def shape_of(brain: np.ndarray, method: str) -> tuple[np.ndarray, float]:
        box, likely = bounding_box(brain, 2 * _AFFINE_ERROR), np.zeros_like(brain)
        scan = prepare(Image(head.brightness, head.grid), brain)
        votes, best = _consensus(scan, templates, method, cropped(head.grid, box))
        likely[box] = votes > 0.5
        return (likely, best.fit) if best else (brain, 0.0)

    def large(brain: np.ndarray) -> bool:
        return int(np.count_nonzero(brain)) * SPACING_MM**3 > _SMALLEST_BRAIN_MM3

    brain, fit = head.solid_tissue(head.inside), 0.0
    if templates and large(brain):
        # An affine map cannot follow a leak or a gap, so it gives safe bounds for a second flood.
        progress.report(0.1)
        likely = shape_of(brain, "affine")[0]
        inner = eroded(likely, _AFFINE_ERROR) & (head.brightness > head.tissue_level) | head.white & likely
        outer = head.scalp & ~likely | ~dilated(likely, _AFFINE_ERROR + 2)
        brain = head.solid_tissue(flooded(head.brightness, inner, outer))
    if templates and large(brain):
        progress.report(0.5)
        likely, fit = shape_of(brain, "coarse")
        brain = closed(part_with(brain & dilated(likely, 1) | eroded(likely, 1), head.white), 1.5)
    return (brain, fit) if large(brain) else (None, 0.0)


def moved_mask(template: PreparedScan, to_template: Correspondence, grid: Grid) -> np.ndarray:
    """The share of each voxel of a grid that the registered template's foreground covers."""
    # The padding keeps a brain that touches its field of view, as a stem does, from going on for ever.
    return sample(np.pad(template.mask, 1).view(np.uint8), to_template.positions(grid, template.grid) + 1)


def _consensus(
    scan: PreparedScan, templates: Sequence[PreparedScan], method: str, grid: Grid
) -> tuple[np.ndarray, Correspondence | None]:
    """The share of the registered templates that have brain at each voxel of a grid, and the best one's map."""

    def fitted(template: PreparedScan) -> list[tuple[np.ndarray, Correspondence]]:
        with suppress(Unaligned):
            found = register_pair(scan, template, method)
            return [(moved_mask(template, found, grid), found)]
        return []

    fits = [fit for some in at_once(fitted, templates) for fit in some]
    fits = [fit for fit in fits if not poor_fit(fit[1])] or fits
    votes = sum((vote / len(fits) for vote, _ in fits), np.zeros(grid.shape, np.float32))
    return gaussian(votes, 0.5), max((found for _, found in fits), key=lambda found: found.fit, default=None)
