"""An atlas's labels, map or landmarks, and the vote that they become once warped to a target."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.grid import apply_matrix, nearest_places
from ..._core.lazy import cached_property
from ..._kernels.sampling import sample
from ..preparation.work_grid import PreparedScan
from ..registration import poor_fit
from .appearance import BoundaryCounts
from .labels import PreparedLabels, extended
from .lattice import lattice_of
from .link import Link
from .shares import Shares

UNREACHED = 255
"""In place of a number of steps: no path leads here, and any value is only a filling."""


@dataclass(frozen=True, eq=False)
class Points:
    """[landmark, 3] in LPS, in one order throughout a cohort. One that is not known is NaN."""

    lps: np.ndarray


@dataclass(frozen=True, eq=False)
class Annotation:
    """Labels or a numeric map on a scan's work grid, or its landmarks.

    Attributes:
        steps: For each voxel or landmark, the hops from a source, or UNREACHED. None for a source that covers all.
        distance: Likewise, the distance summed along those hops. None for a source.
    """

    content: PreparedLabels | Shares | np.ndarray | Points
    steps: np.ndarray | None = None
    distance: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Estimate:
    """A target's fused votes: `content`, `steps` and `distance` for each foreground voxel, or for each landmark."""

    content: Shares | np.ndarray | Points
    steps: np.ndarray
    distance: np.ndarray

    def as_annotation(self, scan: PreparedScan, soft: bool = False) -> Annotation:
        """The estimate in the form in which its scan votes for others.

        Labels pass as probabilities if `soft`, or else as the likeliest one.
        """
        content = self.content
        if isinstance(content, Points):
            return Annotation(content, self.steps, self.distance)
        steps, distance = scan.dense(self.steps, UNREACHED), scan.dense(self.distance)
        if not isinstance(content, Shares):
            return Annotation(scan.dense(content), steps, distance)
        if soft:
            return Annotation(content, steps, distance)
        labels = PreparedLabels(scan.dense(content.indices[:, 0]), content.values)
        return Annotation(extended(labels, scan.dense(content.shares[:, 0] > 0, True)), steps, distance)


@dataclass(frozen=True, eq=False)
class Vote:
    """An annotation warped to a target, for each foreground voxel or landmark. Hard labels stay a volume.

    Attributes:
        valid: Where the atlas has something to say.
        local: The distance of this step.
        before: The distance of the steps before it.
        steps: The hops from a source, this one included, or UNREACHED.
        image: For patch votes, the atlas's intensities on the target's work grid.
        gain: For direct patch votes, the target's bias field against the atlas, on its lattice.
        boundary_counts: For direct patch votes, how the atlas's labels look.
        trust: For a detour's patch votes, their weight beside a direct one's.
    """

    content: PreparedLabels | Shares | np.ndarray
    valid: np.ndarray
    local: np.ndarray
    before: np.ndarray
    steps: np.ndarray
    image: np.ndarray | None = None
    gain: np.ndarray | None = None
    boundary_counts: BoundaryCounts | None = None
    trust: float = 1.0

    @cached_property
    def is_indirect(self) -> bool:
        return bool(self.before.max(initial=0) > 0)

    @cached_property
    def length(self) -> np.ndarray:
        """The distance of its whole path."""
        return self.local + self.before if self.is_indirect else self.local


def warped_vote(link: Link, annotation: Annotation, local: np.ndarray) -> Vote:
    """Carry an annotation over a link, whose distance `local` lies on the target's work grid or on its lattice."""
    content, target, by_voxel = annotation.content, link.target, local.shape == link.target.grid.shape
    moved: PreparedLabels | Shares | np.ndarray
    if isinstance(content, Points):
        placed = np.isfinite(content.lps).all(axis=1)
        moved = link.target_to_atlas.reversed().move(np.nan_to_num(content.lps))
        grid = target.grid if by_voxel else lattice_of(target).grid
        at, valid = nearest_places(apply_matrix(grid.lps_to_index, moved).T, grid.shape), placed
        atlas_at = np.arange(len(at))
    else:
        at, moved = target.inside if by_voxel else lattice_of(target).cells, _moved(link, content, annotation.steps)
        valid, atlas_at = link.known, at if annotation.steps is None else link.nearest
    steps = np.zeros(len(at), np.uint8) if annotation.steps is None else annotation.steps.ravel()[atlas_at]
    before = np.zeros(len(at), np.float32) if annotation.distance is None else annotation.distance.ravel()[atlas_at]
    after = np.full_like(steps, UNREACHED) if poor_fit(link.target_to_atlas) else steps + (steps < UNREACHED - 1)
    return Vote(moved, valid & (steps != UNREACHED), local.take(at), before, after)


def _moved(
    link: Link, content: PreparedLabels | Shares | np.ndarray, steps: np.ndarray | None
) -> PreparedLabels | Shares | np.ndarray:
    """An atlas's labels, shares or map in the target's space. `steps` tells where a map is known, if not everywhere."""
    if isinstance(content, PreparedLabels):
        return replace(content, indices=link.moved_labels)
    if isinstance(content, Shares):
        rows = link.atlas.rows.ravel()[link.nearest]
        return Shares(content.indices[rows], content.shares[rows], content.values)
    if steps is None:
        return sample(content, link.positions, link.target.spans).ravel()[link.target.inside]
    # What is not known must not bleed into what is.
    reached = (steps != UNREACHED).astype(np.float32)
    total, weight = (
        sample(v, link.positions, link.target.spans).ravel()[link.target.inside] for v in (content * reached, reached)
    )
    return total / np.maximum(weight, np.float32(1e-6))
