"""An atlas's labels on its own work grid, and the atlas as seen from a target."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid, index_map
from ..._core.image import LabelMap
from ..._kernels.sampling import affine_positions, sample, sample_labels
from ..prepare import BACKGROUND, PreparedScan
from ..registration import Correspondence

MAX_LABELS = 65_535


@dataclass(frozen=True, eq=False)
class PreparedLabels:
    """Labels as 16-bit `indices` into `values`, so that label values of any size come back exactly."""

    indices: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class WarpedAtlas:
    """On the target's work grid. `known` is False beyond the atlas's field of view, where it cuts through anatomy."""

    voxels: np.ndarray
    labels: PreparedLabels
    known: np.ndarray
    correspondence: Correspondence


def prepare_labels(labels: LabelMap, grid: Grid) -> PreparedLabels:
    flat = labels.voxels.ravel()
    starts = np.flatnonzero(np.concatenate([[True], flat[1:] != flat[:-1]]))  # runs are far fewer than voxels
    values, of_run = np.unique(flat[starts], return_inverse=True)
    if len(values) > MAX_LABELS:
        raise InputError(
            labels.source, f"it has {len(values)} labels, and the limit is {MAX_LABELS}", "Give a label map"
        )
    indices = np.repeat(of_run.astype(np.uint16), np.diff(starts, append=flat.size)).reshape(labels.voxels.shape)
    return PreparedLabels(
        sample_labels(indices, affine_positions(index_map(grid, labels.grid), grid.shape)), values.astype(np.int64)
    )


def warp_atlas(
    target: PreparedScan, atlas: PreparedScan, labels: PreparedLabels, target_to_atlas: Correspondence
) -> WarpedAtlas:
    positions = target_to_atlas.positions(target.grid, atlas.grid)
    voxels, indices = sample(atlas.voxels, positions), sample_labels(labels.indices, positions)
    positions += 1  # the coverage has one more voxel all round
    known = sample(atlas.coverage[0], positions) > BACKGROUND - 1
    return WarpedAtlas(voxels, PreparedLabels(indices, labels.values), known, target_to_atlas)
