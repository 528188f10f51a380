"""A population's corresponding points, from landmarks or from one label across a collection or a cohort."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ..._collection.catalogue import CATALOGUE, Record
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.image import Label, LabelMap
from ..._core.landmarks import Landmarks
from ..._core.progress import Progress
from ..._core.remarks import some_of
from ..._files.disk.paths import PathLike, known_suffix
from ..._files.images.formats import read_labels
from ..._files.points.landmarks import LANDMARK_SUFFIXES, is_landmark_path
from ..._files.points.plain_lists import is_point_table
from ..._methods.registration import Correspondence, poor_fit, register_pair
from ..._methods.shapes.surface import Surface
from ..derived.pairs import Pairs
from ..derived.prepared import prepared_scan
from ..inputs.arguments import labels_named
from ..inputs.points import as_landmarks, completed, like_first, listed
from ..jobs.running import side_by_side
from .cohort_table import TABLE, CohortTable, read_cohort
from .question import Columns, model_of

Check = Callable[[object, Columns], None]
"""Refuses a question that these scans cannot answer."""

POINTS = 270
LEAST_SHAPES = 3
_SAME_MM = 1e-6


@dataclass(frozen=True, eq=False)
class Members:
    """Shapes by id, with the same points in the same order. Those of a label also have a `typical` id and surface."""

    shapes: dict[str, Landmarks]
    warnings: tuple[str, ...]
    columns: Columns = field(default_factory=dict)
    typical: tuple[str, Surface] | None = None

    @property
    def points_lps(self) -> np.ndarray:
        return np.array([shape.points_lps for shape in self.shapes.values()])


def read_members(
    inputs: Sequence[Landmarks | PathLike],
    label: int | str | None,
    points: int | None,
    progress: Progress,
    ignored: Path | None = None,
    asked: Sequence[str] = (),
) -> Members:
    """`ignored` is a file that a folder may hold and that is no member. `asked` are the columns of a test."""

    def check(source: object, columns: Columns) -> None:
        if asked:
            model_of(source, columns, asked[0], asked[1:])

    if points is not None and label is None:
        raise InputError("points", "it applies only to a label's surface", "Give a label too, or leave it out")
    if collections := [Path(i) for i in inputs if not isinstance(i, Landmarks) and (Path(i) / CATALOGUE).is_file()]:
        if len(inputs) > 1:
            raise InputError(collections[0], "a collection cannot be mixed with other inputs", "Give it alone")
        store = Store(collections[0])
        return _stored(store) if label is None else _labelled(store, label, points or POINTS, check, progress)
    if (
        label is not None
        and len(inputs) == 1
        and not isinstance(inputs[0], Landmarks)
        and Path(inputs[0], TABLE).is_file()
    ):
        return _segmented(read_cohort(inputs[0], list(asked)), label, points or POINTS, check, progress)
    if label is not None:
        remedy = "Give a collection or a labelled cohort's folder, or leave it out"
        raise InputError("label", "it applies only to a collection or to a cohort's results", remedy)
    if asked:
        remedy = "Add the scans to a collection, from a table with their landmarks and that column"
        raise InputError("test", f"files of landmarks have no column {asked[0]!r}", remedy)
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
    return [f"These scans have no {what}, and were left out: {some_of(others)}."] if others else []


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
    members = _matched({record.id: store.landmarks(record, name) for record in records}, warnings)
    return replace(members, columns={scan_id: store.catalogue.scans[scan_id].columns for scan_id in members.shapes})


def _label_value(source: object, names: Mapping[int, Label], label: int | str) -> int:
    value, *others = labels_named(names, label)
    if others:
        raise InputError(source, f"it has {len(others) + 1} labels named {label!r}", "Give the label's value")
    if value == 0:
        raise InputError("label", "0 is the background", "Give a structure's value or name")
    return value


def _labelled(store: Store, label: int | str, count: int, check: Check, progress: Progress) -> Members:
    value, scans = _label_value(store.folder, store.catalogue.label_names, label), store.catalogue.scans
    ids = sorted(scan_id for scan_id, record in scans.items() if record.labels)
    surfaces = _surfaces(ids, lambda scan_id: store.labels(scans[scan_id]), value, progress.part(0, 0.1))
    typical, template_lps = _typical(store.folder, surfaces, label, count)
    check(store.folder, columns := {scan_id: scans[scan_id].columns for scan_id in surfaces})
    template, pairs = prepared_scan(store, scans[typical]), Pairs(store)
    others = [scan_id for scan_id in surfaces if scans[scan_id].image != scans[typical].image]

    def register(scan_id: str, part: Progress) -> Correspondence | None:
        return pairs.between(template, prepared_scan(store, scans[scan_id]), part) if scan_id in others else None

    with pairs.using([pairs.name(template.key, scans[scan_id].key) for scan_id in others], template.voxels.size):
        members = _carried(surfaces, typical, template_lps, register, progress)
    warnings = (*_left_out(store, [scans[scan_id] for scan_id in surfaces], f"label {label!r}"), *members.warnings)
    return replace(members, warnings=warnings, columns=columns)


def _segmented(cohort: CohortTable, label: int | str, count: int, check: Check, progress: Progress) -> Members:
    """The scans themselves are not among the results, so it is the structures' outlines that are registered."""
    value = _label_value(cohort.path, cohort.names, label)
    surfaces = _surfaces(
        list(cohort.columns), lambda i: read_labels(cohort.label_files[i]), value, progress.part(0, 0.2)
    )
    typical, template_lps = _typical(cohort.path, surfaces, label, count)
    check(cohort.path, columns := {scan_id: cohort.columns[scan_id] for scan_id in surfaces})
    template = surfaces[typical].as_scan()

    def register(scan_id: str, part: Progress) -> Correspondence | None:
        # An outline has no inside by which to judge a fit.
        return replace(register_pair(template, surfaces[scan_id].as_scan(), "fast", part, contrast="same"), fit=1.0)

    members, lacking = _carried(surfaces, typical, template_lps, register, progress), cohort.columns.keys() - surfaces
    left_out = [f"These scans have no label {label!r}, and were left out: {some_of(sorted(lacking))}."] * bool(lacking)
    return replace(members, warnings=(*cohort.warnings, *left_out), columns=columns)


