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
class Weighting:
    """How one tally counts.

    Attributes:
        weight: Gives a vote's weight at each voxel or landmark.
        by_hops: Whether the path that counts is the one of fewest hops, as in the paper, and not the shortest.
    """

    weight: Callable[[Vote], np.ndarray]
    by_hops: bool = False


@dataclass(frozen=True)
class FusionMethod:
    """One way to fuse votes.

    Attributes:
        distance: Gives the local distance between an atlas and a target, on the target's work grid or its lattice.
        weightings: One for each layer of the result. Unless the method goes `by_patches`, the last is MAJORITY.
        by_patches: Whether labels are found by a patch search and then settled. Only such a method takes detours and
            a learned correction.
        least_improvement: A flow solves a scan again while a neighbour's last step improved a larger share than this.
    """

    distance: Callable[[Link], np.ndarray]
    weightings: tuple[Weighting, ...]
    by_patches: bool = False
    least_improvement: float = 0.05


def heat_kernel(temperature: float, vote: Vote) -> np.ndarray:
    """Cardoso's equation 1, with the cut-off at the temperature."""
    return np.exp(-vote.local / np.float32(temperature)) * (vote.local < temperature)


def path_weight(vote: Vote) -> np.ndarray:
    """Our weight, which falls with the distance summed over the vote's whole path from its source."""
    return _discounted(1 / (1 + vote.length))


def equal_weight(vote: Vote) -> np.ndarray:
    """The weight is 1 for a source. A neighbour is discounted by the path that its own estimate took."""
    if not vote.is_indirect:
        return np.ones_like(vote.local)
    return _discounted((1 + vote.local) / (1 + vote.length))


def _discounted(share: np.ndarray) -> np.ndarray:
    """Raise a weight from 0 to 1 to the power of 1.5, which was chosen on atlases left out one at a time."""
    return share * np.sqrt(share)


MAJORITY = Weighting(equal_weight)
_HEAT_KERNELS = tuple(Weighting(partial(heat_kernel, temperature), by_hops=True) for temperature in TEMPERATURES)
FUSIONS = {
    "patch": FusionMethod(Link.mismatch, (Weighting(path_weight),), by_patches=True),
    "gif": FusionMethod(Link.published_distance, (*_HEAT_KERNELS, MAJORITY), least_improvement=0.001),
    "majority": FusionMethod(Link.mismatch, (MAJORITY,)),
}
