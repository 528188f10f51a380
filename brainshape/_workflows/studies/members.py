"""A population's corresponding points, from landmarks or from one label across a collection or a cohort."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..._collection.catalogue import CATALOGUE, Record
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.grid import Grid, apply_matrix
from ..._core.image import Label, LabelMap
from ..._core.landmarks import Landmarks
from ..._core.progress import Progress
from ..._core.remarks import NOTE, Remark, some_of
from ..._files.disk.paths import PathLike, known_suffix
from ..._files.images.formats import read_labels
from ..._files.points.landmarks import LANDMARK_SUFFIXES, is_landmark_path
from ..._files.points.plain_lists import is_point_table
from ..._methods.shapes.meshes import Meshes
from ..._methods.shapes.poses import label_centres, turn_to
from ..._methods.shapes.surface import Surface, spread_out
from ..._methods.shapes.template import Template, without_strays
from ..inputs.arguments import labels_named
from ..inputs.points import as_landmarks, common_points, has_landmarks, listed
from ..jobs.running import side_by_side
from .cohort_table import TABLE, CohortTable, read_cohort
from .columns import Columns
from .mixtures import mixture_remarks
from .question import model_of
from .selection import Question, left_out_remarks, selected

POINTS = 270
_FEWEST_POINTS = 70  # by default; a smaller label has hardly a shape
LEAST_SHAPES = 3
_SAME_MM = 1e-6
_MISSED = 0.05  # the share of a surface that its mesh may miss
_NO_QUESTION = Question()


@dataclass(frozen=True, eq=False)
class Members:
    """The shapes of a population by id, with the same points in the same order.

    For the shapes of a label, `meshes` holds their surfaces, each in its scan's space, and `structure` their name.
    """

    shapes: dict[str, Landmarks]
    warnings: tuple[Remark, ...]
    columns: Columns = field(default_factory=dict)
    meshes: Meshes | None = None
    structure: str = ""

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
        return _from_atlases(store, label, points, asked, progress)
    only = inputs[0] if len(inputs) == 1 else None
    if label is not None and isinstance(only, str | os.PathLike) and Path(only, TABLE).is_file():
        return _from_cohort(read_cohort(only, asked), label, points, asked, progress)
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


def _structure_name(names: Mapping[int, Label], value: int) -> str:
    name = names[value].name if value in names else ""
    return name if name and name != str(value) else f"Label {value}"


def _from_atlases(store: Store, label: int | str, count: int | None, asked: Question, progress: Progress) -> Members:
    """Place `count` corresponding points on one label in each atlas of a collection."""
    names, scans = store.catalogue.label_names, store.catalogue.scans
    value = _label_value(store.folder, names, label)
    picked, lacking = _picked(store, list(scans.values()), asked)
    ids = sorted(record.id for record in picked if record.labels)
    surfaces = _surfaces(ids, lambda scan_id: store.labels(scans[scan_id]), value, progress.part(0, 0.2))
    members = _on_surfaces(
        store.folder, surfaces, label, count, {i: scans[i].columns for i in surfaces}, asked, progress
    )
    warnings = (*lacking, *_left_out((one.id for one in picked), surfaces, f"label {label!r}"), *members.warnings)
    return replace(members, warnings=warnings, structure=_structure_name(names, value))


def _from_cohort(
    cohort: CohortTable, label: int | str, count: int | None, asked: Question, progress: Progress
) -> Members:
    """Place `count` corresponding points on one label in each scan of a labelled cohort."""
    value = _label_value(cohort.path, cohort.names, label)
    files, doubtful = cohort.label_files, cohort.doubtful[:, np.equal(list(cohort.names), value)].any(axis=1)
    sound = np.compress(~doubtful, list(cohort.columns)).tolist()
    surfaces = _surfaces(sound, lambda i: read_labels(files[i]), value, progress.part(0, 0.2))
    columns = {scan_id: cohort.columns[scan_id] for scan_id in surfaces}
    members = _on_surfaces(cohort.path, surfaces, label, count, columns, asked, progress)
    left_out = _left_out(cohort.columns, surfaces, f"{'sound ' * bool(doubtful.any())}label {label!r}")
    warnings = [*(remark for remark in cohort.remarks if remark.level != NOTE), *left_out, *members.warnings]
    if asked.test is not None:
        contrasts, used = {i: cohort.contrasts[i] for i in surfaces}, {i: files[i] for i in surfaces}
        warnings += mixture_remarks(model_of(cohort.path, columns, asked), contrasts, used)
    return replace(members, warnings=tuple(warnings), structure=_structure_name(cohort.names, value))


class _Posed(NamedTuple):
    """A scan's surface in the pose of the first scan's head, and the 4 x 4 `turn` that took it there.

    A round structure's outline alone does not tell which way it faces.
    """

    surface: Surface
    turn: np.ndarray


def _surfaces(ids: Sequence[str], read: Callable[[str], LabelMap], value: int, progress: Progress) -> dict[str, _Posed]:
    """The surface of one label value in each scan that has it, by id. `read` gives a scan's labels."""
    reference = label_centres(read(ids[0])) if ids else {}

    def surface_of(scan_id: str, _: Progress) -> _Posed | None:
        labels = read(scan_id)
        turn = turn_to(reference, label_centres(labels))
        grid = Grid(labels.grid.size, turn @ labels.grid.index_to_lps)
        return _Posed(Surface(inside, grid), turn) if (inside := labels.voxels == value).any() else None

    return {i: surface for i, surface in zip(ids, side_by_side(surface_of, ids, progress), strict=True) if surface}


