"""Telling whether two scans differ in contrast, and giving them the same one."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._core.errors import Unaligned
from ..._core.grid import subgrid
from ..._core.progress import SILENT, Progress
from ..._kernels.sampling import sample
from ..preparation.flair import is_flair, with_bright_fluid, without_bright_lesions
from ..preparation.foreground import sample_step
from ..preparation.work_grid import FOREGROUND, PreparedScan
from .affine import fit_affine
from .comparable import comparable
from .correspondence import Correspondence
from .deformable import ROUGH_SCHEDULE, affine_fit, fit_deformable
from .repainting import edges_of, repainted, tissues_of

_GOOD_AFFINE_FIT = 0.55
_BY_DETAIL = ("T1", "unknown", "other", "FLAIR", "PD", "T2")
_CLASSES = ((0, 6), (20, 40), (65, 90))  # percentiles: in a T1 scan, fluid and grey and white matter
_IN_ORDER = 0.62  # the chance of it
_SAMPLES, _FEWEST_SAMPLES = 50_000, 500
_WINDOW_VOXELS = 8.0
_FLOOR = 100
_TISSUE_SHARE = 0.35


def differ_in_contrast(first: PreparedScan, second: PreparedScan) -> bool | None:
    """Say whether two scans differ in contrast, as they were examined or as the user said. None if that is unknown."""
    both = {first.contrast, second.contrast}
    if both & {"same", "other"}:
        return "same" not in both
    return None if "unknown" in both else len(both) > 1


def first_maps(
    first: PreparedScan, second: PreparedScan, progress: Progress = SILENT
) -> tuple[np.ndarray, Correspondence | None]:
    """Return the 4 x 4 matrix from the first scan's LPS to the second's, and a rough map if their contrasts differ.

    That map names the scan that is to be `repainted`. Where a contrast is unknown, the two scans themselves tell.
    """
    differ = differ_in_contrast(first, second)
    with suppress(Unaligned):
        if differ:
            found = _map_in_any_contrast(first, second, progress)
            return found.first_to_second, found
    matrix = fit_affine(*comparable(first, second))[0]
    with suppress(Unaligned):
        if differ is None and affine_fit(*comparable(first, second, peel=False), matrix) <= _GOOD_AFFINE_FIT:
            found = _map_in_any_contrast(first, second, progress)
            return matrix, None if tissues_in_order(first, second, found) else found
    return matrix, None


def _map_in_any_contrast(first: PreparedScan, second: PreparedScan, progress: Progress) -> Correspondence:
    """Register two scans roughly by their edges, after an affine map of their tissues if those are known.

    The one that shows more is named as `repainted`, since the other's intensities follow from it. But a head is never
    repainted after a stripped brain, which says nothing of how a scalp should look.
    """
    pair = _edges_of(first), _edges_of(second)
    if first.anatomy and second.anatomy:
        aligned_by = _tissues_of(first), _tissues_of(second)
    else:
        aligned_by = _with_outline(pair[0]), _with_outline(pair[1])
    found = _fit_roughly(*pair, fit_affine(*comparable(*aligned_by))[0], progress)
    ranks = [(scan.whole_head, _BY_DETAIL.index(scan.contrast)) for scan in (first, second)]
    return replace(found, repainted=-1 if ranks[0] <= ranks[1] else 1)


def _with_outline(edges: PreparedScan) -> PreparedScan:
    """Put edges on a raised floor, so that the outline counts: they are too faint at the coarsest level."""
    return replace(edges, voxels=edges.voxels // 2 + edges.mask * np.uint8(_FLOOR))


def tissues_in_order(first: PreparedScan, second: PreparedScan, rough: Correspondence) -> bool:
    """Say whether what is dark, middling and bright in the scan to be repainted is so in the other too."""
    if rough.repainted > 0:
        return tissues_in_order(second, first, rough.reversed())
    step = sample_step(first.voxels, _SAMPLES)
    own, usable = (volume[::step, ::step, ::step] for volume in (first.voxels, first.mask))
    grid = subgrid(first.grid, [0, 0, 0], own.shape[::-1], step)
    positions = rough.positions(grid, second.grid)
    usable = usable & (sample(second.coverage[0], positions + 1) > FOREGROUND - 1)
    if np.count_nonzero(usable) < _FEWEST_SAMPLES:
        return True
    seen = sample(second.voxels, positions)[usable][np.argsort(own[usable], kind="stable")]
    dark, middling, bright = (np.sort(seen[len(seen) * a // 100 : len(seen) * b // 100]) for a, b in _CLASSES)
    chances = [np.searchsorted(a, b).mean() / len(a) for a, b in ((dark, middling), (middling, bright))]
    return bool(chances[0] > 0.5 and chances[1] > _IN_ORDER)


def repainted_map(
    first: PreparedScan, second: PreparedScan, rough: Correspondence, progress: Progress = SILENT
) -> Correspondence:
    """Improve a rough map: repaint one scan in the other's contrast, and register the two roughly again."""
    pair = in_one_contrast(first, second, rough, locally=False)
    matrix = fit_affine(*comparable(*pair), rough.first_to_second)[0]
    return replace(_fit_roughly(*pair, matrix, progress), repainted=rough.repainted)


