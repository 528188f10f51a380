"""The folder that `segment` or `propagate` wrote for a cohort, read back."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._core.errors import InputError
from ..._core.image import Label
from ..._core.remarks import some_of
from ..._core.results import column_names
from ..._files.disk.paths import PathLike, as_path
from ..._files.tables.text import parse_number
from ..cohort.scan_folder import LABELS_FILE, is_uncounted
from ..results.scan_files import folder_names
from ..results.volume_table import VOLUME_HEADING, our_heading, read_volume_table
from .question import Columns, heading_of

TABLE = "volumes.csv"
_REMEDY = "Give the folder that `segment` wrote for several scans, or that `propagate` wrote"


@dataclass(frozen=True, eq=False)
class CohortTable:
    """The scans that a study can use. `volumes_mm3` is [scan, label], in the order of `columns` and of `names`."""

    path: Path
    columns: Columns
    names: dict[int, Label]
    volumes_mm3: np.ndarray
    label_files: dict[str, Path]
    left_out: dict[str, str]
    warnings: tuple[str, ...]


def read_cohort(results: PathLike, needed: list[str]) -> CohortTable:
    """Scans that failed quality control are left out, and so are those that lack a `needed` column of our own."""
    path = as_path(results) if as_path(results).is_file() else as_path(results) / TABLE
    if not path.is_file():
        raise InputError(results, f"it holds no {TABLE}", _REMEDY)
    rows, notes = read_volume_table(path)
    header = column_names(rows.values())
    if not (labels := {heading: found for heading in header if (found := VOLUME_HEADING.fullmatch(heading))}):
        raise InputError(path, "it has no row for each scan and column for each label", _REMEDY)
    columns = {i: {name: cell for name, cell in row.items() if name not in labels} for i, row in rows.items()}
    qc, dice, icv = (our_heading(header, name) for name in ("qc", "expected_dice", "intracranial_ml"))
    left_out = {i: "failed quality control" for i, own in columns.items() if own.get(qc, "").casefold() == "fail"}
    if icv in [heading_of(path, columns, name) for name in needed] and any(own[icv] for own in columns.values()):
        left_out = {i: "have no intracranial volume" for i, own in columns.items() if not own[icv]} | left_out
    if not (kept := {i: row for i, row in rows.items() if i not in left_out}):
        raise InputError(path, "all of its scans failed quality control", "Read its report for the reasons")
    folders = folder_names(rows)
    columns, files = {i: columns[i] for i in kept}, {i: path.parent / folders[i] / LABELS_FILE for i in kept}
    warnings = list(notes)
    for why in dict.fromkeys(left_out.values()):
        warnings.append(
            f"These scans {why}, and were left out: {', '.join(i for i in left_out if left_out[i] == why)}."
        )
    if doubtful := [i for i, own in columns.items() if own.get(qc) == "check"]:
        warnings.append(f"These scans should be checked, and were used: {some_of(doubtful)}.")
    if 0 < len(sources := [i for i, own in columns.items() if parse_number(own.get(dice, "")) == 1]) < len(kept):
        warnings.append(f"These scans are atlases, whose labels were not made as the others' were: {some_of(sources)}.")
    if edited := [i for i, file in files.items() if is_uncounted(file.parent)]:
        warnings.append(
            f"These scans' labels were edited since the table was written: {some_of(edited)}. Run `segment` again."
        )
    volumes = np.array([[_volume(path, i, name, row[name]) for name in labels] for i, row in kept.items()])
    names = {int(found[2]): Label(found[1]) for found in labels.values()}
    if len(names) < len(labels):
        raise InputError(path, "two of its columns are for the same label", "Remove one")
    return CohortTable(path, columns, names, volumes, files, left_out, tuple(warnings))


def check_apart(results: Path, output: PathLike | None) -> None:
    if output is not None and as_path(output).resolve() == results.resolve() and (results / TABLE).is_file():
        raise InputError(output, "it holds the cohort's own report, which would be replaced", "Choose another folder")


def _volume(path: Path, scan_id: str, heading: str, cell: str) -> float:
    if (volume := parse_number(cell)) is None or not 0 <= volume < np.inf:
        raise InputError(
            path, f"the column {heading!r} has {cell!r} for {scan_id}, not a volume", "Mend or remove that row"
        )
    return volume
