"""How each label looks in the atlases, and how far intensity tells two neighbouring labels apart.

All of it is counted in the atlases that vote, so it holds for any protocol. Where a protocol draws a boundary at a
threshold the evidence is sharp, and where it draws one by landmarks there is none.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .refusal import histograms

_PARTS = 1024
_FEWEST_VOXELS = 2
_EVEN_VOXELS = 1  # added to every count, so that a few voxels say little
_FLOOR = 0.01
_TAIL = 0.1


def boundary_counts(
    labels: np.ndarray, voxels: np.ndarray, tones: np.ndarray, mask: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """Count the intensities of an atlas's voxels, by their label and by each label that they touch.

    The result is [4, n]: a label, a label that it touches, an 8-bit intensity, and how many _PARTS of voxels are so.
    `places` are flat indices into an atlas. Each also counts once as touching its own label. `tones` gives the
    intensity that stands for each of its 8-bit `voxels`, and a voxel is shared between the two nearest.
    """
    flat, own = labels.ravel(), labels.ravel()[places].astype(np.int64)
    stem = own << 24 | voxels.ravel()[places]
    keys = [stem | own << 8]
    for step in (1, labels.shape[2], labels[0].size):
        for beside in (places + step, places - step):
            other = flat.take(beside, mode="clip").astype(np.int64)
            keys.append((stem | other << 8)[(other != own) & mask.ravel().take(beside, mode="clip")])
    found, counts = np.unique(np.concatenate(keys), return_counts=True)
    level, part = np.divmod(np.rint(np.clip(tones, 0, 254) * _PARTS).astype(np.int64)[found & 0xFF], _PARTS)
    pair = found >> 24, found >> 8 & 0xFFFF
    return np.hstack([[*pair, level, counts * (_PARTS - part)], [*pair, level + 1, counts * part]])


def merged(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The sum of two results of `boundary_counts`."""
    both = np.hstack([first, second])
    _, start, group = np.unique(both[0] << 24 | both[1] << 8 | both[2], return_index=True, return_inverse=True)
    return np.vstack([both[:3, start], np.bincount(group, both[3]).astype(np.int64)])


def label_counts(counted: np.ndarray, count: int) -> np.ndarray:
    """The [label, intensity] histograms of `count` labels, in voxels, from their `boundary_counts`."""
    label, _, intensity, parts = counted[:, counted[0] == counted[1]]
    return histograms(label, intensity, count, parts / _PARTS)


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
        if (count := int(max(first.max(initial=0), second.max(initial=0))) + 1) ** 2 > first.size:
            return _rows(self.keys, first.astype(np.int64) << 16 | second)
        labels = np.arange(count)  # it is quicker to look up every pair of labels once
        return _rows(self.keys, labels[:, None] << 16 | labels).take(first.astype(np.intp) * count + second)


def appearance(counted: np.ndarray) -> Appearance:
    """Make the tables from the merged `boundary_counts` of all atlases."""
    keys, group = np.unique(counted[0] << 16 | counted[1], return_inverse=True)
    voxels = counted[3] / _PARTS
    enough = np.bincount(group, voxels, len(keys)) >= _FEWEST_VOXELS
    keys, row = keys[enough], (np.cumsum(enough) * enough)[group]
    counts = np.bincount(256 * row + counted[2], voxels * (row > 0), 256 * (len(keys) + 1)).reshape(-1, 256)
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
