"""A population's corresponding points, from landmarks or from one label across a collection or a cohort."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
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
from ..._core.remarks import NOTE, Remark, some_of
from ..._files.disk.paths import PathLike, known_suffix
from ..._files.images.formats import read_labels
from ..._files.points.landmarks import LANDMARK_SUFFIXES, is_landmark_path
from ..._files.points.plain_lists import is_point_table
from ..._methods.registration import Correspondence, poor_fit, register_pair
from ..._methods.shapes.surface import Surface
from ..derived.pairs import Pairs
from ..derived.prepared import prepared_scan
from ..inputs.arguments import labels_named
from ..inputs.points import as_landmarks, common_points, has_landmarks, listed
from ..jobs.running import side_by_side
from .cohort_table import TABLE, CohortTable, read_cohort
from .columns import Columns
from .mixtures import mixture_remarks
from .question import model_of
from .selection import Question, left_out_remarks, selected

POINTS = 270
LEAST_SHAPES = 3
_SAME_MM = 1e-6
_NO_QUESTION = Question()


@dataclass(frozen=True, eq=False)
class Members:
    """The shapes of a population by id, with the same points in the same order.

    For the shapes of a label, `typical` holds the id and the surface of the scan on which the points were placed.
    """

    shapes: dict[str, Landmarks]
    warnings: tuple[Remark, ...]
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
    asked: Question = _NO_QUESTION,
) -> Members:
    """Read a population from lists of landmarks, from a collection, or from a labelled cohort.

    `ignored` is a file that a folder may hold and that is no member.
    """
    if points is not None and label is None:
        raise InputError("points", "it applies only to a label's surface", "Give a label too, or leave it out")
    if collections := [Path(i) for i in inputs if not isinstance(i, Landmarks) and (Path(i) / CATALOGUE).is_file()]:
        if len(inputs) > 1:
            raise InputError(collections[0], "a collection cannot be mixed with other inputs", "Give it alone")
        store = Store(collections[0])
        if label is None:
            return _from_stored_landmarks(store, asked)
        return _from_atlases(store, label, points or POINTS, asked, progress)
    only = inputs[0] if len(inputs) == 1 else None
    if label is not None and isinstance(only, str | os.PathLike) and Path(only, TABLE).is_file():
        return _from_cohort(read_cohort(only, asked), label, points or POINTS, asked, progress)
    if label is not None:
        remedy = "Give a collection or a labelled cohort's folder, or leave it out"
        raise InputError("label", "it applies only to a collection or to a cohort's results", remedy)
    if asked != _NO_QUESTION:
        remedy = "Add the scans to a collection, from a table with their landmarks and that column"
        raise InputError("test", f"files of landmarks have no column {[*asked.names, *asked.where][0]!r}", remedy)
    given = [one for item in inputs for one in _landmark_files(item, ignored)]
    shapes = [as_landmarks(one) for one, _ in progress.each(given)]
    _check_enough("the input", len(shapes), "lists of landmarks")
    return _as_members(dict(zip(_shape_ids(shapes), shapes, strict=True)), [])


def _landmark_files(item: Landmarks | PathLike, ignored: Path | None) -> Sequence[Landmarks | PathLike]:
    """The landmark files in a folder, less the `ignored` one. Any other input is returned alone, as it is."""
    if isinstance(item, Landmarks) or not Path(item).is_dir():
        return [item]
    files = sorted(path for path in Path(item).glob("[!.]*") if _is_landmark_file(path))
    if not files:
        remedy = "Give a folder of landmarks, or a collection"
        raise InputError(item, "it holds no .mrk.json, .fcsv or .pts file", remedy)
    return [path for path in files if ignored is None or path.resolve() != ignored.resolve()]


def _is_landmark_file(path: Path) -> bool:
    return bool(known_suffix(path, (".mrk.json", ".fcsv", ".pts"))) or is_point_table(path)


def _shape_ids(shapes: Sequence[Landmarks]) -> list[str]:
    """Give each shape a distinct id: its file's name, or its path where names collide, and if need be its number."""
    ids = []
    for shape in shapes:
        suffix = known_suffix(shape.source, LANDMARK_SUFFIXES)
        ids.append(Path(shape.source).name[: -len(suffix)] if is_landmark_path(shape.source) else shape.source)
    uses = Counter(ids)
    ids = [shape.source if uses[name] > 1 else name for name, shape in zip(ids, shapes, strict=True)]
    uses = Counter(ids)
    return [f"{name} {n}" if uses[name] > 1 else name for n, name in enumerate(ids, 1)]


