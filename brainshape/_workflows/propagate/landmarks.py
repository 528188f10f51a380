"""A scan's landmarks at the end of the flow. Those that a well-fitting source has are placed as `match` places them."""

from __future__ import annotations

import numpy as np

from ..._collection.catalogue import Record
from ..._core.grid import Grid
from ..._core.landmarks import Landmarks
from ..._core.progress import Progress
from ..._core.remarks import Remark
from ..._methods.fusion.votes import UNREACHED, Estimate, Points
from ..._methods.registration import poor_fit
from ..._methods.wavelet_attributes.matching import FLAG_BELOW
from ..._methods.wavelet_attributes.opinions import reliability_of
from ..._methods.wavelet_attributes.refinement import place
from ..derived.landmark_views import SCHEDULE, agreeing_views, described, registered_views, twin_points
from ..derived.pairs import Pairs
from ..derived.prepared import in_order
from ..inputs.points import listed
from .steps import Step


def final_landmarks(step: Step, estimate: Estimate, grid: Grid, progress: Progress) -> tuple[Landmarks, list[Remark]]:
    """A scan's own landmarks, and the carried ones for those that it lacks, each with its hops and any error bar."""
    job, names = step.job, step.job.landmark_names
    assert isinstance(estimate.content, Points)

    def stored(record: Record) -> Landmarks:
        return job.store.landmarks(record, job.name)

    lists = [(a.record, stored(a.record)) for a in step.choice.atlases if a.record.id != step.record.id]
    texts = {
        name: text for _, one in lists[::-1] for name, text in zip(one.names, one.descriptions, strict=True) if text
    }
    flowed = Landmarks(names, estimate.content.lps, tuple(texts.get(name, "") for name in names))
    subject, pairs = job.scan(step.record), job.pairs
    if job.options.registration == "fast" and job.options.quality != "fast":
        pairs = Pairs(job.store, SCHEDULE, pairs.cache, contrast=pairs.contrast)
    sources = [(job.scan(record), in_order(one, names)) for record, one in lists]
    direct, mirrors = registered_views(sources, twin_points(flowed), subject, pairs.between, progress.part(0, 0.8))
    fitting = {
        record.id: one for (record, _), one in zip(lists, direct, strict=True) if one and not poor_fit(one.to_subject)
    }
    views, remarks = agreeing_views(fitting, mirrors, names, subject)
    points_lps, error_mm = flowed.points_lps.copy(), np.full(len(names), np.nan)
    own_lps = in_order(stored(step.record), names) if job.name in step.record.information else points_lps * np.nan
    is_own, is_seen = np.isfinite(own_lps[:, 0]), np.any([np.isfinite(one.points_lps[:, 0]) for one in views], axis=0)
    if (wanted := is_seen & ~is_own).any():
        # Where the flow preferred to go through other scans, its point is one more opinion, unless it may be astray.
        detour_lps = np.where((estimate.steps[:, None] > 1) & (not remarks), points_lps, np.nan)[wanted]
        views = [one._replace(points_lps=one.points_lps[wanted]) for one in views]
        points_lps[wanted], error_mm[wanted] = place(subject, views, progress.part(0.8, 1), [detour_lps])
    beyond = ~is_own & flowed.placed & ~grid.contains(np.nan_to_num(points_lps))
    flagged = (reliability_of(error_mm, subject.grid) < FLAG_BELOW) | beyond
    error_mm[beyond] = np.nan
    steps = np.where(is_own, 0, np.where(wanted & (estimate.steps == UNREACHED), 1, estimate.steps))
    notes = [
        described("not reached" if n == UNREACHED else f"steps: {n}", flag, None if np.isnan(mm) else mm, text)
        for n, flag, mm, text in zip(steps, flagged.tolist(), error_mm, flowed.descriptions, strict=True)
    ]
    for words, which in (
        ("These landmarks fall outside the scan", beyond),
        ("Check these doubtful landmarks", flagged),
    ):
        remarks += [Remark("doubtful_landmarks", f"{words}: {listed(flowed, which)}.")] if which.any() else []
    return Landmarks(names, np.where(is_own[:, None], own_lps, points_lps), tuple(notes)), remarks
