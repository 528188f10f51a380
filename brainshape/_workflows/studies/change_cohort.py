"""Each structure's yearly rate of change, in every person of a cohort."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from urllib.parse import quote

import numpy as np

from ..._collection.cache import PairCache
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.image import content_key
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import CHECK, FAIL, Remark, of_not_passed, of_skipped, some_of, summed_up
from ..._core.results import Table, column_names, rounded, with_remarks
from ..._files.cohorts.scan_lists import ScanInputs, list_scans, one_or_more
from ..._files.disk.atomic import check_output_folder
from ..._files.disk.outputs import REPLACED, is_untouched, publish
from ..._files.disk.paths import PathLike, safe_names
from ..._files.tables.delimited import read_table, unescaped, write_table
from ..inputs.arguments import as_image
from ..inputs.choices import CONTRASTS
from ..inputs.options import LabellingOptions
from ..jobs.executors import executor
from ..jobs.failures import Failure, or_failure
from ..jobs.running import job
from ..pipeline.job import LabellingJob, started_job
from ..pipeline.provenance import Provenance
from ..reports import page
from ..results.cohort_folder import collection_names
from ..results.scan_record import read_record
from ..results.volume_table import RATES, rate_heading
from .change import measure_change, visits_provenance
from .change_report import change_methods
from .result import CohortChange, PersonChange, Rate
from .visit_lists import Person, people_in

_OURS = ("visits", "years", "qc", "contrast", "doubtful")
_OF_ONE_VISIT = ("subject", "session")


def change_cohort(
    collection: PathLike,
    inputs: ScanInputs,
    output: PathLike,
    *,
    contrast: str = CONTRASTS[0],
    scheduler: str | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> CohortChange:
    """Run `change` on each person of a cohort, and give yearly rates. A rerun measures only what is new or outdated.

    Args:
        collection: A folder made by `add`, with at least one labelled scan.
        inputs: A table, a BIDS folder or a folder of scans, as for `segment_cohort`. A table needs the column subject,
            and one of date, age, years, months and days.
        output: Gets a folder for each person, rates.csv and report.html. `compare` reads it.
        contrast: As for `segment`, for every visit.
        scheduler: The address of a Dask scheduler, whose workers see the scans and both folders at the same paths.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        A row for each person, and the reasons for any that were skipped.

    Raises:
        InputError: If no person has two visits whose times are known.

    Examples:
        >>> visits = [{"subject": "a", "image": "cohort/target.nii.gz", "id": f"a{n}", "years": n} for n in (0, 2)]
        >>> [(one.id, one.years) for one in brainshape.change_cohort("collection", visits, "rates").people]
        [('a', 2.0)]
    """
    options, path = LabellingOptions(contrast=contrast), Path(output).absolute()
    store = Store(Path(collection).absolute(), remember=True)
    store.atlases()
    listed = list_scans(inputs, absolute=True, strict=False)
    source = next((one for one in one_or_more(inputs) if isinstance(one, str | Path)), "the scans")
    people, skipped = people_in(source, listed)
    check_output_folder(path)
    folders = safe_names([one.id for one in people], [RATES, "report.html", REPLACED, *collection_names(path)])
    with (
        job(threads, progress) as bar,
        executor(scheduler, store.folder, bar, output=path) as execute,
        started_job(store, options, bar, PairCache(store.folder, writable=False)) as labelling,
    ):
        tasks = [_Task(labelling, person, path / folders[person.id]) for person in people]
        found = list(execute(partial(or_failure, _measured), tasks, bar.part(0, 0.99, "Measuring each person")))
    skipped |= {person.id: one.message for person, one in zip(people, found, strict=True) if isinstance(one, Failure)}
    if not (done := [one for one in found if isinstance(one, PersonChange)]):
        raise InputError(source, "no person's change could be measured", skipped[people[0].id].removesuffix("."))
    remarks = [*(note for scan in listed for note in scan.notes), *labelling.closing_remarks()]
    remarks += of_skipped(skipped)
    if rough := [one.id for one in people if one.rough]:
        text = f"The visits of {some_of(rough)} were timed by ages in whole years. If those are rounded, give dates."
        remarks.append(Remark("rough_times", text))
    remarks += of_not_passed({one.id: one.qc for one in done}, "people")
    result = CohortChange(Table(done), skipped, ())
    result = with_remarks(result, [*remarks, *summed_up({one.id: one.remarks for one in done})])
    return with_remarks(result, publish(path, "change cohort", partial(_write, result, labelling.provenance)))


@dataclass(frozen=True)
class _Task:
    job: LabellingJob
    person: Person
    folder: Path


def _measured(task: _Task, progress: Progress) -> PersonChange:
    """Fill a person's folder unless it is current, and read their rates from it."""
    person, images = task.person, [as_image(visit.image) for visit in task.person.visits]
    wanted, record = visits_provenance(task.job, [content_key(one) for one in images]), read_record(task.folder)
    more: list[Remark] = []
    if not (record and record.provenance == wanted and is_untouched(task.folder, "change")):
        more = [
            one for one in measure_change(task.job, images, task.folder, progress).remarks if one.code == "files_kept"
        ]
    record, table = read_record(task.folder), read_table(task.folder / "change.csv", {"name": ("name",)}, ["name"])
    assert record and table
    rates, doubtful = [], record.outcome.doubtful
    for label, name, _, *mm3 in (row.cells for row in table.rows):
        slope = np.polyfit(person.years, np.log(np.maximum(np.array(mm3, float), 1e-6)), 1)[0]
        unsure = int(label) in doubtful if label else unescaped(name) in record.doubtful_sums
        rates.append(Rate(int(label) if label else None, unescaped(name), 100 * math.expm1(min(slope, 10)), unsure))
    columns = {name: cell for name, cell in person.visits[0].columns.items() if name.casefold() not in _OF_ONE_VISIT}
    visits = tuple(visit.id for visit in person.visits)
    found = PersonChange(person.id, task.folder.name, columns, visits, person.years[-1], Table(rates))
    return with_remarks(replace(found, contrast=record.outcome.contrast), [*record.outcome.remarks, *more])