def in_one_contrast(
    first: PreparedScan, second: PreparedScan, found: Correspondence, locally: bool = True
) -> tuple[PreparedScan, PreparedScan]:
    """Return the two scans as this map compares them, with the one that it names repainted in the other's contrast."""
    if not found.repainted:
        return first, second
    if found.repainted > 0:
        second, first = in_one_contrast(second, first, found.reversed(), locally)
        return first, second
    second = _contrast_model(second)
    return repainted(first, second, found, _WINDOW_VOXELS if locally else None), second


def with_their_tissues(
    first: PreparedScan, second: PreparedScan, rough: Correspondence
) -> tuple[PreparedScan, PreparedScan]:
    """Return two human brains `in_one_contrast`, each blended with its tissues.

    The network sees borders, such as the thalamus's, that are too faint in a T2 or a FLAIR to hold a registration.
    """
    model = second if rough.repainted < 0 else first
    assert model.anatomy is not None
    dark_cortex = model.anatomy.grey < model.anatomy.white and not is_flair(model)

    def blended(scan: PreparedScan, painted: PreparedScan) -> PreparedScan:
        tones = _tissues_of(scan).voxels if dark_cortex else 255 - _tissues_of(scan).voxels
        voxels = np.float32(1 - _TISSUE_SHARE) * painted.voxels + np.float32(_TISSUE_SHARE) * tones
        return replace(painted, voxels=np.maximum(voxels, 1).astype(np.uint8) * painted.mask)

    painted = in_one_contrast(first, second, rough)
    return blended(first, painted[0]), blended(second, painted[1])


def like_reference(reference: PreparedScan, scan: PreparedScan) -> tuple[PreparedScan, np.ndarray]:
    """Return the scan in the reference's contrast, and the 4 x 4 matrix from the reference's LPS to the scan's.

    A scan that has that contrast is returned itself.
    """
    matrix, rough = first_maps(reference, scan)
    if rough is None:
        return scan, matrix
    found = repainted_map(reference, scan, rough)
    return repainted(_contrast_model(scan), reference, found.reversed()), found.first_to_second


def _fit_roughly(first: PreparedScan, second: PreparedScan, start: np.ndarray, progress: Progress) -> Correspondence:
    """Run the deformable stage on ROUGH_SCHEDULE, from the 4 x 4 matrix `start`."""
    return fit_deformable(*comparable(first, second, peel=False), start, progress, ROUGH_SCHEDULE)


def _contrast_model(scan: PreparedScan) -> PreparedScan:
    """Return the scan as another should be repainted to look. That is the scan itself, unless it is a FLAIR.

    A FLAIR loses its lesions and its dark fluid, which no T1 scan's intensities could give.
    """
    # A scan that held itself would outlive its last use, until the garbage collector ran.
    return (
        scan.derived("like a T2", lambda: with_bright_fluid(without_bright_lesions(scan))) if is_flair(scan) else scan
    )


def _edges_of(scan: PreparedScan) -> PreparedScan:
    """Return the scan's gradient image from `edges_of`, which is made once and stays with the scan."""
    return scan.derived("edges", lambda: edges_of(scan))


def _tissues_of(scan: PreparedScan) -> PreparedScan:
    return scan.derived("tissues", lambda: tissues_of(scan))
