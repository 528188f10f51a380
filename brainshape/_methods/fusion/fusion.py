"""Fusing one target's votes: a tally for each of the fusion's rules, and the answer that they give together."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._core.grid import Grid
from ..._core.image import Image, LabelMap
from ..._core.progress import Progress
from ..preparation.contrast import SURELY_NOT_T1
from ..preparation.flair import is_flair, without_lesions
from ..preparation.work_grid import PreparedScan
from .correction import Network, corrected
from .detours import PATCH_TRUST, PLAIN_TRUST, RIVALRY, Detour
from .labels import PreparedLabels
from .link import Link
from .settling import settled
from .shares import Shares
from .tally import Tally, View
from .votes import UNREACHED, Annotation, Estimate, Points, Vote, warped_vote
from .weights import FUSIONS

REVISION = 6
"""Raise it with any change to the results of a flow, so that cached steps are made again."""


@dataclass(frozen=True)
class AtlasVotes:
    """One atlas's vote to each layer. They can be gone through only once."""

    votes: Iterable[Vote]
    view: View | None = None


class Fuser:
    """The paper's method ("gif") has a layer for each temperature, and a last with no cut-off to fill the rest.

    The last tally always counts plain votes. Beside patch votes it is no layer, and is kept only for labels.
    """

    def __init__(self, scan: PreparedScan, fusion: str, sums: Mapping[str, np.ndarray] | None = None) -> None:
        self.scan, self.fusion = scan, FUSIONS[fusion]
        self.published, self.by_patches = self.fusion.rules[0].by_hops, self.fusion.rules[0].by_patches
        self.seen = without_lesions(scan) if is_flair(scan, SURELY_NOT_T1) else scan
        """The scan that the atlases are compared with."""
        self.tallies = [Tally(self.seen, rule, layer(sums or {}, n)) for n, rule in enumerate(self.fusion.rules)]

    @property
    def sums(self) -> dict[str, np.ndarray]:
        return layered([tally.sums for tally in self.tallies])

    def votes_of(self, link: Link, annotation: Annotation | Sequence[Estimate]) -> AtlasVotes:
        """From a source, or from a neighbour's estimates. It changes nothing, so several may be made at once."""
        local = self.fusion.distance(link)
        if self.published and not isinstance(annotation, Annotation):
            # Each is made as it is counted: those of all layers together are as large as the estimates.
            return AtlasVotes(warped_vote(link, one.as_annotation(link.atlas, soft=True), local) for one in annotation)
        known = annotation if isinstance(annotation, Annotation) else annotation[0].as_annotation(link.atlas)
        votes = [warped_vote(link, known, local)] * len(self.tallies)
        if not self.by_patches or not isinstance(known.content, PreparedLabels):
            return AtlasVotes(votes[:1] if self.by_patches else votes)
        if isinstance(link, Detour):
            return AtlasVotes(votes, View(link.image))
        seen = link.sightings(known.content.indices, None if known.steps is None else known.steps != UNREACHED)
        return AtlasVotes(votes, View(link.image, link.gain.ravel()[self.scan.inside], seen))

    def add(self, atlas: AtlasVotes) -> None:
        for tally, vote in zip(self.tallies, atlas.votes, strict=False):
            tally.add(vote, atlas.view)

    def add_detours(self, detours: Iterable[AtlasVotes]) -> None:
        """Of labels, by patches. The detours compete with each other at each voxel, but not with the direct votes."""
        weighted, plain = self.tallies
        own, (counts, claims) = Tally(self.seen, weighted.rule), np.zeros((2, len(self.scan.inside)), np.float32)
        for detour in detours:
            vote = next(iter(detour.votes))
            claim = (1 + vote.local) ** -RIVALRY * vote.valid
            own.add_again(vote, detour.view, claim)
            plain.add_again(vote, None, PLAIN_TRUST)
            counts, claims = counts + vote.valid, claims + claim
        if own.sums:
            weighted.absorb(own, PATCH_TRUST * counts / np.where(claims > 0, claims, 1))

    @property
    def plain_votes(self) -> Shares:
        """Of labels."""
        shares = self.tallies[-1].estimate().content
        assert isinstance(shares, Shares)
        return shares

    def estimates(self, network: Network | None, progress: Progress) -> list[Estimate]:
        if not self.by_patches:
            return [tally.estimate() for tally in self.tallies]
        tally = self.tallies[0]
        estimate = tally.estimate()
        if not isinstance(weighted := estimate.content, Shares):
            return [estimate]
        learned = corrected(self.scan, weighted, tally.consensus, network, progress.part(0, 0.6)) if network else None
        shares = settled(tally.ballot(weighted, self.plain_votes), learned, progress.part(0.6, 1))
        return [replace(estimate, content=shares)]

    def elected(self, grid: Grid, network: Network | None, progress: Progress) -> tuple[LabelMap, Image]:
        """The fused labels on a grid, and their confidence."""
        return self.shares(network, progress).elected(self.scan, grid)

    def shares(self, network: Network | None, progress: Progress) -> Shares:
        shares = answer(self.estimates(network, progress)).content
        assert isinstance(shares, Shares)
        return shares


