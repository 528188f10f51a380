"""The region of a search, from labels, a mask and a box, as a mask of the index's finest bins."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._collection.catalogue import Record
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.grid import Grid, affine_matrix, apply_matrix
from ..._core.image import LabelMap
from ..._core.progress import Progress
from ..._files.images.formats import ImageLike, read_binary
from ..._methods.fusion.labels import PreparedLabels
from ..._methods.preparation.work_grid import PreparedScan
from ..._methods.search.regions import bin_grid, edges_within
from ..derived.prepared import prepared_labels, prepared_scan
from ..derived.search_index import SearchIndex
from ..inputs.arguments import labels_named

_LEAST_READ = 5  # labelled scans that show where a label lies
_MOST_READ = 50  # in looking for a label that few scans have
_POINTS_AT_ONCE = 500_000


class Examples(NamedTuple):
    """Some label `values`, and the `atlases` that show where they lie, each with its scan and its labels."""

    values: list[int]
    atlases: list[tuple[Record, PreparedScan, PreparedLabels]]


@dataclass(frozen=True, eq=False)
class Region:
    """The part of the anatomy that a search compares: the union of some labels, a mask and a box.

    `labelled_bins` lies in the index's reference space, and the mask and the box in the query's.
    """

    labelled_bins: np.ndarray
    mask: LabelMap | None
    box_lps: np.ndarray | None

    def bins(self, index: SearchIndex, reference_to_query: np.ndarray, signature: np.ndarray) -> np.ndarray:
        """A boolean array of the index's finest bins that the region covers. The query must have edges in them."""
        grid, found = bin_grid(index.grid, index.levels), self.labelled_bins.copy()
        lps_to_bin = np.linalg.inv(reference_to_query @ grid.index_to_lps)
        if self.mask is not None:
            found |= _nonempty("mask", _bins_touched(self.mask.voxels != 0, self.mask.grid, lps_to_bin, grid))
        if self.box_lps is not None:
            found |= _nonempty("box", _box_bins(self.box_lps, lps_to_bin, grid))
        if not edges_within(signature, found, index.codes, index.levels):
            raise InputError(
                "region", "the query has no edges in it", "Check that the query shows it, or give a larger one"
            )
        return found


def region_mask(mask: ImageLike) -> LabelMap:
    mask = read_binary(mask)
    if not mask.voxels.any():
        raise InputError(mask.source, "the mask is empty: every voxel is 0", "Mark the region with 1")
    return mask


def box_corners(box: Sequence[float]) -> np.ndarray:
    """Check a box of six numbers, and give its lowest and its highest corner as (2, 3) in LPS mm."""
    remedy = "Give two opposite corners in LPS millimetres: X0 Y0 Z0 X1 Y1 Z1"
    numbers = np.asarray(box, float)
    if numbers.size != 6 or not np.isfinite(numbers).all():
        raise InputError("box", "it is not six finite numbers", remedy)
    corners = np.sort(numbers.reshape(2, 3), axis=0)
    if (corners[0] == corners[1]).any():
        raise InputError("box", "it is empty", remedy)
    return corners


def examples_of(store: Store, labels: Sequence[int | str], progress: Progress) -> Examples:
    """A few atlases that have these labels between them. They are the same for every query."""
    if not labels:
        return Examples([], [])
    # Keys are digests, so the first few are a random sample.
    records = sorted((r for r in store.catalogue.scans.values() if r.labels), key=lambda r: r.image)[:_MOST_READ]
    if not records:
        raise InputError(store.folder, "it has no labelled scan to show where a label lies", "Give a mask or a box")
    missing = values = {value for label in labels for value in labels_named(store.catalogue.label_names, label)}
    atlases = []
    for count, record in enumerate(records, 1):
        progress.report(min(count / _LEAST_READ, 1))
        scan = prepared_scan(store, record)
        own = prepared_labels(store, record, scan)
        present = set(own.values[np.bincount(own.indices.ravel(), minlength=len(own.values)) > 0].tolist())
        if present & (values if count <= _LEAST_READ else missing):
            atlases.append((record, scan, own))
        missing = missing - present
        if count >= _LEAST_READ and not missing:
            break
    if missing:
        cause = f"none of {len(records)} labelled scans has the label {min(missing)}"
        raise InputError("label", cause, "Give a value or a name of the collection's labels")
    return Examples(sorted(values), atlases)


def labelled_bins(index: SearchIndex, examples: Examples) -> np.ndarray:
    """A boolean array of the index's finest bins in which any of the atlases has the labels."""
    grid = bin_grid(index.grid, index.levels)
    found = np.zeros(grid.shape, bool)
    for _, scan, own in examples.atlases:
        lps_to_bin = np.linalg.inv(index.reference_to(scan) @ grid.index_to_lps)
        found |= _bins_touched(np.isin(own.values, examples.values)[own.indices], scan.grid, lps_to_bin, grid)
    return found


def _bins_touched(mask: np.ndarray, grid: Grid, lps_to_bin: np.ndarray, bins: Grid) -> np.ndarray:
    """A boolean array of the bins that a mask on `grid` touches.

    A bin counts if it holds a voxel's centre, or if a voxel holds its centre, since either may be the larger.
    """
    to_bin, found = lps_to_bin @ grid.index_to_lps, np.zeros(bins.shape, bool)
    inside = np.flatnonzero(mask)
    for first in range(0, len(inside), _POINTS_AT_ONCE):
        voxels = np.column_stack(np.unravel_index(inside[first : first + _POINTS_AT_ONCE], mask.shape)[::-1])
        found[_nearest_voxels(apply_matrix(to_bin, voxels), bins)[1]] = True
    within, at = _nearest_voxels(apply_matrix(np.linalg.inv(to_bin), np.argwhere(np.ones(bins.shape))[:, ::-1]), grid)
    found.ravel()[within] |= mask[at]
    return found


def _nearest_voxels(indices_ijk: np.ndarray, grid: Grid) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """For (n, 3) continuous indices, which lie on the grid, and the array indices of those points' voxels."""
    within = ((indices_ijk > -0.5) & (indices_ijk < np.array(grid.size) - 0.5)).all(axis=1)
    return within, tuple(np.rint(indices_ijk[within]).astype(int).T[::-1])


def _box_bins(corners_lps: np.ndarray, lps_to_bin: np.ndarray, bins: Grid) -> np.ndarray:
    """A boolean array of the bins that the box between two corners touches."""
    side = 2 * bins.size[0]
    step = (corners_lps[1] - corners_lps[0]) / side
    grid = Grid((side,) * 3, affine_matrix(step, corners_lps[0] + step / 2))
    return _bins_touched(np.ones(grid.shape, bool), grid, lps_to_bin, bins)


def _nonempty(option: str, bins: np.ndarray) -> np.ndarray:
    """Return the bins of a mask or a box, and refuse that option if it touches none."""
    if not bins.any():
        raise InputError(option, "it lies outside the anatomy", "Give it in the query's space, in LPS millimetres")
    return bins
