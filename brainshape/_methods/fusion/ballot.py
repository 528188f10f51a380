"""The votes cast on a target's work grid, and the labels that they elect."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.grid import Grid, apply_matrix, cropped, index_map
from ..._core.image import Image, LabelMap, label_dtype
from ..._kernels.votes import SLOTS, elect, normalise_votes
from .atlas import PreparedLabels


@dataclass(frozen=True, eq=False)
class Shares:
    """The few likeliest labels of each voxel: [z, y, x, slot] indices into `values`, and their probabilities."""

    indices: np.ndarray
    shares: np.ndarray
    values: np.ndarray
    grid: Grid

    def elected(self, grid: Grid) -> tuple[LabelMap, Image]:
        """The likeliest label on any grid, and its probability. Beyond the work grid lies sure background."""
        corners = apply_matrix(grid.lps_to_index, self.grid.corners_lps)
        # A whole voxel, since a coarser work grid may stop short of the scan's faces.
        reach = self.grid.spacing_mm.max() / grid.spacing_mm
        low, high = np.ceil(corners.min(axis=0) - reach), np.floor(corners.max(axis=0) + reach) + 1
        box = tuple(slice(int(max(a, 0)), int(min(b, n))) for a, b, n in zip(low, high, grid.size, strict=True))[::-1]
        part = cropped(grid, box)
        labels = np.zeros(grid.shape, label_dtype(self.values.min(), self.values.max()))
        confidence = np.ones(grid.shape, np.float32)
        indices, share = elect(self.indices, self.shares, index_map(part, self.grid), part.shape)
        labels[box] = self.values.astype(labels.dtype)[indices]
        # Digits beyond these mean nothing, and would treble the time to compress the file.
        confidence[box] = np.rint(share * 256) / 256
        return LabelMap(labels, grid), Image(confidence, grid)


class Ballot:
    """Slots for the kernels to fill, on the work grid with `pad` more voxels all round."""

    def __init__(self, grid: Grid, pad: int = 0) -> None:
        self.grid, self.pad = grid, pad
        shape = (*(n + 2 * pad for n in grid.shape), SLOTS)
        self.labels, self.weights = np.zeros(shape, np.uint16), np.zeros(shape, np.float32)
        self._index_of = {0: 0}

    def indices(self, labels: PreparedLabels) -> np.ndarray:
        """An atlas's labels in this ballot's numbering."""
        numbers = [self._index_of.setdefault(int(value), len(self._index_of)) for value in labels.values]
        return np.array(numbers, np.uint16)[labels.indices]

    def count(self, foreground: np.ndarray) -> Shares:
        """End the vote. Outside the foreground all is background; inside, a voxel with no vote has no confidence."""
        normalise_votes(self.labels, self.weights)
        inner = tuple(slice(self.pad, self.pad + n) for n in self.grid.shape)
        labels, shares = (np.ascontiguousarray(slots[inner]) for slots in (self.labels, self.weights))
        shares[..., 0][~foreground] = 1
        return Shares(labels, shares, np.array(list(self._index_of), np.int64), self.grid)
