"""An atlas's labels on its work grid, and their mirror image."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid, index_map
from ..._core.image import Label, LabelMap
from ..._kernels.sampling import affine_positions, sample_labels

MAX_LABELS = 65_535
_EXTENSION_VOXELS, _ENOUGH_VOXELS, _WIDEST_STEP = 3, 300_000, 7
_SIDE = re.compile(r"(?<![a-z])(?:(left|lh|l)|right|rh|r)(?![a-z])")


@dataclass(frozen=True, eq=False)
class PreparedLabels:
    """Labels as 16-bit `indices` into `values`, so that label values of any size come back exactly.

    The background may hide any of the labels that are `undrawn`.
    """

    indices: np.ndarray
    values: np.ndarray
    undrawn: tuple[int, ...] = ()

    def sizes(self, voxel_mm3: float) -> dict[int, float]:
        """Each label's volume, from some of the voxels if they are many. The background's is 0."""
        step = min(self.indices.size // _ENOUGH_VOXELS + 1, _WIDEST_STEP)
        while math.gcd(step, self.indices[0].size) > 1:  # or it would read some planes whole, and skip the rest
            step -= 1
        counts = np.bincount(self.indices.ravel()[::step], minlength=len(self.values)) * (self.values != 0)
        return dict(zip(self.values.tolist(), (step * voxel_mm3 * counts).tolist(), strict=True))


def prepare_labels(labels: LabelMap, grid: Grid) -> PreparedLabels:
    flat = labels.voxels.ravel()
    starts = np.flatnonzero(np.concatenate([[True], flat[1:] != flat[:-1]]))  # runs are far fewer than voxels
    values, of_run = np.unique(flat[starts], return_inverse=True)
    if len(values) > MAX_LABELS:
        cause = f"it has {len(values)} labels, and the limit is {MAX_LABELS}"
        raise InputError(labels.source, cause, "Give a label map")
    indices = np.repeat(of_run.astype(np.uint16), np.diff(starts, append=flat.size)).reshape(labels.voxels.shape)
    positions = affine_positions(index_map(grid, labels.grid), grid.shape)
    return PreparedLabels(sample_labels(indices, positions), values.astype(np.int64))


def extended(labels: PreparedLabels, known: np.ndarray) -> PreparedLabels:
    """Continue the known labels a little way into the rest, where interpolation and the patch search will look."""
    if known.all():
        return labels
    indices, known = labels.indices * known, known.copy()
    for axis in (0, 1, 2) * _EXTENSION_VOXELS:
        values, filled = np.moveaxis(indices, axis, 0), np.moveaxis(known, axis, 0)
        for to, start in ((np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])):
            new = filled[start] & ~filled[to]
            values[to][new] = values[start][new]
            filled[to] |= new
    return PreparedLabels(indices, labels.values)


def mirrored(labels: PreparedLabels, table: Mapping[int, Label]) -> PreparedLabels:
    """The labels with left and right exchanged, for an atlas's mirror image."""
    twins = twins_of(table)
    values, undrawn = ([twins.get(n, n) for n in some] for some in (labels.values.tolist(), labels.undrawn))
    return PreparedLabels(labels.indices, np.array(values, np.int64), tuple(sorted(undrawn)))


def mirrored_values(values: np.ndarray, table: Mapping[int, Label]) -> np.ndarray | None:
    """Each label's twin on the other side, or itself. None unless the names show both sides, and leave no doubt."""
    if any(value and value not in table for value in values.tolist()):
        return None
    twins = {sides[left]: sides.get(not left) for sides in _sides(table) for left in sides}
    sided = [value for value in values.tolist() if value in twins]
    with_twin = np.isin([twins[value] or 0 for value in sided], values[values != 0])
    if not sided or any(twins[value] is None for value in sided) or with_twin.mean() < 0.9:
        return None
    return np.array([twins.get(value, value) for value in values.tolist()], np.int64)


def left_to_right(table: Mapping[int, Label]) -> dict[int, int]:
    """Each left label's twin, by their names."""
    return {sides[True]: sides[False] for sides in _sides(table) if len(sides) == 2}


def twins_of(table: Mapping[int, Label]) -> dict[int, int]:
    """The twin of each label that has one, on either side."""
    rights = left_to_right(table)
    return rights | {right: left for left, right in rights.items()}


def _sides(table: Mapping[int, Label]) -> list[dict[bool, int]]:
    """For each structure whose name has a side, its values by whether they are the left one."""
    by_name: dict[str, dict[bool, int]] = {}
    for value, label in table.items():
        if side := _SIDE.search(label.name.lower()):
            by_name.setdefault(_SIDE.sub("", label.name.lower(), 1), {})[bool(side[1])] = value
    return list(by_name.values())
