"""The few likeliest labels of each foreground voxel, and the label map that they give on any grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.grid import Grid, apply_matrix, cropped, index_map
from ..._core.image import Image, LabelMap, label_dtype
from ..._kernels.election import elect
from ..preparation.work_grid import PreparedScan

CANDIDATES = 3
"""How many labels a voxel keeps once the votes are counted. The true one is among them 98 times in 100."""
_SMALL_FAVOUR = 0.15  # chosen on an atlas left out


@dataclass(frozen=True, eq=False)
class Shares:
    """[foreground voxel, candidate] `indices` into `values`, and their probabilities, largest first.

    Index 0 is the background. A voxel that got no vote has shares of 0.
    """

    indices: np.ndarray
    shares: np.ndarray
    values: np.ndarray

    def likeliest(self, scan: PreparedScan, grid: Grid) -> tuple[LabelMap, Image]:
        """The likeliest label on a grid, and its probability. Outside the foreground lies sure background."""
        corners = apply_matrix(grid.lps_to_index, scan.grid.corners_lps)
        # A whole voxel, since a coarser work grid may stop short of the scan's faces.
        reach = scan.grid.spacing_mm.max() / grid.spacing_mm
        low, high = np.ceil(corners.min(axis=0) - reach), np.floor(corners.max(axis=0) + reach) + 1
        box = tuple(slice(int(max(a, 0)), int(min(b, n))) for a, b, n in zip(low, high, grid.size, strict=True))[::-1]
        part = cropped(grid, box)
        labels = np.zeros(grid.shape, label_dtype(self.values.min(), self.values.max()))
        confidence = np.ones(grid.shape, np.float32)
        to_votes = index_map(part, scan.grid)
        indices, share = elect(
            self.indices, self.shares, scan.rows, to_votes, part.shape, *self._slice_samples(scan, to_votes)
        )
        labels[box] = self.values.astype(labels.dtype)[indices]
        # Digits beyond these mean nothing, and would treble the time to compress the file.
        confidence[box] = np.rint(share * 256) / 256
        return LabelMap(labels, grid), Image(confidence, grid)

    def volumes_mm3(self, scan: PreparedScan) -> dict[int, float]:
        """Each label's shares, summed on the work grid."""
        shares = self.shares / np.maximum(self.shares.sum(axis=1, keepdims=True), 1e-6)
        sizes = np.bincount(self.indices.ravel(), shares.ravel(), len(self.values)) * scan.grid.voxel_volume_mm3
        return dict(zip(self.values.tolist(), sizes.tolist(), strict=True))

    def _slice_samples(self, scan: PreparedScan, to_votes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The [n, 3] offsets in work voxels at which an output voxel samples the shares, and a factor for each label.

        A thick slice counts all that it holds, and favours the small labels, which seldom fill most of one.
        """
        across = max(to_votes[:3, :3].T, key=np.linalg.norm)
        if scan.slice_axis is None or (count := round(float(np.linalg.norm(across)))) < 2:
            return np.zeros((1, 3)), np.ones(len(self.values))
        sizes = np.array(list(self.volumes_mm3(scan).values())) + scan.grid.voxel_volume_mm3
        sizes[0] = sizes.max()
        return np.outer((np.arange(count) + 0.5) / count - 0.5, across), sizes**-_SMALL_FAVOUR
