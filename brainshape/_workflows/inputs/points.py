"""Landmarks as an argument, and the checks that matching and learning share."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ..._core.errors import InputError
from ..._core.image import Image
from ..._core.landmarks import Landmarks
from ..._files.disk.paths import PathLike
from ..._files.points.landmarks import read_landmarks


def as_landmarks(landmarks: Landmarks | PathLike) -> Landmarks:
    """Some of its points must be placed."""
    if not (given := read_landmarks(landmarks)).names:
        raise InputError(given.source, "it holds no points", "Place the landmarks")
    if not given.placed.any():
        raise InputError(given.source, f"these points are not placed: {listed(given, ~given.placed)}", "Place them")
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


def size_scale(points_lps: np.ndarray) -> float:
    """The factor for tolerances in millimetres, which must shrink with a small shape."""
    return min(float(np.ptp(points_lps, axis=0).max()) / 10, 1.0) or 1.0


def named_like(points: Landmarks, names: Sequence[str]) -> Landmarks:
    """Slicer names points after their list, as in specimenA-1. Two such lists differ in names, but not in meaning."""
    own, other = _numbering(points.names), _numbering(names)
    if not own or not other or own[0] == other[0] or len(own[1]) != len(other[1]):
        return points
    by_number = dict(zip(other[1], names, strict=True))
    renamed = [by_number[number] for number in own[1]] if by_number.keys() == set(own[1]) else names
    note = f"{points.source}: its points are only numbered; paired them in order with {names[0]} and so on."
    return replace(points, names=tuple(renamed), notes=(*points.notes, note))


def _numbering(names: Sequence[str]) -> tuple[str, list[int]] | None:
    """The one stem of the names, and their numbers."""
    parts = [part for name in names if (part := re.fullmatch(r"(.*[-_ ])(\d{1,9})", name))]
    numbers = [int(part[2]) for part in parts]
    return (parts[0][1], numbers) if len({part[1] for part in parts}) == 1 and len(set(numbers)) == len(names) else None


def completed(lists: Mapping[str, Landmarks], least: int, keep_points: bool) -> tuple[dict[str, Landmarks], list[str]]:
    """Lists of the same points in the same order, less either the lists or the points that have a gap, and a warning.

    Unless the points are to be kept, the smaller share goes. At least so many lists stay.
    """
    placed = np.array([one.placed for one in lists.values()])
    if placed.all():
        return dict(lists), []
    whole, everywhere, first = (
        np.asarray(placed.all(axis=1)),
        np.asarray(placed.all(axis=0)),
        next(iter(lists.values())),
    )
    gappy = ", ".join(compress(lists, ~whole))
    if whole.sum() >= least and (keep_points or whole.mean() > everywhere.mean()):
        warning = f"Left out {gappy}, where these points are not all placed: {listed(first, ~everywhere)}."
        return dict(compress(lists.items(), whole)), [warning]
    if not everywhere.any():
        raise InputError(gappy, "no point is placed in all of the lists", "Place more, or leave those lists out")
    warning = f"Left out of every list the points that are not placed in {gappy}: {listed(first, ~everywhere)}."
    return {name: picked(one, np.flatnonzero(everywhere)) for name, one in lists.items()}, [warning]


def like_first(lists: Mapping[str, Landmarks]) -> dict[str, Landmarks]:
    """Each list with the first one's names, in its order."""
    first, matched = next(iter(lists.values())), {}
    for name, one in lists.items():
        if one.names != first.names:
            if len(one.names) != len(first.names) and len(set(first.names)) < len(first.names):
                cause = f"it has {len(one.names)} points, and {first.source} has {len(first.names)}"
                raise InputError(one.source, cause, "Give both the same points")
            check_names(first, first.names, first.source)
            check_names(one := named_like(one, first.names), first.names, first.source)
            place = {point: n for n, point in enumerate(one.names)}
            one = picked(one, np.array([place[point] for point in first.names]))
        matched[name] = one
    return matched
