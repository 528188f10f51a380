"""A label goes only where its tissue is: a scan's own intensities overrule the atlases, even where all of them agree.

Intensities are 8-bit, as on a work grid, where all but the darkest and the brightest hundredth lie from 30 to 230.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..preparation.anatomy import CONTRASTS
from ..preparation.work_grid import PreparedScan
from .shares import Shares

# Chosen on atlases left out, on the half of IXI's heads that is for tuning, and on some mice and crops.
_RARE = 0.05  # of a label's voxels
_EXCESS, _LEAST_EXCESS = 4, 0.01  # times the atlases' share of a label; and that share
_DARK, _BRIGHT = 0, 1
_FLUID_SIDES = {"T1": [_DARK], "FLAIR": [_DARK], "T2": [_BRIGHT]}
_ENDS = np.array([30, 230]).reshape(2, 1, 1)
_HALF_WAY = 0.4  # to fluid, since noise puts the end beyond that
_FLUID_ITSELF = 45  # a label whose usual intensity lies this near to an end
_FEWEST_VOXELS, _REACH_VOXELS = 20, 12
_NEW_SHARES, _WAITING = (0.8, 0, 0), -1


@dataclass(frozen=True, eq=False)
class Looks:
    """What each label looks like. The tables are [side, label, intensity], with the dark side first.

    Attributes:
        tails: The share of the label that lies further to that side.
        lacks: Whether a voxel lies so far to that side that the label fills less than half of it.
        refuses: Whether it also seldom holds such voxels in the atlases.
        accepts: Whether the label suits a voxel that another has refused on that side.
    """

    tails: np.ndarray
    lacks: np.ndarray
    refuses: np.ndarray
    accepts: np.ndarray


def histograms(labels: np.ndarray, intensities: np.ndarray, count: int) -> np.ndarray:
    """Count some voxels by their label index, of which there are `count`, and their intensity: [label, intensity]."""
    return np.bincount(256 * labels.astype(np.intp) + intensities, minlength=256 * count).reshape(count, 256)


def looks_of(counts: np.ndarray) -> Looks:
    """Learn the labels' looks from their `histograms`."""
    tails, levels = _tails(counts), np.arange(256)
    middle = (tails[0] < 0.5).sum(axis=1, keepdims=True)
    # From 0 at the label's usual intensity, to 1 at the scan's darkest or brightest, which one of them is fluid.
    way = (levels - middle) * np.sign(_ENDS - 128) / np.maximum((_ENDS - middle) * np.sign(_ENDS - 128), 1)
    # A label that often holds such voxels, as a thin ventricle does, refuses none, and accepts more than others.
    extreme = ((way > 0.75) & (tails > _RARE)).any(axis=2, keepdims=True)
    known = counts.sum(axis=1, keepdims=True) >= _FEWEST_VOXELS
    refuses = known & ~extreme & (way > 0.5) & (tails < _RARE)
    lacks = known & (way > _HALF_WAY) & (np.abs(_ENDS - middle) > _FLUID_ITSELF)
    refuses[:, 0] = lacks[:, 0] = extreme[:, 0] = False  # the background
    return Looks(tails, lacks, refuses, known & ~refuses & (tails < np.where(extreme, 0.8, 0.5)))


def _tails(counts: np.ndarray) -> np.ndarray:
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-9)
    return np.array([np.cumsum(shares, axis=1), np.cumsum(shares[:, ::-1], axis=1)[:, ::-1]])


def refused(scan: PreparedScan, shares: Shares, intensities: np.ndarray, looks: Looks, damaged: np.ndarray) -> Shares:
    """Take from each label the voxels that look nothing like it, if it has far more of those than in the atlases.

    `intensities` and the mask `damaged` are of the scan's foreground. What a label lacks there gets no label.
    """
    labels, judged = shares.indices[:, 0], shares.shares[:, 0] > 0
    if scan.ignored is not None:
        judged &= ~scan.ignored.take(scan.inside)
    cells = 256 * labels.astype(np.intp) + intensities
    excess = _in_excess(histograms(labels[judged], intensities[judged], len(shares.values)), looks)
    sides = fluid_sides(scan)
    lost = np.flatnonzero(judged & damaged & looks.lacks[sides].any(axis=0).take(cells))
    rows = np.flatnonzero(judged & ~damaged & excess[sides].any(axis=0).take(cells))
    found = regrown(scan.dense(labels), scan.inside[rows], intensities[rows], looks)
    moved = found != labels[rows]
    rows, found = np.concatenate([rows[moved], lost]), np.pad(found[moved], (0, len(lost)))
    indices, probabilities = shares.indices.copy(), shares.shares.copy()
    indices[rows, 0], probabilities[rows] = found, _NEW_SHARES
    return replace(shares, indices=indices, shares=probabilities)


def fluid_sides(scan: PreparedScan) -> list[int]:
    """The sides of the intensities on which this scan's fluid may lie."""
    found = scan.anatomy.contrast if scan.anatomy else "unknown"
    return _FLUID_SIDES.get(scan.contrast if scan.contrast in CONTRASTS else found, [_DARK, _BRIGHT])


def _in_excess(counts: np.ndarray, looks: Looks) -> np.ndarray:
    """[side, label, intensity]: what a label refuses, as far as a scan with these `histograms` has too much of it.

    A protocol may well draw over a vessel or a speck of fluid, so a few such voxels stay.
    """
    by_chance = 3 / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    dark, bright = looks.refuses & (_tails(counts) > _EXCESS * looks.tails + _LEAST_EXCESS + by_chance)
    return np.array([np.logical_or.accumulate(dark[:, ::-1], 1)[:, ::-1], np.logical_or.accumulate(bright, 1)])


def regrown(labels: np.ndarray, places: np.ndarray, intensities: np.ndarray, looks: Looks) -> np.ndarray:
    """The label index at some flat `places` of a volume, once each label has given up the voxels that it refuses.

    The labels around those grow into them, as far as they accept them. A pool that none reaches gets no label, if the
    background accepts it. A lone speck keeps its own.
    """
    flat, own = labels.astype(np.int32).ravel(), labels.take(places)
    dark, bright = looks.refuses[:, own, intensities]
    sides, steps = bright.astype(np.intp), np.array([1, labels.shape[2], labels[0].size])
    flat[places[dark | bright]] = _WAITING

    def waiting() -> tuple[np.ndarray, np.ndarray]:
        """The places that have no label yet, by their number, and the [6, place] labels beside them."""
        some = np.flatnonzero(flat[places] == _WAITING)
        return some, flat.take(places[some] + np.r_[steps, -steps][:, None], mode="clip")

    def grow() -> None:
        for _ in range(_REACH_VOXELS):
            some, beside = waiting()
            suits = (beside != _WAITING) & looks.accepts[sides[some], beside, intensities[some]]
            if not suits.any():
                return
            # The commonest neighbour wins. A tie goes by the index, so the background loses and no axis is favoured.
            scores = np.where(suits, (beside[:, None] == beside).sum(axis=1) << 16 | beside, -1).max(axis=0)
            flat[places[some[scores >= 0]]] = scores[scores >= 0] & 0xFFFF

    grow()
    some, beside = waiting()
    flat[places[some[((beside == _WAITING).sum(axis=0) >= 4) & looks.accepts[sides[some], 0, intensities[some]]]]] = 0
    grow()
    return np.where(flat[places] == _WAITING, own, flat[places]).astype(labels.dtype)