def _write(result: CohortChange, provenance: Provenance, folder: Path) -> None:
    """Write the table of rates, and a page that leads to each person's report."""
    own = column_names(one.columns for one in result.people)
    rates = [_cells(one.rates) for one in result.people]
    regions, taken = column_names(rates), {name.casefold() for name in own}
    rows = [
        [
            one.id,
            *(one.columns.get(name, "") for name in own),
            *(cells.get(region) for region in regions),
            *(len(one.visits), round(one.years, 3), one.qc, one.contrast),
            " ".join(str(rate.label) for rate in one.rates if rate.doubtful and rate.label is not None),
        ]
        for one, cells in zip(result.people, rates, strict=True)
    ]
    write_table(folder / RATES, ["id", *own, *regions, *(f"brainshape_{n}" if n in taken else n for n in _OURS)], rows)
    (folder / "report.html").write_text(_report(result, provenance), encoding="utf-8")


def _cells(rates: Sequence[Rate]) -> Mapping[str, float | None]:
    """A sum has no value to list among the doubtful, so its cell is left empty then."""
    known = {one: None if one.doubtful and one.label is None else rounded(one.percent_a_year, 3) for one in rates}
    return {rate_heading(one.name, one.label): cell for one, cell in known.items()}


def _report(result: CohortChange, provenance: Provenance) -> str:
    rows = [
        (
            page.link(f"{quote(one.folder, errors='replace')}/report.html", one.id),
            *(one.qc, len(one.visits), f"{one.years:.1f}", " ".join(one.warnings)),
        )
        for one in sorted(result.people, key=lambda one: (one.qc != FAIL, one.qc != CHECK))
    ]
    return page.page(
        "Change across a cohort",
        f"Each person's yearly rates are in {RATES}",
        page.warnings(result.warnings),
        page.headline_figures([("People", len(result.people)), ("Skipped", len(result.skipped))]),
        page.section("People, worst first", page.table(("Person", "Verdict", "Visits", "Years", "Warnings"), rows)),
        change_methods(provenance),
    )
