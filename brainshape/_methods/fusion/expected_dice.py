"""How good a segmentation is likely to be, judged without its true labels.

Those should differ from the registered atlases about as much as these differ among themselves, so the estimate starts
from their agreement.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..fitted import DICE_OFFSETS, DICE_WEIGHTS
from ..preparation.foreground import shrunk
from ..preparation.work_grid import PreparedScan
from .shares import Shares

_SMALLEST_LABEL_VOXELS = 20
_USUAL_FIT, _MISFIT_FROM = 0.85, (0.65, 0.55)  # the last for repainted atlases
_ENOUGH_VOXELS = 300_000
_ODD_RATIO = 2.0
_FEWEST_PLACES, _ROUNDING, _UNEVEN_DETAIL = 1000, 0.15, 3.5
_HIDDEN_SLICES = 4.0  # voxels: a guess at their thickness, which cannot be told


@dataclass(frozen=True)
class VoteSummary:
    """What the atlases' votes show of a scan.

    Attributes:
        voters: How many atlases voted.
        agreement: The Dice of two registered atlases, averaged over their pairs and labels.
        fit: Their mean fit to the scan after registration.
        odd_size_share: The share of the atlases' anatomy whose labels are under half or over twice their size here.
        blurred: Whether the scan has far less detail along one axis than along another.
        atlas_spacing_mm: The median size of the voters' work voxels.
        heads: Whether any voter is a whole head.
        repainted: Whether most voters have another contrast than the scan.
        uneven_labels: The label values that some voters have and others lack.
        uneven_share: The largest share of a voter's labelled volume that those take up.
        labels: How many labels most voters have.
        odd_labels: The values of those that make up the `odd_size_share`.
        unseen: For each label that the scan does not wholly show: its value, and then the share of it that is unseen
            for each of the `unseen.CAUSES`.
        scales: The scan's size against the voters' along the three axes in which it differs most, the least first.
    """

    voters: int
    agreement: float
    fit: float
    odd_size_share: float
    blurred: bool
    atlas_spacing_mm: float
    heads: bool
    repainted: bool
    uneven_labels: Sequence[int]
    uneven_share: float
    labels: int
    odd_labels: Sequence[int]
    unseen: Sequence[Sequence[Any]]
    scales: Sequence[float]


def agreement(scan: PreparedScan, plain: Shares, voters: int, undrawn: Sequence[Collection[int]] = ()) -> float:
    """The mean Dice between two of the registered atlases, from the shares of their plain votes.

    `undrawn` are the labels on which each has no say. With a single atlas, a copy of it that is two voxels off stands
    in for a second.
    """
    size = _summed(plain)
    drawers = voters - np.array([sum(value in gaps for gaps in undrawn) for value in plain.values.tolist()])
    # The squared share counts each atlas as agreeing with itself.
    both = (_summed(plain, power=2) * drawers - size) / np.maximum(drawers - 1, 1)
    if (drawers == 1).any():
        labels = scan.dense(plain.indices[:, 0])
        same = (labels[labels == np.roll(labels, 2, axis)] for axis in range(3))
        both = np.where(drawers > 1, both, np.mean([np.bincount(some, minlength=len(size)) for some in same], axis=0))
    counted = (size >= min(_SMALLEST_LABEL_VOXELS, size.max())) & (plain.values != 0) & (size > 0)
    return float(np.clip(np.mean(both[counted] / size[counted]), 0, 1)) if counted.any() else 0.0


def _summed(plain: Shares, power: int = 1) -> np.ndarray:
    """Each label's shares, raised to a power and summed over the voxels. In a large scan, from only some of them."""
    step = len(plain.indices) // _ENOUGH_VOXELS | 1
    return step * np.bincount(plain.indices[::step].ravel(), plain.shares[::step].ravel() ** power, len(plain.values))


def usual_sizes(sizes: Sequence[Mapping[int, float]], undrawn: Sequence[Collection[int]]) -> dict[int, float]:
    """Each label's median size in the atlases, from its `sizes` in each. One that left it `undrawn` has no say."""
    return {
        value: float(
            np.median([one.get(value, 0) for one, gaps in zip(sizes, undrawn, strict=True) if value not in gaps])
        )
        for value in set[int]().union(*sizes)
    }


