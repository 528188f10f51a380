"""How good a segmentation is likely to be, judged without its true labels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .fitted import DICE_OFFSETS, DICE_WEIGHTS
from .foreground import shrunk
from .fusion.shares import Shares
from .prepare import PreparedScan

_SMALLEST_LABEL_VOXELS = 20
_MISFIT_FROM, _USUAL_FIT = 0.65, 0.85
_ODD_RATIO = 2.0


@dataclass(frozen=True)
class Signs:
    """What the atlases' votes show of a scan.

    Attributes:
        voters: How many atlases voted.
        agreement: The Dice of two registered atlases, averaged over their pairs and labels.
        fit: Their mean.
        oddity: The share of the atlases' anatomy whose labels are under half or over twice their usual size here.
        thickness: How many times more coarsely than the atlases the scan resolves its worst direction.
        heads: Whether any voter is a whole head.
    """

    voters: int
    agreement: float
    fit: float
    oddity: float
    thickness: float
    atlas_spacing_mm: float
    heads: bool


def agreement(scan: PreparedScan, plain: Shares, voters: int) -> float:
    """With a single atlas, a copy of it that is two voxels off stands in for a second."""
    indices, shares = plain.indices.ravel(), plain.shares.ravel()
    size = np.bincount(indices, shares, len(plain.values))
    if voters > 1:  # the squared share counts each atlas as agreeing with itself
        both = (np.bincount(indices, shares * shares, len(size)) * voters - size) / (voters - 1)
    else:
        labels = scan.dense(plain.indices[:, 0])
        same = (labels[labels == np.roll(labels, 2, axis)] for axis in range(3))
        both = np.mean([np.bincount(some, minlength=len(size)) for some in same], axis=0)
    counted = (size >= min(_SMALLEST_LABEL_VOXELS, size.max())) & (plain.values != 0) & (size > 0)
    return float(np.clip(np.mean(both[counted] / size[counted]), 0, 1)) if counted.any() else 0.0


def oddity(plain: Shares, usual: dict[int, float]) -> float:
    """`usual` gives each label's share of the atlases' labelled volume, within what the scan shows."""
    sizes = dict(zip(plain.values.tolist(), np.bincount(plain.indices.ravel(), plain.shares.ravel()), strict=False))
    expected, found = np.array([(share, sizes.get(value, 0)) for value, share in usual.items() if value] or [(1, 0)]).T
    if not found.any():
        return 1.0
    ratio = found / found.sum() / np.maximum(expected / expected.sum(), 1e-12)
    return float(expected[(ratio > _ODD_RATIO) | (ratio < 1 / _ODD_RATIO)].sum() / expected.sum())


def resolution_mm(scan: PreparedScan) -> float:
    """Of the scan's worst direction. It shows thick slices even after they were interpolated to thin ones.

    Anatomy has about as much fine detail in each direction, and a slice of thickness t keeps 1 / t of it or less.
    """
    places, flat = np.flatnonzero(shrunk(shrunk(scan.mask)))[::7], scan.voxels.ravel()
    if not len(places):
        return scan.spacing_mm
    detail = [
        np.abs(
            flat.take(places - step, mode="clip") + (flat.take(places + step, mode="clip") - 2.0 * flat[places])
        ).mean()
        for step in (1, scan.mask.shape[2], scan.mask[0].size)
    ]
    return scan.spacing_mm * float((max(detail) + 0.5) / (min(detail) + 0.5))


def dice_features(signs: Signs) -> tuple[float, np.ndarray]:
    """The 1 - Dice of a majority vote if the truth were one more atlas, and what adds to the log of that."""
    error = max(1 - signs.agreement, 1e-3) * np.sqrt((1 + 1 / signs.voters) / 2)
    return error, np.array([_USUAL_FIT - signs.fit, max(_MISFIT_FROM - signs.fit, 0), np.log(max(signs.thickness, 1))])


def expected_dice(signs: Signs, fusion: str) -> float:
    """The mean over the labels."""
    error, features = dice_features(signs)
    return float(max(1 - error * np.exp(DICE_OFFSETS[fusion] + features @ DICE_WEIGHTS), 0))
