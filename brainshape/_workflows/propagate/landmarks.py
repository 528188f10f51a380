"""A scan's landmarks at the end of the flow. Those that a source reaches directly are placed as `match` places them."""

from __future__ import annotations

import numpy as np

from ..._collection.catalogue import Record
from ..._core.landmarks import Landmarks
from ..._core.progress import Progress
from ..._core.remarks import Remark, some_of
from ..._methods.fusion.votes import UNREACHED, Estimate, Points
from ..._methods.registration import poor_fit
from ..._methods.wavelet_attributes.matching import FLAG_BELOW
from ..._methods.wavelet_attributes.opinions import reliability_of
from ..._methods.wavelet_attributes.refinement import place
from ..derived.landmark_views import SCHEDULE, described, registered_views, twin_points
from ..derived.pairs import SCHEDULES, Pairs
from ..derived.prepared import in_order
from .steps import Step


def final_landmarks(step: Step, estimate: Estimate, progress: Progress) -> tuple[Landmarks, list[Remark]]:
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
    if pairs.method in (SCHEDULES["default"], SCHEDULES["best"]):
        pairs = Pairs(job.store, SCHEDULE, pairs.cache, contrast=pairs.contrast)
    sources = [(job.scan(record), in_order(one, names)) for record, one in lists]
    direct, mirrors = registered_views(sources, twin_points(flowed), subject, pairs.between, progress.part(0, 0.8))
    views = [one for one in direct if one and not poor_fit(one.to_subject)] + mirrors
    own_lps = (
        in_order(stored(step.record), names) if job.name in step.record.information else flowed.points_lps * np.nan
    )
    is_own, points_lps, error_mm = np.isfinite(own_lps[:, 0]), flowed.points_lps.copy(), np.full(len(names), np.nan)
    wanted = (estimate.steps == 1) & ~is_own & np.any([np.isfinite(one.points_lps[:, 0]) for one in views], axis=0)
    if wanted.any():
        views = [one._replace(points_lps=one.points_lps[wanted]) for one in views]
        points_lps[wanted], error_mm[wanted] = place(subject, views, progress.part(0.8, 1))
    flagged = reliability_of(error_mm, subject.grid) < FLAG_BELOW
    notes = [
        described("not reached" if n == UNREACHED else f"steps: {n}", bool(flag), None if np.isnan(mm) else mm)
        for n, flag, mm in zip(np.where(is_own, 0, estimate.steps), flagged, error_mm, strict=True)
    ]
    text = f"Check these doubtful landmarks: {some_of([names[n] for n in np.flatnonzero(flagged)])}."
    found = Landmarks(names, np.where(is_own[:, None], own_lps, points_lps), tuple(notes))
    return found, [Remark("doubtful_landmarks", text)] if flagged.any() else []