def answer(layers: Sequence[Estimate]) -> Estimate:
    """Each voxel or landmark from the lowest temperature that reaches it."""
    if len(layers) == 1:
        return layers[0]
    steps = np.array([estimate.steps for estimate in layers])
    steps[-1] = UNREACHED
    reached = steps != UNREACHED
    chosen = np.where(reached.any(axis=0), reached.argmax(axis=0), len(layers) - 1)

    def pick(arrays: Sequence[np.ndarray]) -> np.ndarray:
        picked = arrays[-1].copy()
        for n, array in enumerate(arrays[:-1]):
            picked[chosen == n] = array[chosen == n]
        return picked

    parts = [_arrays(estimate) for estimate in layers]
    # Every layer has had the same atlases in the same order, so they number their labels alike.
    merged = {
        name: array if name == "values" else pick([part[name] for part in parts]) for name, array in parts[0].items()
    }
    return replace(_estimate(merged), steps=pick(list(steps)))


def gain(layers: Sequence[Estimate], before: Sequence[Estimate]) -> float:
    """The largest share of a layer that is newly reached or, with our weights, has found a clearly shorter path."""
    if len(layers) == 1:
        return float(np.mean(layers[0].distance < 0.8 * before[0].distance))
    return max(
        float(np.mean((a.steps != UNREACHED) & (b.steps == UNREACHED))) for a, b in zip(layers, before, strict=True)
    )


def pack(layers: Sequence[Estimate]) -> dict[str, np.ndarray]:
    return layered([_arrays(estimate) for estimate in layers])


def unpack(arrays: Mapping[str, np.ndarray]) -> list[Estimate]:
    return [_estimate(layer(arrays, n)) for n in range(sum(name.startswith("steps.") for name in arrays))]


def layered(layers: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {f"{name}.{n}": array for n, arrays in enumerate(layers) for name, array in arrays.items()}


def layer(arrays: Mapping[str, np.ndarray], n: int) -> dict[str, np.ndarray]:
    return {name.removesuffix(f".{n}"): array for name, array in arrays.items() if name.endswith(f".{n}")}


def _arrays(estimate: Estimate) -> dict[str, np.ndarray]:
    content = estimate.content
    parts = vars(content) if isinstance(content, Shares | Points) else {"numbers": content}
    return {**parts, "steps": estimate.steps, "distance": estimate.distance}


def _estimate(arrays: Mapping[str, np.ndarray]) -> Estimate:
    content: Shares | Points | np.ndarray
    if "shares" in arrays:
        content = Shares(arrays["indices"], arrays["shares"], arrays["values"])
    else:
        content = Points(arrays["lps"]) if "lps" in arrays else arrays["numbers"]
    return Estimate(content, arrays["steps"], arrays["distance"])
