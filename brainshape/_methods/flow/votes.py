"""What a scan knows, and what of it arrives at another."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.grid import apply_matrix
from ..._kernels.sampling import sample, sample_labels
from ..fusion.labels import PreparedLabels, extended
from ..fusion.shares import Shares
from ..preparation.work_grid import PreparedScan
from ..registration import poor_fit
from .link import Link

UNREACHED = 255
"""In place of a number of steps: no path leads here, and any value is only a filling."""


@dataclass(frozen=True, eq=False)
class Points:
    """[landmark, 3] in LPS, in one order throughout a cohort. One that is not known is NaN."""

    lps: np.ndarray


@dataclass(frozen=True, eq=False)
class Knowledge:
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
    """What has reached a scan: `content`, `steps` and `distance` for each foreground voxel, or for each landmark."""

    content: Shares | np.ndarray | Points
    steps: np.ndarray
    distance: np.ndarray

    def knowledge(self, scan: PreparedScan, soft: bool = False) -> Knowledge:
        """To pass on. Labels pass as probabilities if `soft`, and else as the likeliest one."""
        content = self.content
        if isinstance(content, Points):
            return Knowledge(content, self.steps, self.distance)
        steps, distance = scan.dense(self.steps, UNREACHED), scan.dense(self.distance)
        if not isinstance(content, Shares):
            return Knowledge(scan.dense(content), steps, distance)
        if soft:
            return Knowledge(content, steps, distance)
        labels = PreparedLabels(scan.dense(content.indices[:, 0]), content.values)
        return Knowledge(extended(labels, scan.dense(content.shares[:, 0] > 0, True)), steps, distance)


@dataclass(frozen=True, eq=False)
class Offer:
    """Knowledge after one more step, for each foreground voxel or landmark. Hard labels stay a volume.

    Attributes:
        valid: Where there is something on offer.
        local: The distance of this step.
        before: The distance of the steps before it.
    """

    content: PreparedLabels | Shares | np.ndarray
    valid: np.ndarray
    local: np.ndarray
    before: np.ndarray
    steps: np.ndarray


def offer(link: Link, knowledge: Knowledge, local: np.ndarray) -> Offer:
    """Carry knowledge over a link, whose distance is the volume `local`."""
    content, target = knowledge.content, link.target
    moved: PreparedLabels | Shares | np.ndarray
    if isinstance(content, Points):
        placed = np.isfinite(content.lps).all(axis=1)
        moved = link.target_to_giver.reversed().move(np.nan_to_num(content.lps))
        index = np.rint(apply_matrix(target.grid.lps_to_index, moved)).astype(np.intp).T[::-1]
        at, valid = np.ravel_multi_index(tuple(index), target.grid.shape, mode="clip"), placed
        given_at = np.arange(len(at))
    else:
        at, moved = target.inside, _moved(link, content, knowledge.steps)
        valid, given_at = link.known.ravel()[at], at if knowledge.steps is None else link.nearest
    steps = np.zeros(len(at), np.uint8) if knowledge.steps is None else knowledge.steps.ravel()[given_at]
    before = np.zeros(len(at), np.float32) if knowledge.distance is None else knowledge.distance.ravel()[given_at]
    after = np.full_like(steps, UNREACHED) if poor_fit(link.target_to_giver) else np.minimum(steps, UNREACHED - 2) + 1
    return Offer(moved, valid & (steps != UNREACHED), local.ravel()[at], before, after)


def _moved(
    link: Link, content: PreparedLabels | Shares | np.ndarray, steps: np.ndarray | None
) -> PreparedLabels | Shares | np.ndarray:
    if isinstance(content, PreparedLabels):
        return PreparedLabels(sample_labels(content.indices, link.positions), content.values)
    if isinstance(content, Shares):
        rows = link.giver.rows.ravel()[link.nearest]
        return Shares(content.indices[rows], content.shares[rows], content.values)
    if steps is None:
        return sample(content, link.positions).ravel()[link.target.inside]
    # What is not known must not bleed into what is.
    reached = (steps != UNREACHED).astype(np.float32)
    total, weight = (sample(v, link.positions).ravel()[link.target.inside] for v in (content * reached, reached))
    return total / np.maximum(weight, np.float32(1e-6))
