"""The folder that `segment` or `propagate` wrote for a cohort, read back."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._core.errors import InputError
from ..._core.image import Label
from ..._files.disk.outputs import REPLACED
from ..._files.disk.paths import PathLike, as_path, safe_names
from ..._files.tables.delimited import read_table
from ..._files.tables.text import parse_number
from ..common.wording import some_of
from ..labelling.scan_folder import LABELS_FILE, is_uncounted
from .question import Columns, heading_of

TABLE = "volumes.csv"
_VOLUME = re.compile(r"(.*?)\s*\[(-?\d+)\]\s*mm3", re.DOTALL | re.IGNORECASE)
_AS_TEXT = re.compile(r"^'(?=\s*[=+@-])")  # what keeps a spreadsheet from running a cell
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
    table = read_table(path, {"id": ("id",)}, ["id"])
    header = [_AS_TEXT.sub("", heading) for heading in table.header] if table else []
    labels = {n: found for n, heading in enumerate(header) if (found := _VOLUME.fullmatch(heading))}
    if not table or not labels or not table.rows:
        raise InputError(path, "it has no row for each scan and column for each label", _REMEDY)
    rows = [[_AS_TEXT.sub("", cell) for cell in row.cells] for row in table.rows]
    ids, others = [row[table.columns["id"]] for row in rows], set(range(len(header))) - {*labels, table.columns["id"]}
    if twice := [scan_id for scan_id, count in Counter(ids).items() if count > 1]:
        raise InputError(path, f"it lists {twice[0]!r} twice", "Keep one row for each scan")
    columns = {i: {header[n]: row[n] for n in sorted(others) if header[n]} for i, row in zip(ids, rows, strict=True)}
    qc, dice, icv = (_ours(header, name) for name in ("qc", "expected_dice", "intracranial_ml"))
    left_out = {i: "failed quality control" for i, own in columns.items() if own.get(qc, "").casefold() == "fail"}
    if icv in [heading_of(path, columns, name) for name in needed] and any(own[icv] for own in columns.values()):
        left_out = {i: "have no intracranial volume" for i, own in columns.items() if not own[icv]} | left_out
    if not (kept := {i: row for i, row in zip(ids, rows, strict=True) if i not in left_out}):
        raise InputError(path, "all of its scans failed quality control", "Read its report for the reasons")
    folders = safe_names(ids, taken=(TABLE, "report.html", REPLACED))
    columns, files = {i: columns[i] for i in kept}, {i: path.parent / folders[i] / LABELS_FILE for i in kept}
    warnings = list(table.notes)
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
    volumes = np.array([[_volume(path, i, header[n], row[n]) for n in labels] for i, row in kept.items()])
    names = {int(found[2]): Label(found[1]) for found in labels.values()}
    if len(names) < len(labels):
        raise InputError(path, "two of its columns are for the same label", "Remove one")
    return CohortTable(path, columns, names, volumes, files, left_out, tuple(warnings))


def check_apart(results: Path, output: PathLike | None) -> None:
    if output is not None and as_path(output).resolve() == results.resolve() and (results / TABLE).is_file():
        raise InputError(output, "it holds the cohort's own report, which would be replaced", "Choose another folder")


def _ours(header: list[str], name: str) -> str:
    """It has a prefix where the user has a column of this name."""
    return max((one for one in header if re.fullmatch(f"(brainshape_)*{name}", one)), key=len, default="")


def _volume(path: Path, scan_id: str, heading: str, cell: str) -> float:
    if (volume := parse_number(cell)) is None or not 0 <= volume < np.inf:
        raise InputError(
            path, f"the column {heading!r} has {cell!r} for {scan_id}, not a volume", "Mend or remove that row"
        )
    return volume