def _check_enough(source: object, count: int, what: str) -> None:
    """Refuse an input that gives too few shapes for a population. `what` names the things that were counted."""
    if count < LEAST_SHAPES:
        raise InputError(source, f"it has too few {what} ({count})", f"Give {LEAST_SHAPES} or more")


def _check_testable(source: object, columns: Columns, asked: Question) -> None:
    """Refuse, before the slow registrations, a test that these scans' columns cannot answer."""
    if asked.test is not None:
        model_of(source, columns, asked)


def _picked(store: Store, records: Sequence[Record], asked: Question) -> tuple[list[Record], list[Remark]]:
    """Those of a collection's scans that the question picks, and warnings of any that lack a cell which it needs."""
    columns, left_out = selected(store.folder, {record.id: record.columns for record in records}, asked)
    return [record for record in records if record.id in columns], left_out_remarks(left_out)


def _left_out(ids: Iterable[str], kept: Iterable[str], what: str) -> list[Remark]:
    """Warn of the scans that were not kept because they lack `what`."""
    if not (others := sorted(set(ids) - set(kept))):
        return []
    return [Remark("scans_left_out", f"These scans have no {what}, and were left out: {some_of(others)}.")]


def _as_members(given: dict[str, Landmarks], warnings: list[Remark]) -> Members:
    """Bring the lists to the same placed points in the same order, and refuse points that coincide in only some."""
    shapes, left_out = common_points(given, LEAST_SHAPES, keep_points=False)
    warnings += [*(note for shape in (given | shapes).values() for note in shape.notes), *left_out]
    coincident = [KDTree(shape.points_lps).query_pairs(_SAME_MM) for shape in shapes.values()]
    everywhere = set.intersection(*coincident)
    for shape, pairs in zip(shapes.values(), coincident, strict=True):
        if pairs := pairs - everywhere:
            names = listed(shape, np.isin(np.arange(len(shape.names)), list(pairs)))
            cause = f"these points coincide here but not in every shape, which no warp can bring about: {names}"
            raise InputError(shape.source, cause, "Move them apart, or delete one from every list")
    return Members(shapes, tuple(warnings))


def _from_stored_landmarks(store: Store, asked: Question) -> Members:
    """Take the shapes from a collection's commonest set of landmarks."""
    records = sorted(store.catalogue.scans.values(), key=lambda record: record.id)
    uses = Counter(name for record in records for name, item in record.information.items() if item.kind == "landmarks")
    if not uses:
        raise InputError(store.folder, "none of its scans has landmarks", "Choose a label with --label")
    name = uses.most_common(1)[0][0]
    records = [r for r in records if has_landmarks(r, name)]
    warnings = _left_out(store.catalogue.scans, (record.id for record in records), "landmarks")
    records, lacking = _picked(store, records, asked)
    warnings += lacking
    _check_enough(store.folder, len(records), "scans with landmarks")
    if len(uses) > 1:
        text = f"The collection has several sets of landmarks; used the commonest, {name!r}."
        warnings.append(Remark("several_landmark_sets", text))
    members = _as_members({record.id: store.landmarks(record, name) for record in records}, warnings)
    return replace(members, columns={scan_id: store.catalogue.scans[scan_id].columns for scan_id in members.shapes})


def _label_value(source: object, names: Mapping[int, Label], label: int | str) -> int:
    """The one non-zero label value that the user means by a value or a name."""
    value, *others = labels_named(names, label)
    if others:
        raise InputError(source, f"it has {len(others) + 1} labels named {label!r}", "Give the label's value")
    if value == 0:
        raise InputError("label", "0 is the background", "Give a structure's value or name")
    return value


def _from_atlases(store: Store, label: int | str, count: int, asked: Question, progress: Progress) -> Members:
    """Place `count` corresponding points on one label in each atlas of a collection, by registering the scans."""
    value, scans = _label_value(store.folder, store.catalogue.label_names, label), store.catalogue.scans
    picked, lacking = _picked(store, list(scans.values()), asked)
    ids = sorted(record.id for record in picked if record.labels)
    surfaces = _surfaces(ids, lambda scan_id: store.labels(scans[scan_id]), value, progress.part(0, 0.1))
    typical, template_lps = _template(store.folder, surfaces, label, count)
    columns = {scan_id: scans[scan_id].columns for scan_id in surfaces}
    _check_testable(store.folder, columns, asked)
    template, pairs = prepared_scan(store, scans[typical]), Pairs(store)
    others = [scan_id for scan_id in surfaces if scans[scan_id].image != scans[typical].image]

    def register(scan_id: str, part: Progress) -> Correspondence | None:
        return pairs.between(template, prepared_scan(store, scans[scan_id]), part) if scan_id in others else None

    with pairs.using([pairs.name(template.key, scans[scan_id].key) for scan_id in others], template.voxels.size):
        members = _carry_points(surfaces, typical, template_lps, register, progress)
    warnings = (*lacking, *_left_out((one.id for one in picked), surfaces, f"label {label!r}"), *members.warnings)
    return replace(members, warnings=warnings, columns=columns)


