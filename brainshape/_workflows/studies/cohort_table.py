"""The folder that `segment`, `propagate` or `change` wrote for a cohort, read back."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._core.errors import InputError
from ..._core.image import Label
from ..._core.remarks import FAIL, WARNING, Remark, at_most, some_of, summed_up
from ..._core.results import column_names
from ..._files.disk.paths import PathLike, as_path, file_digest
from ..._files.tables.text import parse_number
from ..derived.sums import covers_brain, is_doubtful, sums_of
from ..results.cohort_folder import scan_folders
from ..results.label_groups import with_groups
from ..results.map_table import MEAN_HEADING, MEANS, means_file
from ..results.review import reviewed_verdicts
from ..results.scan_record import LABELS_FILE, ScanRecord, read_record
from ..results.volume_table import (
    OUR_COLUMNS,
    RATE_HEADING,
    RATES,
    TABLE,
    VOLUME_HEADING,
    our_heading,
    parse_labels,
    read_volume_table,
)
from ..results.written_table import our_headings
from .columns import Columns
from .selection import Question, is_blank, left_out_remarks, selected

_REMEDY = "Give the folder that `segment` wrote for several scans, or that `propagate` wrote"


class Quantity(NamedTuple):
    """What a study measures in each region: its name in a sentence, its name as a title, and its unit."""

    name: str
    title: str
    unit: str


VOLUME, RATE = Quantity("volume", "Volumes", "mm³"), Quantity("yearly rate of change", "Rates", "% a year")


@dataclass(frozen=True, eq=False)
class CohortTable:
    """The scans that a study can use.

    Attributes:
        regions: The label and name of each measured column. A sum of rates or of means has no label.
        measures: [scan, region]: the `quantity`.
        doubtful: [scan, region]
        contrasts: Each scan's, or "" if that is not known.
        records: Of those scans whose folders are there.
    """

    path: Path
    columns: Columns
    names: dict[int, Label]
    regions: list[tuple[int | None, str]]
    measures: np.ndarray
    doubtful: np.ndarray
    contrasts: dict[str, str]
    label_files: dict[str, Path]
    left_out: dict[str, str]
    remarks: tuple[Remark, ...]
    quantity: Quantity
    records: Mapping[str, ScanRecord]

    @property
    def whole_brain(self) -> bool:
        return not self.records or any(covers_brain(record.outcome.remarks) for record in self.records.values())


def read_cohort(results: PathLike, asked: Question) -> CohortTable:
    """Read the scans that the question picks, less those that failed quality control or lack a cell that it needs."""
    path = as_path(results)
    if not (path := next((one for one in (path, path / TABLE, path / RATES) if one.is_file()), path)).is_file():
        raise InputError(results, f"it holds no {TABLE} or {RATES}", _REMEDY)
    rows, notes = read_volume_table(path)
    header = column_names(rows.values())
    are_rates = not any(map(VOLUME_HEADING.fullmatch, header))
    if not (regions := _regions(header, RATE_HEADING if are_rates else VOLUME_HEADING)):
        raise InputError(path, "it has no row for each scan and column for each label", _REMEDY)
    labels = [label for label, _ in regions.values() if label is not None]
    if len(set(labels)) < len(labels):
        raise InputError(path, "two of its columns are for the same label", "Remove one")
    ours = {name: our_heading(header, name) for name in OUR_COLUMNS}
    ours |= {} if are_rates else {"contrast": "", "doubtful": ""} | our_headings(path.parent, rows.values())
    listed = {i: {name: cell for name, cell in row.items() if name not in regions} for i, row in rows.items()}
    folders = scan_folders(path.parent, rows)
    verdicts, doubts_of_review = reviewed_verdicts(path.parent, {i: folders[i] for i in rows})
    for scan_id, verdict in verdicts.items():
        listed[scan_id][ours["qc"]] = verdict
    columns, left_out = _usable(path, listed, ours["qc"], asked)
    left_out |= {i: "were rejected in the review" for i in left_out if verdicts.get(i) == FAIL}
    if not are_rates:
        left_out |= {i: "lack a volume" for i in columns if any(is_blank(rows[i][name]) for name in regions)}
    if not (columns := {i: own for i, own in columns.items() if i not in left_out}):
        raise InputError(path, "no scan has all of the cells that are needed", "Fill them in, or use fewer columns")
    measures = np.array([[_measure(path, i, name, rows[i][name], are_rates) for name in regions] for i in columns])
    doubts = [_labels(path, i, own.get(ours["doubtful"], "")) for i, own in columns.items()]
    doubtful = np.array([[label in own for label, _ in regions.values()] for own in doubts]) | np.isnan(measures)
    files = {i: path.parent / folders[i] / LABELS_FILE for i in columns}
    remarks = [*notes, *doubts_of_review, *left_out_remarks(left_out)]
    if unsure := [i for i, own in columns.items() if own.get(ours["qc"], "").casefold() == "check"]:
        remarks.append(Remark("scans_not_passed", f"These scans should be checked, and were used: {some_of(unsure)}."))
    sources = [i for i, own in columns.items() if parse_number(own.get(ours["expected_dice"], "")) == 1]
    if 0 < len(sources) < len(columns):
        text = f"These scans are atlases, whose labels were not made as the others' were: {some_of(sources)}."
        remarks.append(Remark("atlases_in_study", text))
    mm3 = {
        i: {} if are_rates else dict(zip(labels, row, strict=True)) for i, row in zip(columns, measures, strict=True)
    }
    records = {i: record for i, file in files.items() if (record := read_record(file.parent))}
    remarks += _check_records(records, files, mm3)
    names = with_groups(path.parent, {label: Label(name) for label, name in regions.values() if label is not None})
    contrasts = {i: own.get(ours["contrast"], "").replace("unknown", "") for i, own in columns.items()}
    return CohortTable(
        path,
        columns,
        names,
        [*regions.values()],
        measures,
        doubtful,
        contrasts,
        files,
        left_out,
        tuple(remarks),
        RATE if are_rates else VOLUME,
        records,
    )


def with_means(cohort: CohortTable, name: str) -> CohortTable:
    """The same scans, with a map's means in place of their volumes. A mean is doubtful where its volume is."""
    if cohort.quantity != VOLUME or not (path := cohort.path.with_name(means_file(name))).is_file():
        known = some_of([file.name.removesuffix(MEANS) for file in sorted(cohort.path.parent.glob(f"*{MEANS}"))])
        remedy = f"Choose from {known}" if known else f"Give `segment` a table with a column map:{name}"
        raise InputError(cohort.path.parent, f"it holds no means of a map named {name!r}", remedy)
    rows, notes = read_volume_table(path)
    regions = _regions(column_names(rows.values()), MEAN_HEADING)
    cells = {i: {heading: rows.get(i, {}).get(heading, "") for heading in regions} for i in cohort.columns}
    means = np.array([[_mean(path, i, *cell) for cell in own.items()] for i, own in cells.items()])
    if not (known_rows := np.isfinite(means).any(axis=1)).any():
        raise InputError(path, "none of the scans has a mean", "Read the cohort's report for why")
    doubts = dict(zip(cohort.regions, cohort.doubtful.T, strict=True)) | {one: d for one, _, d in summed(cohort)}
    doubtful = np.transpose([doubts.get(region, np.zeros(len(means), bool)) for region in regions.values()])
    lacking = {i: f"have no mean of {name!r}" for i, known in zip(cohort.columns, known_rows, strict=True) if not known}
    kept = [scan_id for scan_id in cohort.columns if scan_id not in lacking]
    return replace(
        cohort,
        columns={i: cohort.columns[i] for i in kept},
        regions=[*regions.values()],
        measures=means[known_rows],
        doubtful=(doubtful | np.isnan(means))[known_rows],
        contrasts={i: cohort.contrasts[i] for i in kept},
        label_files={i: cohort.label_files[i] for i in kept},
        left_out=cohort.left_out | lacking,
        remarks=(*cohort.remarks, *notes, *left_out_remarks(lacking)),
        quantity=Quantity(f"mean of {name}", f"Means of {name}", name),
    )


