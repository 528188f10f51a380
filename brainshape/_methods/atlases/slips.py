"""Slips in a scan's own labels, found by comparing them with the labels that other atlases give that scan."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

_MARGIN_VOXELS = 6
_WIDEST_GAP, _FEWEST_VOXELS = 3, 8
_HOLE, _BROAD = 0.6, 0.25  # of what the slices on both sides share; and of the label's largest slice
# What a shift must gain in Dice, and as a factor on the contrast across the outline: of all labels, and of one.
_WHOLE_GAINS, _OWN_GAINS, _SEVERAL = (0.01, 1.03), (0.13, 0.9), 4
_LEAST_LOG_RATIO, _LEAST_TESTS = 0.2, 20


@dataclass(frozen=True, eq=False)
class Structure:
    """One label's masks as it was `drawn` and as it was `found`, and the `voxels`, in a box that begins at `start`."""

    drawn: np.ndarray
    found: np.ndarray
    voxels: np.ndarray
    start: Sequence[int]

    @property
    def offset(self) -> np.ndarray:
        """How far it was drawn from where it was found, in voxels along z, y and x."""
        return np.argwhere(self.drawn).mean(axis=0) - np.argwhere(self.found).mean(axis=0)

    def fit(self, shift: np.ndarray) -> np.ndarray:
        """With a shift taken back: the Dice, and the mean step of intensity across the drawn outline."""
        drawn = ndimage.shift(self.drawn, -shift, order=0)
        steps = np.concatenate([np.diff(self.voxels, axis=axis)[np.diff(drawn, axis=axis)] for axis in range(3)])
        dice = 2 * np.count_nonzero(drawn & self.found) / (np.count_nonzero(self.drawn) + np.count_nonzero(self.found))
        return np.array([dice, np.abs(steps).sum() / max(len(steps), 1) + 1e-30])


def structures(drawn: np.ndarray, found: np.ndarray, voxels: np.ndarray) -> dict[int, Structure]:
    """The labels that both maps have, by value."""
    values = np.union1d(drawn[drawn != 0], [0])
    result = {}
    for value, box in zip(values.tolist(), ndimage.find_objects(np.searchsorted(values, drawn) + 1), strict=False):
        if value and box:
            box = tuple(slice(max(part.start - _MARGIN_VOXELS, 0), part.stop + _MARGIN_VOXELS) for part in box)
            if (there := found[box] == value).any():
                start = [part.start for part in box]
                result[value] = Structure(drawn[box] == value, there, voxels[box].astype(np.float32), start)
    return result


def missing_slices(one: Structure) -> Iterator[tuple[int, int]]:
    """The axis and the first index of each gap in a label, which the slices around it and the other atlases fill."""
    for axis in range(3):
        drawn, found = (np.moveaxis(mask, axis, 0) for mask in (one.drawn, one.found))
        enough = max(_FEWEST_VOXELS, _BROAD * drawn.sum(axis=(1, 2)).max())
        for width in range(1, min(_WIDEST_GAP + 1, len(drawn) - 1)):
            hole = (around := drawn[: -width - 1] & drawn[width + 1 :]).copy()
            for n in range(1, width + 1):
                hole &= (found & ~drawn)[n : n + len(hole)]
            shared, lost = around.sum(axis=(1, 2)), hole.sum(axis=(1, 2))
            for before in np.flatnonzero((shared >= enough) & (lost > _HOLE * shared)).tolist():
                yield axis, one.start[axis] + before + 1


def shifted(found: Mapping[int, Structure]) -> tuple[list[int], np.ndarray]:
    """The labels that fit the other atlases far better when moved and the image no worse, and their shift in voxels."""
    offsets = {value: one.offset for value, one in found.items()}

    def gains(some: Sequence[Structure], offset: np.ndarray, least: tuple[float, float]) -> bool:
        if not (shift := np.rint(offset)).any():
            return False
        before, after = (np.array([one.fit(by) for one in some]) for by in (0 * shift, shift))
        return bool(np.mean(after[:, 0] - before[:, 0]) > least[0] and np.mean(after[:, 1] / before[:, 1]) > least[1])

    usual = np.median(list(offsets.values()), axis=0) if len(found) >= _SEVERAL else np.zeros(3)
    if gains(list(found.values()), usual, _WHOLE_GAINS):
        return list(found), np.rint(usual)
    moved = [value for value, one in found.items() if gains([one], offsets[value], _OWN_GAINS)]
    return moved, np.rint(offsets[moved[0]]) if moved else np.zeros(3)


def other_borders(log_ratios: np.ndarray, error: float, tests: int) -> np.ndarray:
    """For one label in several scans, how much larger each drew it than the others would have, as a log, or else 0.

    `log_ratios` are of its drawn volume to that which was found, and `error` is 1 less its usual Dice. Among many
    `tests`, some are far out by chance, so the limit grows with their number.
    """
    excess = log_ratios - np.median(log_ratios)
    limit = max(_LEAST_LOG_RATIO, error * max(tests, _LEAST_TESTS) ** 0.27)
    return np.where((np.abs(excess) > limit) & (np.abs(log_ratios) > 0.75 * limit), excess, 0)
