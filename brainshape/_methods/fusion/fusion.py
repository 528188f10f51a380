"""Fusing one target's votes: a tally for each of the method's weightings, and the estimates that they give.

Under the paper's method, a partly labelled source votes with its own labels only for the scans that have it among
their nearest sources. For its other neighbours it votes with its fused result.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..._core.progress import Progress
from ..preparation.morphology import dilated, on_grid
from ..preparation.work_grid import PreparedScan
from .correction import Network, corrected
from .detours import MATCH_POWER, PLAIN_TRUST, Detour
from .labels import PreparedLabels
from .layers import layer, layered
from .link import Link
from .refusal import looks_of, refused
from .settling import settled
from .shares import Shares
from .tally import LabelTally, NumberTally, PatchTally, PointTally, Tally
from .votes import UNREACHED, Annotation, Estimate, Vote, warped_vote
from .weights import MAJORITY, FusionMethod

REVISION = 10
"""Raise it with any change to the results of a fusion, so that cached steps and a cohort's labels are made again."""
_AROUND_DAMAGE_VOXELS = 8  # of the anatomy's grid


class Fusion:
    """The votes for one target, which are of a `kind`: "labels", "numbers", or so many `landmarks` as "points".

    The paper's method has a tally for each temperature, and a last with no cut-off to fill the rest. Each gives one
    layer of the result. The patch method gives a single layer, and for labels also counts plain votes.

    Attributes:
        compared_scan: The target as the atlases are compared with it, which is as if it were sound.
    """

    def __init__(
        self,
        scan: PreparedScan,
        method: FusionMethod,
        kind: str = "labels",
        landmarks: int = 0,
        compared_scan: PreparedScan | None = None,
    ) -> None:
        self.scan, self.method, self.compared_scan = scan, method, compared_scan or scan
        self.tallies: Sequence[Tally]
        if kind == "numbers":
            self.tallies = [NumberTally(weighting, scan.inside.shape) for weighting in method.weightings]
        elif kind == "points":
            self.tallies = [PointTally(weighting, (landmarks, 3)) for weighting in method.weightings]
        elif method.by_patches:
            self.tallies = [PatchTally(method.weightings[0], self.compared_scan), LabelTally(MAJORITY, scan)]
        else:
            self.tallies = [LabelTally(weighting, scan) for weighting in method.weightings]

    def sums(self) -> dict[str, np.ndarray]:
        """All that has been counted, for `restore` to take up again."""
        return layered([{name: getattr(tally, name) for name in tally.SUMS} for tally in self.tallies])

    def restore(self, sums: Mapping[str, np.ndarray]) -> None:
        for n, tally in enumerate(self.tallies):
            for name in tally.SUMS:
                setattr(tally, name, layer(sums, n)[name])

    def votes_of(self, link: Link, annotation: Annotation | Sequence[Estimate]) -> Iterable[Vote]:
        """One atlas's vote for each tally, from a source's annotation or a neighbour's layers.

        It changes nothing, so several may be made at once. They can be gone through only once.
        """
        if self.method.weightings[0].by_hops and not isinstance(annotation, Annotation):
            local = self.method.distance(link)
            # Each is made as it is counted: those of all layers together are as large as the estimates.
            return (warped_vote(link, one.as_annotation(link.atlas, soft=True), local) for one in annotation)
        known = annotation if isinstance(annotation, Annotation) else annotation[0].as_annotation(link.atlas)
        if isinstance(known.content, PreparedLabels):
            link = replace(link, labels=known.content.indices)
        vote = warped_vote(link, known, self.method.distance(link))
        if isinstance(self.tallies[0], PatchTally):
            vote = replace(vote, image=link.image)
            if isinstance(link, Detour):  # its source's direct vote has shown how the labels look
                vote = replace(vote, trust=link.trust)
            else:
                reached = None if known.steps is None else known.steps != UNREACHED
                vote = replace(vote, gain=link.gain, boundary_counts=link.boundary_counts(reached))
        return [vote] * len(self.tallies)

    def add(self, votes: Iterable[Vote]) -> None:
        for tally, vote in zip(self.tallies, votes, strict=True):
            tally.add(vote)

    def add_detours(self, detours: Iterable[Iterable[Vote]]) -> None:
        """Count patch votes for labels that came by detours. They compete with each other, not with the direct ones."""
        weighted, plain = self.tallies
        assert isinstance(weighted, PatchTally)
        own = PatchTally(weighted.weighting, self.compared_scan)
        trusts, claims = np.zeros((2, len(self.scan.inside)), np.float32)
        for vote, _ in detours:
            claim = (1 + vote.local) ** -MATCH_POWER * vote.valid
            own.add_again(vote, claim)
            plain.add_again(vote, PLAIN_TRUST)
            trusts, claims = trusts + np.float32(vote.trust) * vote.valid, claims + claim
        if trusts.any():
            weighted.absorb(own, trusts / np.where(claims > 0, claims, 1))

    def plain_shares(self) -> Shares:
        """The labels' shares when every atlas has the same weight."""
        plain = self.tallies[-1]
        assert isinstance(plain, LabelTally)
        return plain.mean()

    def layers(self, network: Network | None, progress: Progress) -> list[Estimate]:
        """The estimates. Patch votes for labels are settled first, with the help of any learned `network`."""
        if not isinstance(tally := self.tallies[0], PatchTally):
            return [tally.estimate() for tally in self.tallies]
        weighted = tally.mean()
        learned = corrected(self.scan, weighted, tally.mean_image, network, progress.part(0, 0.6)) if network else None
        shares = settled(tally.voted_scan(weighted, self.plain_shares()), learned, progress.part(0.6, 1))
        return [Estimate(self._with_refusals(shares, tally), tally.steps, tally.distance)]

    def _with_refusals(self, shares: Shares, tally: PatchTally) -> Shares:
        """Let the scan's own intensities refuse labels. Its lesions stay filled in for that, but its damage shows."""
        scan, ignored = self.scan, self.compared_scan.ignored
        damaged = np.zeros(len(scan.inside), bool) if ignored is None else ignored.take(scan.inside)
        voxels = np.where(damaged, scan.voxels.take(scan.inside), self.compared_scan.voxels.take(scan.inside))
        if damaged.any() and scan.anatomy:  # the fluid around damage is of it, though the network is less sure
            near = on_grid(dilated(scan.anatomy.damage, _AROUND_DAMAGE_VOXELS), scan.anatomy.grid, scan.grid)
            damaged = near.take(scan.inside) > 0.5
        return refused(scan, shares, tally.without_gain(voxels), looks_of(tally.label_counts), damaged)
