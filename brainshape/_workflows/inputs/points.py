"""Landmarks as an argument, and the checks that matching and learning share."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ..._collection.catalogue import Record
from ..._core.errors import InputError
from ..._core.image import Image
from ..._core.landmarks import Landmarks
from ..._core.remarks import Remark
from ..._files.disk.paths import PathLike
from ..._files.points.landmarks import read_landmarks


def as_landmarks(landmarks: Landmarks | PathLike) -> Landmarks:
    """Read landmarks, and refuse them unless at least one point is placed."""
    if not (given := read_landmarks(landmarks)).names:
        raise InputError(given.source, "it holds no points", "Place the landmarks")
    if not given.placed.any():
        raise InputError(given.source, f"these points are not placed: {listed(given, ~given.placed)}", "Place them")
    return given


def only_placed(given: Landmarks) -> Landmarks:
    """The landmarks without the points that are not placed, and with a warning in `notes` that names those."""
    if (placed := given.placed).all():
        return given
    warning = Remark("unplaced_points", f"Left out the unplaced points: {listed(given, ~placed)}.")
    return replace(picked(given, np.flatnonzero(placed)), notes=(*given.notes, warning))


def picked(points: Landmarks, chosen: np.ndarray) -> Landmarks:
    """The landmarks at these indices, in that order."""
    names, descriptions = (tuple(texts[n] for n in chosen) for texts in (points.names, points.descriptions))
    return replace(points, names=names, points_lps=points.points_lps[chosen], descriptions=descriptions)


def in_order_of(points: Landmarks, reference: Landmarks) -> Landmarks:
    """The points with the names and the order of `reference`. It refuses them if their names do not correspond."""
    if points.names == reference.names:
        return points
    if len(points.names) != len(reference.names) and len(set(reference.names)) < len(reference.names):
        cause = f"it has {len(points.names)} points, and {reference.source} has {len(reference.names)}"
        raise InputError(points.source, cause, "Give both the same points")
    points = named_like(points, reference.names)
    check_names(reference, reference.names, reference.source)
    check_names(points, reference.names, reference.source)
    place = {name: n for n, name in enumerate(points.names)}
    return picked(points, np.array([place[name] for name in reference.names]))


def has_landmarks(record: Record, name: str) -> bool:
    return name in record.information and record.information[name].kind == "landmarks"


def numbered_names(count: int) -> tuple[str, ...]:
    return tuple(f"point {n + 1}" for n in range(count))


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
    """The names of the points where the boolean array `chosen` is true, separated by commas."""
    return ", ".join(landmarks.names[n] or f"point {n + 1}" for n in np.flatnonzero(chosen))


def size_scale(points_lps: np.ndarray) -> float:
    """A factor for tolerances in millimetres: 1 for a shape of 10 mm or more, and in proportion for a smaller one."""
    return min(float(np.ptp(points_lps, axis=0).max()) / 10, 1.0) or 1.0


def named_like(points: Landmarks, names: Sequence[str]) -> Landmarks:
    """Give the points these `names` if both lists are merely numbered, and otherwise return them as they are.

    Slicer names points after their list, as in specimenA-1, so two lists differ in their names but not in meaning.
    """
    own, other = _numbering(points.names), _numbering(names)
    if not own or not other or own[0] == other[0] or len(own[1]) != len(other[1]):
        return points
    by_number = dict(zip(other[1], names, strict=True))
    renamed = [by_number[number] for number in own[1]] if by_number.keys() == set(own[1]) else names
    text = f"{points.source}: its points are only numbered; paired them in order with {names[0]} and so on."
    return replace(points, names=tuple(renamed), notes=(*points.notes, Remark("paired_by_number", text)))


def _numbering(names: Sequence[str]) -> tuple[str, list[int]] | None:
    """Split names such as "A-1" and "A-2" into their common stem and their numbers. None if they have no such form."""
    parts = [part for name in names if (part := re.fullmatch(r"(.*[-_ ])(\d{1,9})", name))]
    numbers = [int(part[2]) for part in parts]
    return (parts[0][1], numbers) if len({part[1] for part in parts}) == 1 and len(set(numbers)) == len(names) else None


def common_points(
    lists: Mapping[str, Landmarks], least: int, keep_points: bool
) -> tuple[dict[str, Landmarks], list[Remark]]:
    """Bring lists of landmarks to the same placed points, in the first one's order, and warn of what is left out.

    Either the lists that have an unplaced point go, or those points go from every list. Lists go if `keep_points`,
    or if that loses the smaller share, but only if `least` of them would remain.
    """
    first = next(iter(lists.values()))
    lists = {name: in_order_of(one, first) for name, one in lists.items()}
    placed = np.array([one.placed for one in lists.values()])
    if placed.all():
        return dict(lists), []
    whole, everywhere = np.asarray(placed.all(axis=1)), np.asarray(placed.all(axis=0))
    unplaced = listed(first, ~everywhere)
    incomplete = ", ".join(compress(lists, ~whole))
    if whole.sum() >= least and (keep_points or whole.mean() > everywhere.mean()):
        text = f"Left out {incomplete}, where these points are not all placed: {unplaced}."
        return dict(compress(lists.items(), whole)), [Remark("unplaced_points", text)]
    if not everywhere.any():
        raise InputError(incomplete, "no point is placed in all of the lists", "Place more, or leave those lists out")
    text = f"Left out of every list the points that are not placed in {incomplete}: {unplaced}."
    kept = {name: picked(one, np.flatnonzero(everywhere)) for name, one in lists.items()}
    return kept, [Remark("unplaced_points", text)]
