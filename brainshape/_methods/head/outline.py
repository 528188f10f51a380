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
from ..preparation.contrast import SURELY_T1, brighter_than_white
from ..preparation.work_grid import PreparedScan, prepare
from ..registration import Correspondence, poor_fit, register_pair
from .morphology import closed, dilated, eroded, flooded, on_grid, part_with
from .survey import SPACING_MM, Survey

STRIPPING = 3
"""Raise it with any change to the results, so that the brain masks in collections are found again."""

_SMALLEST_BRAIN_MM3 = 300_000
_AFFINE_ERROR = 4  # in the survey's voxels
_CONVINCING_FIT = 0.75


def is_template(scan: PreparedScan) -> bool:
    """Whether it is a whole stripped brain, unlike a head or a crop from inside the brain."""
    large = len(scan.inside) * scan.grid.voxel_volume_mm3 > _SMALLEST_BRAIN_MM3
    return large and not scan.mask.all() and not scan.whole_head


def brain_mask(
    head: PreparedScan,
    surveys: Sequence[Survey],
    templates: Sequence[PreparedScan],
    grid: Grid,
    progress: Progress,
    contrast: str = "auto",
) -> np.ndarray | None:
    """Find the brain in a head, as a mask on `grid`, or None if there is none. There may be no templates.

    The `surveys` are tried in turn. Where the templates bear out none, they are registered to the whole head instead,
    which is easily drawn to the scalp.
    """
    found = []
    if contrast == "auto" and len(surveys) == 1 and all(brighter_than_white(one) < SURELY_T1 for one in templates):
        contrast = "same" if surveys[0].t1 else contrast
    for surveyed, part in zip(surveys, (progress.part(0, 0.7), progress.part(0.7, 1)), strict=False):
        brain, best = _from_survey(surveyed, templates, contrast, part)
        if brain is not None:
            # A little generous, since the votes and the intensities then settle the very edge.
            found.append(on_grid(gaussian(brain, 0.5), surveyed.grid, grid) > 0.4)
            if not templates or (best and _convincing(best)):
                return found[-1]
    if templates:
        likely, best = _consensus(head, templates, "fast", "same", head.grid)
        if best and not poor_fit(best):
            return on_grid(likely, head.grid, grid) > 0.5
    return found[0] if found else None


def _convincing(best: Correspondence) -> bool:
    """Say whether a template fits the brain so well that no other survey need be tried."""
    return not poor_fit(best) if best.repainted else best.fit >= _CONVINCING_FIT


def _from_survey(
    head: Survey, templates: Sequence[PreparedScan], contrast: str, progress: Progress
) -> tuple[np.ndarray | None, Correspondence | None]:
    """Outline the brain on a survey's grid, and return it with the map of the template that fits it best.

    Both are None if it is too small for a brain.
    """

    def shape_of(brain: np.ndarray, method: str) -> tuple[np.ndarray, Correspondence | None]:
        box, likely = bounding_box(brain, 2 * _AFFINE_ERROR), np.zeros_like(brain)
        scan = prepare(Image(head.brightness if head.unclipped is None else head.unclipped, head.grid), brain)
        votes, best = _consensus(scan, templates, method, contrast, cropped(head.grid, box))
        likely[box] = votes > 0.5
        return likely if best else brain, best

    def large(brain: np.ndarray) -> bool:
        return int(np.count_nonzero(brain)) * SPACING_MM**3 > _SMALLEST_BRAIN_MM3

    brain, best = head.solid_tissue(head.inside), None
    if templates and large(brain):
        # An affine map cannot follow a leak or a gap, so it gives safe bounds for a second flood.
        progress.report(0.1)
        likely = shape_of(brain, "affine")[0]
        inner = eroded(likely, _AFFINE_ERROR) & (head.brightness > head.tissue_level) | head.white & likely
        outer = head.scalp & ~likely | ~dilated(likely, _AFFINE_ERROR + 2)
        brain = head.solid_tissue(flooded(head.brightness, inner, outer))
    if templates and large(brain):
        progress.report(0.5)
        likely, best = shape_of(brain, "coarse")
        brain = closed(part_with(brain & dilated(likely, 1) | eroded(likely, 1), head.white), 1.5)
    return (brain, best) if large(brain) else (None, None)


def moved_mask(template: PreparedScan, to_template: Correspondence, grid: Grid) -> np.ndarray:
    """The share of each voxel of a grid that the registered template's foreground covers."""
    # The padding keeps a brain that touches its field of view, as a stem does, from going on for ever.
    return sample(np.pad(template.mask, 1).view(np.uint8), to_template.positions(grid, template.grid) + 1)


def _consensus(
    scan: PreparedScan, templates: Sequence[PreparedScan], method: str, contrast: str, grid: Grid
) -> tuple[np.ndarray, Correspondence | None]:
    """Register the templates to a scan, and return the share with brain at each voxel of `grid`, and the best map."""

    def fitted(template: PreparedScan) -> list[tuple[np.ndarray, Correspondence]]:
        with suppress(Unaligned):
            found = register_pair(scan, template, method, contrast=contrast)
            return [(moved_mask(template, found, grid), found)]
        return []

    fits = [fit for some in at_once(fitted, templates) for fit in some]
    fits = [fit for fit in fits if not poor_fit(fit[1])] or fits
    votes = sum((vote / len(fits) for vote, _ in fits), np.zeros(grid.shape, np.float32))
    return gaussian(votes, 0.5), max((found for _, found in fits), key=lambda found: found.fit, default=None)
