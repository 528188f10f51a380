"""How each label looks in the atlases, and how far intensity tells two neighbouring labels apart.

All of it is counted in the atlases that vote, so it holds for any protocol. Where a protocol draws a boundary at a
threshold the evidence is sharp, and where it draws one by landmarks there is none.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.lazy import cached_property
from ..._kernels.neighbours import touches

_PARTS = 1024  # of a voxel. Whole numbers add up alike in any order
_FEWEST_VOXELS = 2
_EVEN_VOXELS = 1  # added to every count, so that a few voxels say little
_FLOOR = 0.01
_TAIL = 0.1
_TABLED_LABELS = 1000


class BoundaryCounts(NamedTuple):
    """The intensities of an atlas's voxels, by their label and by each label that they touch.

    Attributes:
        pairs: For each row, a label index shifted left by 16 bits, plus one that it touches. Each voxel also counts
            once as touching its own label.
        parts: [row, 8-bit intensity] How many _PARTS of voxels are so.
    """

    pairs: np.ndarray
    parts: np.ndarray

    def renumbered(self, indices: np.ndarray) -> BoundaryCounts:
        return self._replace(pairs=indices[self.pairs >> 16].astype(np.int64) << 16 | indices[self.pairs & 0xFFFF])

    def merged(self, other: BoundaryCounts) -> BoundaryCounts:
        """The sum of two, with its pairs in order."""
        pairs, rows = np.unique(np.concatenate([self.pairs, other.pairs]), return_inverse=True)
        parts = np.zeros((len(pairs), 256), np.int64)
        parts[rows[: len(self.pairs)]] = self.parts
        parts[rows[len(self.pairs) :]] += other.parts
        return BoundaryCounts(pairs, parts)

    def by_label(self, count: int) -> np.ndarray:
        """The [label, intensity] histograms of `count` labels, in voxels."""
        own, histograms = self.pairs >> 16 == self.pairs & 0xFFFF, np.zeros((count, 256))
        histograms[self.pairs[own] >> 16] = self.parts[own] / _PARTS
        return histograms


def boundary_counts(
    labels: np.ndarray, voxels: np.ndarray, tones: np.ndarray, mask: np.ndarray, places: np.ndarray
) -> BoundaryCounts:
    """Count an atlas's voxels at these flat indices. Only the labels within its `mask` can be touched.

    `tones` gives the intensity that stands for each of its 8-bit `voxels`, which is shared between the two nearest.
    """
    keys, counts = np.unique(touches(labels, voxels, mask, places), return_counts=True)
    level, part = np.divmod(np.rint(np.clip(tones, 0, 254) * _PARTS).astype(np.int64), _PARTS)
    starts = np.diff(keys >> 8, prepend=-1) != 0
    cells, upper = 256 * (np.cumsum(starts) - 1) + level[keys & 0xFF], counts * part[keys & 0xFF]
    parts = np.bincount(np.r_[cells, cells + 1], np.r_[counts * _PARTS - upper, upper], 256 * starts.sum())
    return BoundaryCounts(keys[starts] >> 8, parts.astype(np.int64).reshape(-1, 256))


@dataclass(frozen=True, eq=False)
class Appearance:
    """Tables with a row for each ordered pair of labels that touch. Row 0 stands for all others, and says nothing.

    Attributes:
        keys: Of the rows after the first, in order.
        evidence: [row, intensity] log odds of the first label against the second. It is 0 at the threshold that
            misplaces as many voxels of one side of their boundary as of the other.
        separation: From 0 where both sides look alike to 1 where a threshold parts them: twice the AUC, less 1.
        plausible: [row, intensity] for a label paired with itself: 1, but falling to 0 in the tails of its histogram.
    """

    keys: np.ndarray
    evidence: np.ndarray
    separation: np.ndarray
    plausible: np.ndarray

    def rows(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The tables' row for each pair of these label indices."""
        if len(table := self._table) == 0:
            return _rows(self.keys, first.astype(np.int64) << 16 | second)
        first, second = (np.minimum(one, len(table) - 1) for one in (first, second))
        return table.take(first.astype(np.intp) * len(table) + second)

    @cached_property
    def _table(self) -> np.ndarray:
        """The row of every pair of labels, unless those are very many. The last label stands for all unknown ones."""
        count = int(max((self.keys >> 16).max(initial=0), (self.keys & 0xFFFF).max(initial=0))) + 2
        labels = np.arange(count if count < _TABLED_LABELS else 0)
        return _rows(self.keys, labels[:, None] << 16 | labels)


def appearance(counted: BoundaryCounts) -> Appearance:
    """Make the tables from the merged counts of all atlases."""
    enough = counted.parts.sum(axis=1) >= _FEWEST_VOXELS * _PARTS
    keys, counts = counted.pairs[enough], np.vstack([np.zeros(256), counted.parts[enough] / _PARTS])
    total = counts.sum(axis=1, keepdims=True) + _EVEN_VOXELS
    below = ((np.cumsum(counts, axis=1) - counts / 2 + _EVEN_VOXELS / 2) / total).astype(np.float32)
    others_below = below[np.concatenate([[0], _rows(keys, (keys & 0xFFFF) << 16 | keys >> 16)])]
    auc = ((counts * others_below).sum(axis=1, keepdims=True) + _EVEN_VOXELS / 2) / total
    own, other = np.where(auc > 0.5, below, 1 - below), np.where(auc > 0.5, 1 - others_below, others_below)
    return Appearance(
        keys,
        np.log((own + _FLOOR) / (other + _FLOOR)),
        np.abs(2 * auc[:, 0] - 1).astype(np.float32),
        np.minimum(np.minimum(below, 1 - below) / _TAIL, 1),
    )


def _rows(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The place of each wanted key among the sorted `keys`, counted from 1, or 0 if it is not there."""
    place = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, -1)[place] == wanted, place + 1, 0).astype(np.int32)