def _surfaces(
    ids: Sequence[str], read: Callable[[str], LabelMap], value: int, progress: Progress
) -> dict[str, Surface]:
    def surface_of(scan_id: str, _: Progress) -> Surface | None:
        labels = read(scan_id)
        return Surface(labels, value) if (labels.voxels == value).any() else None

    return {i: surface for i, surface in zip(ids, side_by_side(surface_of, ids, progress), strict=True) if surface}


def _typical(source: object, surfaces: Mapping[str, Surface], label: int | str, count: int) -> tuple[str, np.ndarray]:
    _check_enough(source, len(surfaces), f"scans with label {label}")
    typical = sorted(surfaces, key=lambda scan_id: surfaces[scan_id].volume_mm3)[len(surfaces) // 2]
    if len(points_lps := surfaces[typical].points_lps(count)) < count:
        cause = f"label {label} has room for only {len(points_lps)} points in {typical!r}"
        raise InputError(source, cause, "Ask for fewer with --points")
    return typical, points_lps


def _carried(
    surfaces: Mapping[str, Surface],
    typical: str,
    template_lps: np.ndarray,
    register: Callable[[str, Progress], Correspondence | None],
    progress: Progress,
) -> Members:
    def carried(scan_id: str, part: Progress) -> tuple[np.ndarray, bool]:
        found = None if scan_id == typical else register(scan_id, part)
        return surfaces[scan_id].settled(found.move(template_lps) if found else template_lps), bool(
            found and poor_fit(found)
        )

    names, shapes, warnings = tuple(f"P{n + 1}" for n in range(len(template_lps))), {}, []
    with closing(side_by_side(carried, list(surfaces), progress.part(0.2, 1, "Registering"))) as results:
        for scan_id, (points_lps, poor) in zip(surfaces, results, strict=True):
            shapes[scan_id] = Landmarks(names, points_lps, source=scan_id)
            warnings += [f"{scan_id!r} fits {typical!r} poorly, so its points may not correspond."] * poor
    return Members(shapes, tuple(warnings), typical=(typical, surfaces[typical]))
