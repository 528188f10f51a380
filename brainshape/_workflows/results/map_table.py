"""A cohort's table of one map's mean in each structure."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..._core.image import Label
from ..._core.results import column_names
from ..._files.disk.paths import safe_name
from ..._files.tables.delimited import write_table
from ..._methods.fusion.volumes import LabelVolume
from ..derived.sums import covers_brain, sums_of
from ..pipeline.result import ScanOutcome

MEANS = "_means.csv"
MEAN_HEADING = re.compile(r"(.*?)\s*(?:\[(-?\d+)\])?\s*\(mean\)", re.DOTALL | re.IGNORECASE)
_LEAST_COVERED = 0.5  # the mean of a smaller part would not compare with other scans'


def means_file(name: str) -> str:
    return safe_name(name) + MEANS


def write_means(folder: Path, scans: Sequence[ScanOutcome], table: Mapping[int, Label]) -> None:
    """For each map, write a row for each scan: its own columns, the mean in each label and sum, and its verdict."""
    names = {row.label: table.get(row.label, Label(row.name)) for scan in scans for row in scan.volumes}
    names = dict(sorted(names.items()))
    whole_brain = any(covers_brain(scan.remarks) for scan in scans)
    regions = {f"{label.name} [{value}]": [value] for value, label in names.items()} | sums_of(names, whole_brain)
    own = column_names(scan.columns for scan in scans)
    qc = "brainshape_qc" if "qc" in map(str.casefold, own) else "qc"
    for name in column_names(row.maps for scan in scans for row in scan.volumes[:1]):
        rows = []
        for scan in scans:
            by_label = {row.label: row for row in scan.volumes if name in row.maps}
            means = (_mean(name, [by_label[n] for n in labels if n in by_label]) for labels in regions.values())
            rows.append([scan.id, *(scan.columns.get(column, "") for column in own), *means, scan.qc])
        write_table(folder / means_file(name), ["id", *own, *(f"{region} (mean)" for region in regions), qc], rows)


def _mean(name: str, rows: Sequence[LabelVolume]) -> str:
    """The cell for a map's mean over these labels together."""
    covered_mm3 = [row.volume_mm3 * row.maps[name].covered for row in rows]
    if not any(covered_mm3) or sum(covered_mm3) < _LEAST_COVERED * sum(row.volume_mm3 for row in rows):
        return ""
    total = sum(mm3 * (row.maps[name].mean or 0) for mm3, row in zip(covered_mm3, rows, strict=True))
    return f"{total / sum(covered_mm3):.7g}"