def _from_cohort(cohort: CohortTable, label: int | str, count: int, asked: Question, progress: Progress) -> Members:
    """Place `count` corresponding points on one label in each scan of a labelled cohort.

    The scans themselves are not among the results, so the label's outlines are registered instead.
    """
    value = _label_value(cohort.path, cohort.names, label)
    files, doubtful = cohort.label_files, cohort.doubtful[:, np.equal(list(cohort.names), value)].any(axis=1)
    sound = np.compress(~doubtful, list(cohort.columns)).tolist()
    surfaces = _surfaces(sound, lambda i: read_labels(files[i]), value, progress.part(0, 0.2))
    typical, template_lps = _template(cohort.path, surfaces, label, count)
    columns = {scan_id: cohort.columns[scan_id] for scan_id in surfaces}
    _check_testable(cohort.path, columns, asked)
    template = surfaces[typical].as_scan()

    def register(scan_id: str, part: Progress) -> Correspondence | None:
        # An outline has no inside by which to judge a fit.
        return replace(
            register_pair(template, replace(surfaces[scan_id].as_scan(), contrast="same"), "fast", part), fit=1.0
        )

    members = _carry_points(surfaces, typical, template_lps, register, progress)
    left_out = _left_out(cohort.columns, surfaces, f"{'sound ' * bool(doubtful.any())}label {label!r}")
    warnings = [*(remark for remark in cohort.remarks if remark.level != NOTE), *left_out]
    if asked.test is not None:
        contrasts, used = {i: cohort.contrasts[i] for i in surfaces}, {i: files[i] for i in surfaces}
        warnings += mixture_remarks(model_of(cohort.path, columns, asked), contrasts, used)
    return replace(members, warnings=tuple(warnings), columns=columns)


def _surfaces(
    ids: Sequence[str], read: Callable[[str], LabelMap], value: int, progress: Progress
) -> dict[str, Surface]:
    """The surface of one label value in each scan that has it, by id. `read` gives a scan's labels."""

    def surface_of(scan_id: str, _: Progress) -> Surface | None:
        labels = read(scan_id)
        return Surface(labels, value) if (labels.voxels == value).any() else None

    return {i: surface for i, surface in zip(ids, side_by_side(surface_of, ids, progress), strict=True) if surface}


def _template(source: object, surfaces: Mapping[str, Surface], label: int | str, count: int) -> tuple[str, np.ndarray]:
    """Choose the scan whose label has the median volume. Return its id, and (count, 3) LPS points on its surface."""
    _check_enough(source, len(surfaces), f"scans with label {label}")
    typical = sorted(surfaces, key=lambda scan_id: surfaces[scan_id].volume_mm3)[len(surfaces) // 2]
    if len(points_lps := surfaces[typical].points_lps(count)) < count:
        cause = f"label {label} has room for only {len(points_lps)} points in {typical!r}"
        raise InputError(source, cause, "Ask for fewer with --points")
    return typical, points_lps


def _carry_points(
    surfaces: Mapping[str, Surface],
    typical: str,
    template_lps: np.ndarray,
    register: Callable[[str, Progress], Correspondence | None],
    progress: Progress,
) -> Members:
    """Carry the typical scan's points to each other scan, and settle them on that scan's surface.

    `register` gives the map from the typical scan to another, or None if the points need not move.
    """

    def carried(scan_id: str, part: Progress) -> tuple[np.ndarray, bool]:
        found = None if scan_id == typical else register(scan_id, part)
        points_lps = surfaces[scan_id].settled(found.move(template_lps) if found else template_lps)
        return points_lps, bool(found and poor_fit(found))

    names, shapes, warnings = tuple(f"P{n + 1}" for n in range(len(template_lps))), {}, []
    with closing(side_by_side(carried, list(surfaces), progress.part(0.2, 1, "Registering"))) as results:
        for scan_id, (points_lps, poor) in zip(surfaces, results, strict=True):
            shapes[scan_id] = Landmarks(names, points_lps, source=scan_id)
            if poor:
                text = f"{scan_id!r} fits {typical!r} poorly, so its points may not correspond."
                warnings.append(Remark("poor_fit", text))
    return Members(shapes, tuple(warnings), typical=(typical, surfaces[typical]))