def summed(cohort: CohortTable) -> Iterator[tuple[tuple[None, str], np.ndarray, np.ndarray]]:
    """Each sum of a table of volumes: its region, its mm3 in each scan, and whether that is doubtful."""
    for name, labels in sums_of(cohort.names, cohort.whole_brain).items() if cohort.quantity == VOLUME else ():
        own = np.isin(list(cohort.names), labels)
        mm3 = cohort.measures[:, own]
        yield (None, name), mm3.sum(axis=1), is_doubtful(cohort.doubtful[:, own], mm3.mean(axis=0))


def _regions(header: Iterable[str], pattern: re.Pattern[str]) -> dict[str, tuple[int | None, str]]:
    """The label and the name in each heading of this pattern."""
    matches = filter(None, map(pattern.fullmatch, header))
    return {found[0]: (int(found[2]) if found[2] else None, found[1]) for found in matches}


def _mean(path: Path, scan_id: str, heading: str, cell: str) -> float:
    if (number := np.nan if is_blank(cell) else parse_number(cell)) is None or np.isinf(number):
        raise InputError(path, f"the column {heading!r} has {cell!r} for {scan_id}, not a mean", "Mend or empty it")
    return number


def _usable(path: Path, columns: Columns, qc: str, asked: Question) -> tuple[Columns, dict[str, str]]:
    """The scans that the question picks and that did not fail, and why any others that it picks are left out."""
    columns = selected(path, columns, Question(where=asked.where))[0]
    failed = {i: "failed quality control" for i, own in columns.items() if own.get(qc, "").casefold() == "fail"}
    if len(failed) == len(columns):
        raise InputError(path, "all of its scans failed quality control", "Read its report for the reasons")
    columns, lacking = selected(path, {i: own for i, own in columns.items() if i not in failed}, asked)
    return columns, lacking | failed


def _check_records(
    records: Mapping[str, ScanRecord], files: Mapping[str, Path], table_mm3: Mapping[str, Mapping[int, float]]
) -> Iterator[Remark]:
    """Set the table beside the records next to these label files: is it current, and were all made in one way?

    What the records say of the scans follows, summed up.
    """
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
    if (
        output is not None
        and as_path(output).resolve() == results.resolve()
        and any((results / name).is_file() for name in (TABLE, RATES))
    ):
        raise InputError(output, "it holds the cohort's own report, which would be replaced", "Choose another folder")


def _labels(path: Path, scan_id: str, cell: str) -> tuple[int, ...]:
    if (labels := parse_labels(cell)) is None:
        cause = f"the column 'doubtful' has {cell!r} for {scan_id}"
        raise InputError(path, cause, "Give label values, separated by spaces, or leave it empty")
    return labels


def _measure(path: Path, scan_id: str, heading: str, cell: str, is_rate: bool) -> float:
    """A cell of the table as a volume or a rate. A rate may be unknown, and anything else is refused."""
    if is_rate and is_blank(cell):
        return np.nan
    if (number := parse_number(cell)) is None or not (-100 if is_rate else 0) <= number < np.inf:
        cause = f"the column {heading!r} has {cell!r} for {scan_id}, not a {'rate' if is_rate else 'volume'}"
        raise InputError(path, cause, "Mend or remove that row")
    return number
