"""A population's corresponding points, from landmarks or from one label across a collection."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ..._collection.catalogue import CATALOGUE, Record
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.landmarks import Landmarks
from ..._core.progress import Progress
from ..._files.disk.paths import PathLike, known_suffix
from ..._files.points.landmarks import LANDMARK_SUFFIXES, is_landmark_path
from ..._files.points.plain_lists import is_point_table
from ..._methods.registration import poor_fit
from ..._methods.shapes.surface import Surface
from ..common.cached_pairs import Pairs
from ..common.inputs import labels_named
from ..common.jobs import side_by_side
from ..common.points import as_landmarks, completed, like_first, listed
from ..common.prepared import prepared_scan

POINTS = 270
LEAST_SHAPES = 3
_SAME_MM = 1e-6


@dataclass(frozen=True, eq=False)
class Members:
    """Shapes by id, with the same points in the same order."""

    shapes: dict[str, Landmarks]
    warnings: tuple[str, ...]

    @property
    def points_lps(self) -> np.ndarray:
        return np.array([shape.points_lps for shape in self.shapes.values()])


def read_members(
    inputs: Sequence[Landmarks | PathLike],
    label: int | str | None,
    points: int | None,
    progress: Progress,
    ignored: Path | None = None,
) -> Members:
    """`ignored` is a file that a folder may hold and that is no member."""
    if points is not None and label is None:
        raise InputError("points", "it applies only to a label's surface", "Give a label too, or leave it out")
    if collections := [Path(i) for i in inputs if not isinstance(i, Landmarks) and (Path(i) / CATALOGUE).is_file()]:
        if len(inputs) > 1:
            raise InputError(collections[0], "a collection cannot be mixed with other inputs", "Give it alone")
        store = Store(collections[0])
        return _stored(store) if label is None else _labelled(store, label, points or POINTS, progress)
    if label is not None:
        raise InputError("label", "it applies only to a collection", "Give a collection, or leave it out")
    given = [one for item in inputs for one in _expanded(item, ignored)]
    shapes = [as_landmarks(one) for one, _ in progress.each(given)]
    _check_enough("the input", len(shapes), "lists of landmarks")
    return _matched(dict(zip(_ids(shapes), shapes, strict=True)), [])


def _expanded(item: Landmarks | PathLike, ignored: Path | None) -> Sequence[Landmarks | PathLike]:
    if isinstance(item, Landmarks) or not Path(item).is_dir():
        return [item]
    files = sorted(path for path in Path(item).glob("[!.]*") if _holds_points(path))
    if not files:
        raise InputError(
            item, "it holds no .mrk.json, .fcsv or .pts file", "Give a folder of landmarks, or a collection"
        )
    return [path for path in files if ignored is None or path.resolve() != ignored.resolve()]


def _holds_points(path: Path) -> bool:
    return bool(known_suffix(path, (".mrk.json", ".fcsv", ".pts"))) or is_point_table(path)


def _ids(shapes: Sequence[Landmarks]) -> list[str]:
    """The files' names; where those are the same their paths, and then their numbers."""
    ids = []
    for shape in shapes:
        suffix = known_suffix(shape.source, LANDMARK_SUFFIXES)
        ids.append(Path(shape.source).name[: -len(suffix)] if is_landmark_path(shape.source) else shape.source)
    uses = Counter(ids)
    ids = [shape.source if uses[name] > 1 else name for name, shape in zip(ids, shapes, strict=True)]
    uses = Counter(ids)
    return [f"{name} {n}" if uses[name] > 1 else name for n, name in enumerate(ids, 1)]


def _check_enough(source: object, count: int, what: str) -> None:
    if count < LEAST_SHAPES:
        raise InputError(source, f"it has too few {what} ({count})", f"Give {LEAST_SHAPES} or more")


def _left_out(store: Store, kept: Sequence[Record], what: str) -> list[str]:
    others = sorted(store.catalogue.scans.keys() - {record.id for record in kept})
    named = ", ".join(others[:12]) + (f" and {len(others) - 12} more" if len(others) > 12 else "")
    return [f"These scans have no {what}, and were left out: {named}."] if others else []


