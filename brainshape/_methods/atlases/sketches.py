"""What an atlas has not drawn or has numbered otherwise, found by looking up the other atlases' points in it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._core.grid import Grid, apply_matrix, nearest_places
from ..fusion.labels import PreparedLabels

SKETCHES = 1
"""Raise it with any change to the results, so that kept ones are made again. Raise fusion's REVISION too."""
NOWHERE = np.iinfo(np.int64).min
"""In place of a label's value, where an atlas shows nothing that could be drawn."""

_POINTS, _SPECK_VOXELS = 96, 8
# Shares of a label's points.
_MARGIN, _BLANK = 0.1, 0.4
_OTHER_SIZE = 2.0


@dataclass(frozen=True, eq=False)
class Sketch:
    """An atlas's labels in brief.

    Attributes:
        values: All but the background's.
        sizes_mm3: [label]
        centres_lps: [label, 3], in the atlas's own space.
        points_lps: [label, point, 3]: some of each label's voxels, in a space that all atlases share.
    """

    values: np.ndarray
    sizes_mm3: np.ndarray
    centres_lps: np.ndarray
    points_lps: np.ndarray

    @property
    def sizes(self) -> dict[int, float]:
        return dict(zip(self.values.tolist(), self.sizes_mm3.tolist(), strict=True))


@dataclass(frozen=True)
class Findings:
    """How an atlas differs from the others.

    Attributes:
        exchanged: For each of its values that most of them do not use for that structure, the value that they use.
        outvoted: Whether they clearly outnumber those that agree with it, so that it votes with their values.
        undrawn: The labels that it lacks, and has nothing in place of.
    """

    exchanged: Mapping[int, int] = field(default_factory=dict)
    outvoted: bool = False
    undrawn: tuple[int, ...] = ()

    def mended(self, labels: PreparedLabels) -> PreparedLabels:
        """The atlas's labels as they vote."""
        values = [self.value_of(value) for value in labels.values.tolist()]
        return PreparedLabels(labels.indices, np.array(values, np.int64), self.undrawn)

    def value_of(self, own: int) -> int:
        return self.exchanged.get(own, own) if self.outvoted else own


def sketch(labels: PreparedLabels, grid: Grid) -> Sketch:
    """Sketch labels on their grid. The points lie in their own space as yet."""
    places = np.flatnonzero(~np.isin(labels.values, (0, NOWHERE))[labels.indices])
    own = labels.indices.take(places)
    present = np.flatnonzero(counts := np.bincount(own, minlength=len(labels.values)))
    along = (np.arange(_POINTS) + np.random.default_rng(0).random(_POINTS)) / _POINTS
    drawn = ((np.cumsum(counts) - counts)[present, None] + counts[present, None] * along).astype(np.intp)
    index = np.stack(np.unravel_index(places[np.argsort(own, kind="stable")[drawn]], grid.shape)[::-1], axis=-1)
    points = apply_matrix(grid.index_to_lps, index.reshape(-1, 3)).reshape(index.shape)
    return Sketch(labels.values[present], counts[present] * grid.voxel_volume_mm3, points.mean(axis=1), points)


def values_at(labels: PreparedLabels, grid: Grid, points_lps: np.ndarray) -> np.ndarray:
    """The label values at [..., 3] points."""
    index = np.rint(apply_matrix(grid.lps_to_index, points_lps.reshape(-1, 3)))
    found = labels.values[labels.indices.take(nearest_places(index.T, grid.shape))]
    return np.where(((index >= 0) & (index < grid.size)).all(axis=1), found, NOWHERE).reshape(points_lps.shape[:-1])


def compared(own: Sketch, others: Sequence[Sketch], found: Sequence[np.ndarray]) -> Findings:
    """Compare an atlas with others. For each of those, `found` holds this one's values at its [label, point]."""
    counts = Counter(move for pair in zip(others, found, strict=True) for move in _renumbering(own, *pair).items())
    judges = {move: sum(bool(np.isin(move, one.values).any()) for one in others) for move in counts}
    exchanged = _closed(dict(move for move in sorted(counts) if 2 * counts[move] > judges[move]), own)
    # The atlas itself is one more on its own side.
    lead = [2 * counts[move] - judges[move] - 1 for move in exchanged.items()]
    findings = Findings(exchanged, bool(lead and np.median(lead) > 0))
    drawn, blank = {findings.value_of(value) for value in own.values.tolist()}, dict[int, list[float]]()
    for other, values in zip(others, found, strict=True):
        for value, points, there in zip(other.values.tolist(), other.points_lps, values, strict=True):
            if value not in drawn and len(np.unique(points, axis=0)) > _SPECK_VOXELS:
                blank.setdefault(value, []).append(np.mean(there == 0))
    undrawn = sorted(value for value in blank if np.median(blank[value]) > _BLANK)
    return Findings(exchanged, findings.outvoted, tuple(undrawn))


def _renumbering(own: Sketch, other: Sketch, found: np.ndarray) -> dict[int, int]:
    """The values of one atlas that lie where another has a different one, and not where it has the same."""
    at_home = dict(zip(other.values.tolist(), (found == other.values[:, None]).mean(axis=1), strict=True))
    claims, sizes, other_sizes = [], own.sizes, other.sizes
    for theirs, row in zip(other.values.tolist(), found.tolist(), strict=True):
        for ours, count in Counter(value for value in row if value not in (0, NOWHERE, theirs)).most_common(1):
            # A cavity may well lie where a lost structure was, so a new number needs the structure's size too.
            alike = theirs in sizes or 1 / _OTHER_SIZE < sizes[ours] / other_sizes[theirs] < _OTHER_SIZE
            if alike and count / len(row) > max(at_home[theirs], at_home.get(ours, 0)) + _MARGIN:
                claims.append((count, ours, theirs))
    return _closed({ours: theirs for _, ours, theirs in sorted(claims)}, own)


def _closed(moves: dict[int, int], own: Sketch) -> dict[int, int]:
    """Keep the moves that give no two labels one value. A poor alignment moves each label on, and none back."""
    present = own.sizes.keys()
    while stuck := [ours for ours, theirs in moves.items() if theirs in present and theirs not in moves]:
        moves = {ours: theirs for ours, theirs in moves.items() if ours not in stuck}
    return moves


def sides(own: Sketch, left_to_right: Mapping[int, int]) -> dict[int, bool]:
    """For each left label that clearly lies to one side of its twin, whether that is the left."""
    centres = dict(zip(own.values.tolist(), own.centres_lps, strict=True))
    offsets = {n: centres[n] - centres[twin] for n, twin in left_to_right.items() if n in centres and twin in centres}
    return {n: bool(one[0] > 0) for n, one in offsets.items() if abs(one[0]) > 0.7 * np.linalg.norm(one)}
