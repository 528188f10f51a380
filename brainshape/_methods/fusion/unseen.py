"""How much of each of an atlas's labels falls where a scan shows nothing, or nothing sound."""

from __future__ import annotations

import numpy as np

from ..._core.grid import nearest_places, subgrid
from ..preparation.foreground import sample_step
from ..preparation.morphology import dilated, on_grid
from ..preparation.work_grid import UNKNOWN, PreparedScan
from .labels import PreparedLabels
from .link import Link

CUT, DAMAGED, EXCLUDED = CAUSES = range(3)
"""Why a place is unseen: the scan lacks it, or damage was found there, or the user excluded it."""
_SAMPLES = 300_000


def unseen_shares(
    scan: PreparedScan, link: Link, labels: PreparedLabels, covered: np.ndarray | None
) -> dict[int, np.ndarray]:
    """For each label value, the share of it that is unseen for each of the CAUSES. It is empty if the scan shows all.

    The link's target is the `scan` as if it were sound. The labels hold only where `covered`, if that is given.
    """
    if not link.target.has_unknown:
        return {}
    causes = link.target.derived("causes", lambda: _causes(scan, link.target))
    step = sample_step(labels.indices, _SAMPLES)
    some = labels.indices[::step, ::step, ::step]
    counted = None if covered is None else covered[::step, ::step, ::step].ravel()
    grid = subgrid(link.atlas.grid, [0, 0, 0], some.shape[::-1], step)
    index = link.target_to_atlas.reversed().positions(grid, link.target.coverage[1])
    found = causes.take(nearest_places(index, causes.shape))
    counts = np.bincount((4 * some.astype(np.intp) + found).ravel(), counted, 4 * len(labels.values)).reshape(-1, 4)
    rows = zip(labels.values.tolist(), counts, strict=True)
    return {value: row[: len(CAUSES)] / row.sum() for value, row in rows if value and row.any()}


def _causes(scan: PreparedScan, sound: PreparedScan) -> np.ndarray:
    """On the grid of the coverage: why each voxel is unseen, or the number after the CAUSES if it is seen."""
    causes = np.where(sound.coverage[0] == UNKNOWN, np.uint8(CUT), np.uint8(len(CAUSES)))
    inner = causes[1:-1, 1:-1, 1:-1]
    # A cavity may lie outside the brain's outline.
    anatomy = scan.anatomy
    damage = anatomy is not None and on_grid(dilated(anatomy.damage, 1), anatomy.grid, scan.grid) > 0.5
    inner[(inner == CUT) & (scan.mask | damage)] = DAMAGED
    if scan.ignored is not None:
        inner[scan.ignored] = EXCLUDED
    return causes