def _matched(shapes: dict[str, Landmarks], warnings: list[str]) -> Members:
    shapes = like_first(shapes)
    warnings += [note for shape in shapes.values() for note in shape.notes]
    shapes, left_out = completed(shapes, LEAST_SHAPES, keep_points=False)
    warnings += left_out
    coincident = [KDTree(shape.points_lps).query_pairs(_SAME_MM) for shape in shapes.values()]
    everywhere = set.intersection(*coincident)
    for shape, pairs in zip(shapes.values(), coincident, strict=True):
        if pairs := pairs - everywhere:
            names = listed(shape, np.isin(np.arange(len(shape.names)), list(pairs)))
            cause = f"these points coincide here but not in every shape, which no warp can bring about: {names}"
            raise InputError(shape.source, cause, "Move them apart, or delete one from every list")
    return Members(shapes, tuple(warnings))


def _stored(store: Store) -> Members:
    records = sorted(store.catalogue.scans.values(), key=lambda record: record.id)
    uses = Counter(name for record in records for name, item in record.information.items() if item.kind == "landmarks")
    if not uses:
        raise InputError(store.folder, "none of its scans has landmarks", "Choose a label with --label")
    name = uses.most_common(1)[0][0]
    records = [r for r in records if name in r.information and r.information[name].kind == "landmarks"]
    _check_enough(store.folder, len(records), "scans with landmarks")
    warnings = _left_out(store, records, "landmarks")
    if len(uses) > 1:
        warnings.append(f"The collection has several sets of landmarks; used the commonest, {name!r}.")
    return _matched({record.id: store.landmarks(record, name) for record in records}, warnings)


def _label_value(store: Store, label: int | str) -> int:
    value, *others = labels_named(store, label)
    if others:
        raise InputError(store.folder, f"it has {len(others) + 1} labels named {label!r}", "Give the label's value")
    if value == 0:
        raise InputError("label", "0 is the background", "Give a structure's value or name")
    return value


def _labelled(store: Store, label: int | str, count: int, progress: Progress) -> Members:
    value = _label_value(store, label)

    def surface_of(record: Record, _: Progress) -> Surface | None:
        labels = store.labels(record)
        return Surface(labels, value) if (labels.voxels == value).any() else None

    records = sorted((record for record in store.catalogue.scans.values() if record.labels), key=lambda r: r.id)
    read = side_by_side(surface_of, records, progress.part(0, 0.1))
    surfaces = {record.id: surface for record, surface in zip(records, read, strict=True) if surface}
    records = [record for record in records if record.id in surfaces]
    _check_enough(store.folder, len(records), f"scans with label {label}")
    warnings = _left_out(store, records, f"label {label!r}")

    typical = sorted(records, key=lambda record: surfaces[record.id].volume_mm3)[len(records) // 2]
    template, template_lps = prepared_scan(store, typical), surfaces[typical.id].points_lps(count)
    if len(template_lps) < count:
        cause = f"label {label} has room for only {len(template_lps)} points in {typical.id!r}"
        raise InputError(store.folder, cause, "Ask for fewer with --points")
    names, pairs = tuple(f"P{n + 1}" for n in range(count)), Pairs(store)

    def carried(record: Record, part: Progress) -> tuple[np.ndarray, bool]:
        if record.image == typical.image:
            return surfaces[record.id].settled(template_lps), False
        found = pairs.between(template, prepared_scan(store, record), part)
        return surfaces[record.id].settled(found.move(template_lps)), poor_fit(found)

    shapes = {}
    needed = [pairs.name(template.key, record.image) for record in records if record.image != typical.image]
    with (
        pairs.using(needed, template.voxels.size),
        closing(side_by_side(carried, records, progress.part(0.1, 1, "Registering"))) as results,
    ):
        for record, (points_lps, poor) in zip(records, results, strict=True):
            shapes[record.id] = Landmarks(names, points_lps, source=record.id)
            warnings += [f"{record.id!r} fits {typical.id!r} poorly, so its points may not correspond."] * poor
    return Members(shapes, tuple(warnings))
