"""The folder that `segment` or `propagate` wrote for a cohort, read back."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._core.errors import InputError
from ..._core.image import Label
from ..._core.remarks import NOTE, WARNING, Remark, at_most, some_of, summed_up
from ..._core.results import column_names
from ..._files.disk.paths import PathLike, as_path, file_digest
from ..._files.tables.text import parse_number
from ..results.cohort_folder import scan_folders
from ..results.scan_record import LABELS_FILE, ScanRecord, read_record
from ..results.volume_table import TABLE, VOLUME_HEADING, our_heading, parse_labels, read_volume_table
from ..results.written_table import our_headings
from .question import Columns, heading_of

_REMEDY = "Give the folder that `segment` wrote for several scans, or that `propagate` wrote"


@dataclass(frozen=True, eq=False)
class CohortTable:
    """The scans that a study can use.

    `volumes_mm3` and whether each is `doubtful` are [scan, label], in the order of `columns` and of `names`.
    """

    path: Path
    columns: Columns
    names: dict[int, Label]
    volumes_mm3: np.ndarray
    doubtful: np.ndarray
    label_files: dict[str, Path]
    left_out: dict[str, str]
    warnings: tuple[Remark, ...]
    notes: tuple[Remark, ...]


def read_cohort(results: PathLike, needed: list[str]) -> CohortTable:
    """Read the table, less the scans that failed quality control or lack a `needed` column of our own."""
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
    volumes = np.array([[_volume(path, i, name, row[name]) for name in labels] for i, row in kept.items()])
    names = {int(found[2]): Label(found[1]) for found in labels.values()}
    if len(names) < len(labels):
        raise InputError(path, "two of its columns are for the same label", "Remove one")
    doubts = our_headings(path.parent, rows.values()).get("doubtful", "")
    doubtful = np.array([np.isin(list(names), _labels(path, i, row.get(doubts, ""))) for i, row in kept.items()])
    folders = scan_folders(path.parent, rows)
    columns, files = {i: columns[i] for i in kept}, {i: path.parent / folders[i] / LABELS_FILE for i in kept}
    remarks = list(notes)
    for why in dict.fromkeys(left_out.values()):
        ids = ", ".join(i for i in left_out if left_out[i] == why)
        remarks.append(Remark("scans_left_out", f"These scans {why}, and were left out: {ids}."))
    if unsure := [i for i, own in columns.items() if own.get(qc, "").casefold() == "check"]:
        remarks.append(Remark("scans_not_passed", f"These scans should be checked, and were used: {some_of(unsure)}."))
    if 0 < len(sources := [i for i, own in columns.items() if parse_number(own.get(dice, "")) == 1]) < len(kept):
        text = f"These scans are atlases, whose labels were not made as the others' were: {some_of(sources)}."
        remarks.append(Remark("atlases_in_study", text))
    remarks += _check_records(
        files, {i: dict(zip(names, row, strict=True)) for i, row in zip(kept, volumes, strict=True)}
    )
    warnings = tuple(remark for remark in remarks if remark.level != NOTE)
    return CohortTable(
        path, columns, names, volumes, doubtful, files, left_out, warnings, tuple(r for r in remarks if r.level == NOTE)
    )


def _check_records(files: Mapping[str, Path], table_mm3: Mapping[str, Mapping[int, float]]) -> Iterator[Remark]:
    """Set the table beside the records next to these label files: is it current, and were all made in one way?

    What the records say of the scans follows, summed up.
    """
    records = {i: record for i, file in files.items() if (record := read_record(file.parent))}
    if outdated := [i for i, record in records.items() if not _is_current(record, files[i], table_mm3[i])]:
        text = f"These scans' labels were edited or remade since the table was written: {some_of(outdated)}."
        yield Remark("table_outdated", f"{text} Run `segment` again.")
    made_alike: dict[str, list[str]] = {}
    for scan_id, record in records.items():
        if not record.is_corrected:
            made_alike.setdefault(record.provenance.method, []).append(scan_id)
    if len(made_alike) > 1:
        others = [i for ids in sorted(made_alike.values(), key=len)[:-1] for i in ids]
        text = (
            "These scans were labelled from other atlases, with other options or by another method than the rest: "
            f"{some_of(others)}. Their volumes do not compare. Run `segment` again, to its end."
        )
        yield Remark("mixed_results", text)
    said = {i: records[i].outcome.remarks if i in records else () for i in files}
    yield from summed_up({i: [at_most(WARNING, remark) for remark in remarks] for i, remarks in said.items()})


def _is_current(record: ScanRecord, file: Path, table_mm3: Mapping[int, float]) -> bool:
    """Whether a scan's labels are those that its record counted, and its row in the table has the record's volumes."""
    if record.labels_file and file.is_file() and record.labels_file != file_digest(file):
        return False
    counted = {row.label: row.volume_mm3 for row in record.outcome.volumes}
    return np.allclose([counted.get(label, 0) for label in table_mm3], list(table_mm3.values()), rtol=1e-3)


def check_apart(results: Path, output: PathLike | None) -> None:
    if output is not None and as_path(output).resolve() == results.resolve() and (results / TABLE).is_file():
        raise InputError(output, "it holds the cohort's own report, which would be replaced", "Choose another folder")


def _labels(path: Path, scan_id: str, cell: str) -> tuple[int, ...]:
    if (labels := parse_labels(cell)) is None:
        cause = f"the column 'doubtful' has {cell!r} for {scan_id}"
        raise InputError(path, cause, "Give label values, separated by spaces, or leave it empty")
    return labels


def _volume(path: Path, scan_id: str, heading: str, cell: str) -> float:
    """A cell of the table as a volume in cubic millimetres. Anything else is refused."""
    if (volume := parse_number(cell)) is None or not 0 <= volume < np.inf:
        raise InputError(
            path, f"the column {heading!r} has {cell!r} for {scan_id}, not a volume", "Mend or remove that row"
        )
    return volume