def _on_surfaces(
    source: object,
    given: Mapping[str, _Posed],
    label: int | str,
    count: int | None,
    columns: Columns,
    asked: Question,
    progress: Progress,
) -> Members:
    """Carry a mesh of the mean outline to each scan's surface, and take `count` of its vertices as the points."""
    _check_enough(source, len(given), f"scans with label {label}")
    if asked.test is not None:  # a question that the columns cannot answer is refused before the registrations
        model_of(source, columns, asked)
    surfaces = without_strays([one.surface for one in given.values()])
    typical = sorted(surfaces, key=lambda surface: surface.volume_mm3)[len(surfaces) // 2]
    template = Template(typical)
    with closing(side_by_side(template.laid_over, surfaces, progress.part(0.2, 0.4, "Averaging"))) as overlays:
        template = template.mean_of(overlays)
    mesh = template.mesh
    room = min(int(typical.faces.sum()), len(mesh.vertices_lps))
    if room < (count := count or max(min(POINTS, room), _FEWEST_POINTS)):
        raise InputError(source, f"label {label} has room for only {room} points", "Ask for fewer with --points")
    carried = np.array(list(side_by_side(template.carried_to, surfaces, progress.part(0.4, 1, "Registering"))))
    reach_mm = template.reach_mm
    names, warnings = tuple(f"P{n + 1}" for n in range(count)), []
    if poor := [i for i, one, own in zip(given, surfaces, carried, strict=True) if one.missed(own, reach_mm) > _MISSED]:
        text = f"The mean fits these scans' surfaces poorly, so their points may not correspond: {some_of(poor)}."
        warnings.append(Remark("poor_fit", text))
    if cut := [i for i, one in zip(given, surfaces, strict=True) if one is not given[i].surface]:
        text = f"These scans have a large separate piece of the label, which was left out: {some_of(cut)}."
        warnings.append(Remark("pieces_left_out", text))
    carried = np.array([apply_matrix(one.turn.T, own) for one, own in zip(given.values(), carried, strict=True)])
    meshes = Meshes(carried, mesh.triangles, spread_out(mesh.vertices_lps, count))
    shapes = {i: Landmarks(names, own[meshes.points], source=i) for i, own in zip(given, carried, strict=True)}
    return Members(shapes, tuple(warnings), columns, meshes)
