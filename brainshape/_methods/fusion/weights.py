"""The fusion methods, and what a vote weighs under each. docs/reference/development.md says how to add one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .link import Link
from .votes import Vote

TEMPERATURES = (1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 4.5, 5.0)


@dataclass(frozen=True)
class Rule:
    """How one tally counts.

    Attributes:
        weight: Of a vote, at each voxel or landmark.
        by_patches: Whether labels are then found by a patch search.
        by_hops: Whether the path that counts is the one of fewest hops, as in the paper, and not the shortest.
    """

    weight: Callable[[Vote], np.ndarray]
    by_patches: bool = False
    by_hops: bool = False


@dataclass(frozen=True)
class Fusion:
    """The local distance between an atlas and a target, and a rule for each tally. The last rule is MAJORITY."""

    distance: Callable[[Link], np.ndarray]
    rules: tuple[Rule, ...]


def heat_kernel(temperature: float, vote: Vote) -> np.ndarray:
    """Cardoso's equation 1, with the cut-off at the temperature."""
    return np.exp(-vote.local / np.float32(temperature)) * (vote.local < temperature)


def path_weight(vote: Vote) -> np.ndarray:
    return _discounted(1 / (1 + vote.local + vote.before))


def equal_weight(vote: Vote) -> np.ndarray:
    """1 for an atlas. A neighbour is discounted by the path that its own estimate took."""
    if not vote.before.any():
        return np.ones_like(vote.local)
    return _discounted((1 + vote.local) / (1 + vote.local + vote.before))


def _discounted(share: np.ndarray) -> np.ndarray:
    """To the power of 1.5, which was chosen on atlases left out one at a time."""
    return share * np.sqrt(share)


MAJORITY = Rule(equal_weight)
FUSIONS = {
    "patch": Fusion(Link.mismatch, (Rule(path_weight, by_patches=True), MAJORITY)),
    "gif": Fusion(
        Link.published_distance, (*(Rule(partial(heat_kernel, t), by_hops=True) for t in TEMPERATURES), MAJORITY)
    ),
    "majority": Fusion(Link.mismatch, (MAJORITY,)),
}
