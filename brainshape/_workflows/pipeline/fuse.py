"""The fourth stage: the registered atlases vote, and each label gets its share of each voxel."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ..._core.errors import BrainShapeError, Unaligned
from ..._core.progress import Progress
from ..._methods.fusion import expected_dice
from ..._methods.fusion.expected_dice import VoteSummary
from ..._methods.fusion.fusion import Fusion
from ..._methods.fusion.labels import PreparedLabels, mirrored
from ..._methods.fusion.layers import merged_layers, unpack
from ..._methods.fusion.link import Link
from ..._methods.fusion.shares import Shares
from ..._methods.fusion.unseen import unseen_shares
from ..._methods.fusion.votes import Annotation, Estimate, Vote
from ..._methods.preparation.work_grid import PreparedScan
from ..derived.contrasts import compared_scan
from ..derived.prepared import prepared_scan
from ..inputs.choices import LABEL_KINDS
from ..jobs.running import side_by_side
from .choose import Atlas
from .job import LabellingJob
from .register import AtlasFit

_ASKED_OF_UNSEEN = 3  # atlases


@dataclass(frozen=True, eq=False)
class Fused:
    """The fused votes for one scan, how each atlas fared, and for labels a summary of the sources' votes."""

    layers: Sequence[Estimate]
    fits: Sequence[AtlasFit]
    summary: VoteSummary | None

    @property
    def shares(self) -> Shares:
        """The labels' shares of each voxel."""
        shares = merged_layers(self.layers).content
        assert isinstance(shares, Shares)
        return shares


def fuse(job: LabellingJob, scan: PreparedScan, fits: Sequence[AtlasFit], progress: Progress) -> Fused:
    """Count the sources' votes, then those of any propagated neighbours, and settle the doubtful voxels."""
    fusion, sources = new_fusion(job, scan, [one.atlas for one in fits]), [one for one in fits if one.atlas.is_source]
    split = 0.75 * len(sources) / len(fits)
    sources = count_votes(job, fusion, sources, progress.part(0, split))
    summary = summarise_votes(fusion, sources)
    neighbours = count_votes(job, fusion, fits[len(sources) :], progress.part(split, 0.75))
    return settle(job, fusion, [*sources, *neighbours], summary, progress.part(0.75, 1))


def new_fusion(job: LabellingJob, scan: PreparedScan, atlases: Sequence[Atlas]) -> Fusion:
    kind = "labels" if job.kind in LABEL_KINDS else "points" if job.kind == "landmarks" else "numbers"
    compared = compared_scan(job.store, [one.record for one in atlases if one.is_source], scan, job.name)
    return Fusion(scan, job.method, kind, len(job.landmark_names), compared)


def count_votes(job: LabellingJob, fusion: Fusion, fits: Sequence[AtlasFit], progress: Progress) -> list[AtlasFit]:
    """Add the votes of all sources, or of all neighbours. A poor fit votes only for want of any other source."""
    aligned = {n: one.target_to_atlas for n, one in enumerate(fits) if one.target_to_atlas}
    voters = [n for n in aligned if not fits[n].poor]
    if any(one.atlas.is_source for one in fits):
        if not aligned:
            raise Unaligned("The scan could not be aligned to any other. Check that they show the same anatomy.")
        voters = voters or list(aligned)
    counted = [replace(one, target_to_atlas=None) for one in fits]

    def votes_of(n: int, _: Progress) -> Iterable[Vote]:
        atlas_scan = prepared_scan(job.store, fits[n].atlas.record)
        annotation = _annotation(job, fits[n].atlas, atlas_scan)
        link, affine = Link(fusion.compared_scan, atlas_scan, aligned[n]), aligned[n].first_to_second
        counted[n] = replace(counted[n], voted=True, spacing_mm=atlas_scan.spacing_mm, affine=affine)
        if fits[n].atlas.is_source and isinstance(annotation, Annotation):
            labels, covered = annotation.content, None if annotation.steps is None else annotation.steps == 0
            if isinstance(labels, PreparedLabels) and n in voters[:_ASKED_OF_UNSEEN]:
                counted[n] = replace(counted[n], unseen=unseen_shares(fusion.scan, link, labels, covered))
            if isinstance(labels, PreparedLabels) and covered is None:
                sizes = labels.sizes(atlas_scan.grid.voxel_volume_mm3 / abs(np.linalg.det(affine)))
                counted[n] = replace(counted[n], label_mm3=sizes, undrawn=labels.undrawn)
        return fusion.votes_of(link, annotation)

    # Closed here, so that an interrupt while tallying stops the other threads too.
    with closing(side_by_side(votes_of, voters, progress)) as results:
        for _ in voters:
            fusion.add(next(results))  # under no name, so that each is freed before the next is made
    return counted


