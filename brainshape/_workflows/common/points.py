"""Landmarks as an argument, and the checks that matching and learning share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._core.errors import InputError
from ..._core.image import Image
from ..._core.landmarks import Landmarks
from ..._files.disk.paths import PathLike
from ..._files.points.landmarks import read_landmarks


def as_landmarks(landmarks: Landmarks | PathLike, *, allow_unplaced: bool = False) -> Landmarks:
    """Refuses any that is not placed, or with `allow_unplaced` only a list in which none is."""
    given = read_landmarks(landmarks)
    if not given.names:
        raise InputError(given.source, "it holds no points", "Place the landmarks")
    if not (given.placed.any() if allow_unplaced else given.placed.all()):
        cause = f"these points are not placed: {listed(given, ~given.placed)}"
        raise InputError(given.source, cause, "Place them or delete them")
    return given


def only_placed(given: Landmarks) -> Landmarks:
    """Less the points that are not placed, which a note names."""
    if (placed := given.placed).all():
        return given
    notes = (*given.notes, f"Left out the unplaced points: {listed(given, ~placed)}.")
    return replace(picked(given, np.flatnonzero(placed)), notes=notes)


def picked(points: Landmarks, chosen: np.ndarray) -> Landmarks:
    """By index."""
    names, descriptions = (tuple(texts[n] for n in chosen) for texts in (points.names, points.descriptions))
    return replace(points, names=names, points_lps=points.points_lps[chosen], descriptions=descriptions)


def check_within(landmarks: Landmarks, image: Image) -> None:
    if (outside := ~image.grid.contains(landmarks.points_lps)).any():
        cause = f"these points lie outside {image.source}: {listed(landmarks, outside)}"
        raise InputError(landmarks.source, cause, "Check that they were placed on this scan, and whether in RAS or LPS")


def check_names(landmarks: Landmarks, names: Sequence[str], owner: object) -> None:
    """The landmarks must have the names that `owner` has, once each and in any order."""
    if repeated := [repr(name) for name, count in Counter(landmarks.names).items() if count > 1]:
        raise InputError(landmarks.source, f"these names are repeated: {', '.join(repeated)}", "Give each its own name")
    differences = {"lacks": set(names) - set(landmarks.names), "adds": set(landmarks.names) - set(names)}
    if said := [f"{verb} {', '.join(sorted(found))}" for verb, found in differences.items() if found]:
        cause = f"its landmarks differ from those of {owner}: it {' and '.join(said)}"
        raise InputError(landmarks.source, cause, "Give both the same names")


def listed(landmarks: Landmarks, chosen: np.ndarray) -> str:
    return ", ".join(landmarks.names[n] or f"point {n + 1}" for n in np.flatnonzero(chosen))
