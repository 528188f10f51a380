"""Each landmarked scan, and its mirror image, as a view from which to place points on a subject."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from ..._core.errors import Unaligned
from ..._core.grid import anatomy_scale
from ..._core.image import Label
from ..._core.landmarks import Landmarks
from ..._core.progress import Progress
from ..._core.remarks import Remark, some_of
from ..._methods.fusion.labels import twins_of
from ..._methods.preparation.work_grid import PreparedScan
from ..._methods.registration import Correspondence, poor_fit
from ..._methods.wavelet_attributes.refinement import View
from ..jobs.running import side_by_side

SCHEDULE = "long"
"""The method of `register_pair` for landmarks."""
_MIDLINE_MM = 2.5  # between a point and its mirror image, in a human brain
_ASTRAY_MM, _ASTRAY_SHARE = 15.0, 0.1  # two people's landmarks seldom lie so far apart, once registered
_OUR_WORDS = re.compile(
    r"^(?:(?:reliability \d\.\d\d|steps: \d+)(?:; flagged)?(?:; within [\d.]+ mm)?|not reached)(?:; |$)"
)

Register = Callable[[PreparedScan, PreparedScan, Progress, bool], Correspondence]
"""Gives the map from a source, or from its mirror image, to the subject."""


def described(first: str, flagged: bool, error_mm: float | None, given: str = "") -> str:
    """A placed point's description. It keeps the `given` one, but for what an earlier placing wrote there."""
    bar = "" if error_mm is None else f"within {np.format_float_positional(error_mm, 2, fractional=False, trim='-')} mm"
    return "; ".join(filter(None, (first, "flagged" * flagged, bar, _OUR_WORDS.sub("", given))))


def twin_points(landmarks: Landmarks) -> dict[int, int]:
    """The index of each point's twin on the other side, by their names or else by their descriptions."""
    twins: dict[int, int] = {}
    for texts in (landmarks.names, [_OUR_WORDS.sub("", text) for text in landmarks.descriptions]):
        twins |= twins_of({n: Label(text) for n, text in enumerate(texts) if n not in twins and texts.count(text) == 1})
    return twins


def registered_views(
    sources: Sequence[tuple[PreparedScan, np.ndarray]],
    twins: dict[int, int],
    subject: PreparedScan,
    register: Register,
    progress: Progress,
) -> tuple[list[View | None], list[View]]:
    """Register scans with their (n, 3) points. Returns each one's view, if it could be aligned, and those of mirrors.

    A mirror image gives each point's twin, and any point without one that proves to lie on the midline.
    """
    order = [twins.get(n, n) for n in range(len(sources[0][1]))] if sources else []

    def view(item: tuple[int, bool], part: Progress) -> View | None:
        (scan, points_lps), mirrored = sources[item[0]], item[1]
        with suppress(Unaligned):
            return View(scan, register(scan, subject, part, mirrored), points_lps[order] if mirrored else points_lps)
        return None

    items = [(n, mirrored) for mirrored in (False, True)[: 1 + bool(twins)] for n in range(len(sources))]
    found = list(side_by_side(view, items, progress))
    pairs = [
        (a, b) for a, b in zip(found, found[len(sources) :], strict=False) if a and b and not poor_fit(b.to_subject)
    ]
    if not pairs:
        return found[: len(sources)], []
    across_mm = np.ma.masked_invalid([_across_mm(*pair) for pair in pairs])
    usable = np.abs(np.ma.median(across_mm, axis=0).filled(np.inf)) < _MIDLINE_MM * anatomy_scale(subject.grid)
    usable[list(twins)] = True
    mirrors = [one._replace(points_lps=np.where(usable[:, None], one.points_lps, np.nan)) for _, one in pairs]
    return found[: len(sources)], mirrors


def _across_mm(own: View, mirror: View) -> np.ndarray:
    """How far to the side of each point its mirror image lies. The subject's header need not tell which way that is."""
    reflection = (mirror.to_subject.first_to_second @ np.linalg.inv(own.to_subject.first_to_second))[:3, :3]
    return (own.carried_lps() - mirror.carried_lps()) @ np.linalg.eigh(reflection + reflection.T)[1][:, 0]


def agreeing_views(
    views: Mapping[str, View], mirrors: Sequence[View], names: Sequence[str], subject: PreparedScan
) -> tuple[list[View], list[Remark]]:
    """Leave out each source, by id, whose names seem to stand for other places. The first one wins a tie."""
    if not views:
        return [], []
    carried = np.array([view.carried_lps() for view in views.values()])
    apart = np.linalg.norm(carried[:, None] - carried, axis=3) > _ASTRAY_MM * anatomy_scale(subject.grid)
    shared = np.isfinite(carried[:, None, :, 0] + carried[..., 0]).sum(axis=2)
    differ = apart.sum(axis=2) > _ASTRAY_SHARE * shared
    trusted, remarks, kept = int(differ.sum(axis=1).argmin()), [], []
    for n, (source, view) in enumerate(views.items()):
        if differ[trusted, n]:
            far = some_of([names[m] for m in np.flatnonzero(apart[trusted, n]).tolist()])
            text = f"{source} and {list(views)[trusted]} have these landmarks in other places: {far}."
            remarks.append(Remark("landmarks_differ", f"{text} Check their names. {source} was not trusted."))
        else:
            kept.append(view)
    return kept + [mirror for mirror in mirrors if any(mirror.scan is view.scan for view in kept)], remarks