def summarise_votes(fusion: Fusion, fits: Sequence[AtlasFit]) -> VoteSummary:
    """Measure what the checks of quality need, once these sources have voted for labels and before any others do."""
    voters, plain = [one for one in fits if one.voted], fusion.plain_shares()
    sizes = [one.label_mm3 for one in voters if one.label_mm3]
    undrawn = [one.undrawn for one in voters if one.label_mm3]
    uneven = sorted(value for value in set().union(*sizes) if not all(value in one for one in sizes))
    usual = expected_dice.usual_sizes(sizes, undrawn)
    asked = [one.unseen for one in voters]
    unseen = {value: np.median([one[value] for one in asked if value in one], axis=0) for value in set().union(*asked)}
    odd_labels, odd_share = expected_dice.odd_sizes(plain, usual, {value: one.sum() for value, one in unseen.items()})
    return VoteSummary(
        voters=len(voters),
        agreement=expected_dice.agreement(fusion.scan, plain, len(voters), undrawn),
        fit=float(np.mean([one.fit for one in voters])),
        odd_size_share=odd_share,
        blurred=expected_dice.is_blurred(fusion.scan),
        atlas_spacing_mm=float(np.median([one.spacing_mm for one in voters])),
        heads=any(one.atlas.record.head and not one.atlas.record.brain for one in voters),
        repainted=sum(one.repainted for one in voters) > len(voters) / 2,
        uneven_labels=uneven,
        uneven_share=max((sum(one.get(n, 0) for n in uneven) / (sum(one.values()) or 1) for one in sizes), default=0),
        labels=sum(size > 0 for size in usual.values()),
        odd_labels=odd_labels,
        unseen=[(value, *one.tolist()) for value, one in sorted(unseen.items()) if one.any()],
        scales=expected_dice.principal_scales([one.affine for one in voters if one.affine is not None]),
    )


def settle(
    job: LabellingJob, fusion: Fusion, fits: Sequence[AtlasFit], summary: VoteSummary | None, progress: Progress
) -> Fused:
    """Turn the counted votes into estimates."""
    return Fused(fusion.layers(job.network if takes_correction(summary) else None, progress), fits, summary)


def takes_correction(summary: VoteSummary | None) -> bool:
    """A correction is learned on the main labels in the atlases' own contrast, and holds for no other."""
    return summary is not None and not summary.repainted


def _annotation(job: LabellingJob, atlas: Atlas, scan: PreparedScan) -> Annotation | list[Estimate]:
    """What an atlas votes with: its own information, mirrored if it is, or the layers that were propagated to it."""
    if not atlas.is_source:
        arrays = job.pairs.cache.get(atlas.cached) if atlas.cached else job.store.derived(atlas.kept or "")
        # An older release may have found another foreground.
        if arrays is None or (atlas.kept and len(unpack(arrays)[0].steps) != len(scan.inside)):
            raise BrainShapeError(f"What was propagated to {atlas.record.id!r} is gone. Run `propagate` again.")
        return unpack(arrays) if atlas.cached else unpack(arrays)[0].as_annotation(scan)
    annotation = job.annotation(atlas.record, scan)
    if atlas.mirrored:
        assert isinstance(annotation.content, PreparedLabels)
        annotation = replace(annotation, content=mirrored(annotation.content, job.store.catalogue.label_names))
    return annotation
