"""Mapping a collection, or a labelled cohort, by the similarities of its scans."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import cast

from ..._collection.catalogue import CATALOGUE
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import Remark
from ..._core.results import Table, column_names, with_remarks
from ..._files.cohorts.scan_lists import ScanInputs
from ..._files.disk.outputs import publish
from ..._files.disk.paths import PathLike, as_path
from ..._files.tables.delimited import write_table
from ..._methods.search.embedding import chart_cohort
from ..adding.add import add
from ..derived.search_index import SearchIndex, outgrown
from ..jobs.running import job
from ..results.corrections import is_results
from ..studies.cohort_table import check_apart
from .map_inputs import scans_of_results
from .map_report import color_groups, map_report
from .map_result import CohortMap, Duplicate, MappedScan

_FEW_SCANS = 8


def map_cohort(
    collection: PathLike,
    output: PathLike | None = None,
    *,
    color: str | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> CohortMap:
    """Place a collection's scans in a plane by shape, and find its outliers and its likely duplicates or rescans.

    Args:
        collection: The collection's folder, or the results that `segment` wrote for a cohort. The scans in their table
            are then indexed in a temporary folder, and must still be where they were.
        output: A folder for map.csv, duplicates.csv and report.html.
        color: A column of the collection or of the cohort's table, by which the report's map is coloured.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        Each scan's place, the outliers and the duplicates.

    Raises:
        InputError: If there are fewer than three scans, the column is lacking, or a cohort's scan is gone.

    Examples:
        >>> len(brainshape.map_cohort("collection", color="age").scans)
        8
    """
    folder = as_path(collection)
    with job(threads, progress, output) as bar:
        if is_results(folder) and not (folder / CATALOGUE).exists():
            check_apart(folder, output)
            result = _mapped_results(folder.absolute(), color, threads, bar)
        else:
            store = Store(folder)
            result = store.consistently(lambda: _mapped(store, color, bar))
    if output is None:
        return result
    return with_remarks(result, publish(output, "map", lambda staging: _write(result, color, staging)))


def _mapped_results(folder: Path, color: str | None, threads: int | None, progress: Progress) -> CohortMap:
    """Map a cohort as a collection of its scans would be mapped. Its results hold no index."""
    scans, notes = scans_of_results(folder)
    _check_mappable(folder, [scan.columns for scan in scans], color, "Label more scans with `brainshape segment`")
    with tempfile.TemporaryDirectory(prefix="brainshape-", ignore_cleanup_errors=True) as scratch:
        add(scratch, cast(ScanInputs, scans), threads=threads, progress=progress.part(0, 0.95).relay)
        return with_remarks(_mapped(Store(scratch), color, progress.part(0.95, 1)), notes)


def _mapped(store: Store, color: str | None, progress: Progress) -> CohortMap:
    """Compare every scan of the collection with every other, and make the map from their similarities."""
    records = list(store.catalogue.scans.values())
    _check_mappable(store.folder, [record.columns for record in records], color, "Add scans with `brainshape add`")
    chart = chart_cohort(SearchIndex(store, store.catalogue).compared(records, progress))
    scans = Table(
        MappedScan(
            record.id,
            float(chart.points[n, 0]),
            float(chart.points[n, 1]),
            records[chart.nearest[n]].id,
            float(chart.nearest_similarity[n]),
            float(chart.typicality[n]),
            bool(chart.typicality[n] < chart.outlier_below),
            record.columns,
        )
        for n, record in enumerate(records)
    )
    duplicates = (
        Duplicate(records[a].id, records[b].id, similarity, records[a].image == records[b].image)
        for a, b, similarity in chart.duplicates
    )
    warnings = outgrown(store)
    if len(records) < _FEW_SCANS:
        text = f"With only {len(records)} scans, the limits for outliers and duplicates are rough."
        warnings.append(Remark("few_scans", text))
    limits = chart.rank, chart.outlier_below, chart.duplicate_from
    return CohortMap(scans, Table(duplicates, Duplicate), Table(color_groups(scans, color)), *limits, tuple(warnings))


def _check_mappable(folder: Path, columns: Sequence[Mapping[str, str]], color: str | None, for_more: str) -> None:
    """Given each scan's columns, refuse fewer than three scans, or the lack of the column to colour by."""
    if len(columns) < 3:
        raise InputError(folder, f"a map needs 3 scans, and it has {len(columns)}", for_more)
    names = column_names(columns)
    if color is not None and color not in names:
        remedy = f"Choose one of: {', '.join(names)}" if names else "Add the scans from a table that has this column"
        raise InputError(folder, f"it has no column {color!r}", remedy)


def _write(result: CohortMap, color: str | None, folder: Path) -> None:
    """Write map.csv, duplicates.csv and report.html into the folder."""
    own = ["id", "x", "y", "nearest", "nearest_similarity", "typicality", "outlier"]
    extra = column_names(scan.columns for scan in result.scans)
    rows = ([*_cells(scan, own), *(scan.columns.get(name, "") for name in extra)] for scan in result.scans)
    write_table(folder / "map.csv", [*own, *(f"column_{name}" if name in own else name for name in extra)], rows)
    headings = ("first", "second", "similarity", "same_image")
    write_table(folder / "duplicates.csv", headings, (list(_cells(pair, headings)) for pair in result.duplicates))
    (folder / "report.html").write_text(map_report(result, color), encoding="utf-8")


def _cells(row: object, names: Sequence[str]) -> Iterator[object]:
    """These attributes of a row as the cells of a CSV file: flags as yes or no, and numbers to six decimals."""
    for value in (getattr(row, name) for name in names):
        if isinstance(value, bool):
            yield "yes" if value else "no"
        else:
            yield value if isinstance(value, str) else round(value, 6)