def odd_sizes(plain: Shares, usual: Mapping[int, float], unseen: Mapping[int, float]) -> tuple[list[int], float]:
    """The labels that are under half or over twice their `usual` share of the whole, and their share of the anatomy.

    One of which much is `unseen` is not judged.
    """
    sizes = dict(zip(plain.values.tolist(), _summed(plain), strict=True))
    if not (judged := [value for value, share in sorted(usual.items()) if share and unseen.get(value, 0) < 0.25]):
        return [], 0.0
    expected, found = np.array([(usual[value], sizes.get(value, 0)) for value in judged]).T
    ratio = found / max(found.sum(), 1e-12) / (expected / expected.sum())
    odd = (ratio > _ODD_RATIO) | (ratio < 1 / _ODD_RATIO)
    return np.compress(odd, judged).tolist(), float(expected[odd].sum() / expected.sum())


def principal_scales(to_atlases: Sequence[np.ndarray]) -> list[float]:
    """A scan's size against the usual atlas's along its three principal axes, from its 4 x 4 matrices to each."""
    metric = np.median([matrix[:3, :3].T @ matrix[:3, :3] for matrix in to_atlases], axis=0)
    return sorted((np.maximum(np.linalg.eigvalsh(metric), 1e-6) ** -0.5).tolist())


def is_blurred(scan: PreparedScan) -> bool:
    """Whether it was interpolated from thick slices. Along their axis most voxels then lie on a straight line."""
    places, flat = np.flatnonzero(shrunk(shrunk(scan.mask)))[::7], scan.voxels.ravel()
    if len(places) < _FEWEST_PLACES:
        return False
    detail = []
    for step in (1, scan.mask.shape[2], scan.mask[0].size):
        bends = flat.take(places - step, mode="clip") - 2.0 * flat[places] + flat.take(places + step, mode="clip")
        detail.append(np.sort(np.abs(bends))[: len(places) // 2].mean() + _ROUNDING)
    return bool(max(detail) > _UNEVEN_DETAIL * min(detail))


def hides_thick_slices(summary: VoteSummary, spacing_mm: np.ndarray) -> bool:
    """Whether a scan with nearly cubic voxels of this size seems to have been resampled from thick slices."""
    return summary.blurred and bool(spacing_mm.max() < 1.5 * spacing_mm.min())


def dice_features(summary: VoteSummary, spacing_mm: np.ndarray) -> np.ndarray:
    """The five inputs of the regression for the log of the result's error over the atlases' disagreement."""
    if hides_thick_slices(summary, spacing_mm):
        spacing_mm = np.sort(spacing_mm) * (1, 1, _HIDDEN_SLICES)
    coarseness = max(np.sqrt(np.mean(spacing_mm**2)) / summary.atlas_spacing_mm - 1, 0)
    misfit = max(_MISFIT_FROM[summary.repainted] - summary.fit, 0)
    # Each contrast, and each thickness of slices, has its own usual fit.
    worse = 0 if summary.repainted or summary.blurred else _USUAL_FIT - summary.fit
    return np.array([summary.voters**-0.5, worse, misfit, coarseness, summary.repainted])


def expected_dice(summary: VoteSummary, fusion: str, spacing_mm: np.ndarray) -> float:
    """Estimate the mean Dice over the labels, for a scan with voxels of this size."""
    factor = np.exp(DICE_OFFSETS[fusion] + dice_features(summary, spacing_mm) @ DICE_WEIGHTS)
    # A label of which the share s is missed has the Dice (2 - 2s) / (2 - s). Damage leaves half of its labels right.
    missed = np.array([cut + (damaged + excluded) / 2 for _, cut, damaged, excluded in summary.unseen])
    whole = 1 - np.sum(missed / (2 - missed)) / max(summary.labels, len(missed), 1)
    return float(max(1 - (1 - summary.agreement) * factor, 0) * whole)
