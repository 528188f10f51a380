"""Each structure's percentile for a person's age, sex and head size, among the scans of a labelled cohort."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._core.errors import InputError
from ..._core.image import Label
from ..._core.remarks import NOTE, WARNING, Remark
from ..._core.results import Table, column_names, with_remarks
from ..._files.disk.paths import PathLike, file_digest
from ..._files.tables.text import parse_number
from ..._methods.fusion.volumes import LabelVolume
from ..._methods.statistics.linear_model import Prediction
from ..derived.names import digest
from ..derived.sums import covers_brain, is_doubtful, sums_of
from ..pipeline.finish import Labelled
from ..pipeline.provenance import Provenance
from ..pipeline.standing import CURVES, Curves, Standing
from ..results.volume_table import our_heading
from .cohort_table import VOLUME, CohortTable, check_apart, read_cohort
from .columns import group_key, plain_heading
from .selection import Question, people_of, unknown_cells

_FEWEST, _ENOUGH = 8, 50  # people
_ENOUGH_FOR_CURVE = 30
_LEAST_OF_A_SEX = 3
_NEARLY_ALL = 0.9
_MOST_LACKING = 0.2  # of the norms' scans may lack a head size
_HEADINGS = {"age": ("age", "ageyears", "ageatscan"), "sex": ("sex", "gender")}


class Person(NamedTuple):
    """Whom a scan is of, as far as that is known."""

    age: float | None = None
    sex: str | None = None


def _cells(scans: Mapping[str, Mapping[str, str]], what: str) -> dict[str, str]:
    """By id, the known cells of the column of ages or sexes."""
    heading = next((name for name in column_names(scans.values()) if plain_heading(name) in _HEADINGS[what]), "")
    cells = {scan_id: row.get(heading, "") for scan_id, row in scans.items()}
    unknown = unknown_cells(what, cells)
    return {scan_id: cell for scan_id, cell in cells.items() if scan_id not in unknown}


def person_in(columns: Mapping[str, str]) -> Person:
    """The person that a row of a table tells of."""
    age, sex = (_cells({"": columns}, what).get("") for what in _HEADINGS)
    return Person(parse_number(age or ""), sex)


@dataclass(frozen=True, eq=False)
class Norms:
    """A labelled cohort, with each of its scans' `years`, `sexes` and `heads_ml`. What is unknown is NaN or empty."""

    cohort: CohortTable
    years: np.ndarray
    sexes: np.ndarray
    heads_ml: np.ndarray
    remarks: tuple[Remark, ...]
    key: str

    def check_person(self, person: Person) -> None:
        """Refuse an age or a sex that these norms cannot allow for."""
        if person.age is not None and not 0 <= person.age < 130:
            raise InputError("age", f"it is {person.age:g}", "Give it in years")
        if person.age is not None and np.isfinite(self.years).sum() < _FEWEST:
            raise InputError(self.cohort.path, "too few of its scans have an age", "Give them a column age, in years")
        if person.sex is not None and group_key(person.sex) not in set(self.sexes) - {""}:
            known = " or ".join(sorted(set(self.sexes) - {""}))
            remedy = f"Give {known}, or leave it out" if known else "Give them a column sex, or leave it out"
            raise InputError(self.cohort.path, f"none of its scans has the sex {person.sex!r}", remedy)

    def of_contrast(self, contrast: str) -> np.ndarray:
        """Which of the scans have this contrast. Volumes of another would not compare, so there must be enough."""
        contrasts = [one or "unknown" for one in self.cohort.contrasts.values()]
        if (same := np.equal(contrasts, contrast)).sum() < _FEWEST:
            cause = (
                f"its scans are of the contrast {Counter(contrasts).most_common(1)[0][0]}, and this one of {contrast}"
            )
            raise InputError(self.cohort.path, cause, "Give norms of the same contrast")
        return same


def read_norms(results: PathLike, provenance: Provenance, output: PathLike | None) -> Norms:
    """Read a cohort as norms for the scans of a job, whose atlases must be the same."""
    cohort = read_cohort(results, Question())
    check_apart(cohort.path.parent, output)
    made = [record.provenance for record in cohort.records.values() if not record.outcome.source]
    again = "Label that cohort again, from this collection"
    if cohort.quantity != VOLUME or not made:
        raise InputError(cohort.path, "it is no cohort's volumes, with the folders that say how they were made", again)
    if any(one.atlases != provenance.atlases for one in made):
        raise InputError(cohort.path, "these norms were labelled from other atlases, so their volumes differ", again)
    if len(cohort.columns) < _FEWEST:
        raise InputError(cohort.path, f"its {len(cohort.columns)} sound scans are too few", f"Give {_ENOUGH} or more")
    remarks = []
    if any(replace(one, index=provenance.index).method != provenance.method for one in made):
        text = "The norms were labelled with other options or by another release, which may shift the percentiles."
        remarks.append(Remark("norms_differ", f"{text} {again}."))
    ages, sexes = (_cells(cohort.columns, what) for what in _HEADINGS)
    heading = our_heading(column_names(cohort.columns.values()), "intracranial_ml")
    numbers = [[parse_number(ages.get(i, "")), parse_number(row.get(heading, ""))] for i, row in cohort.columns.items()]
    years, heads_ml = np.array(numbers, float).T
    groups = np.array([group_key(sexes.get(scan_id, "")) for scan_id in cohort.columns])
    return Norms(
        cohort, years, groups, heads_ml, tuple(remarks), digest(file_digest(cohort.path), list(cohort.columns))
    )


def with_norms(labelled: Labelled, norms: Norms, person: Person) -> Labelled:
    """The scan with a percentile for each label and sum. The person's own scans among the norms are left out."""
    result, cohort = labelled.result, norms.cohort
    norms.check_person(person)
    terms = _Terms(norms, _others(norms, labelled), person, result.intracranial_ml)
    columns = {label: n for n, label in enumerate(cohort.names)}
    regions: dict[int | str, tuple[tuple[int, ...], float]] = {
        r.label: ((r.label,), r.volume_mm3) for r in result.volumes
    }
    others_mm3, others_doubtful = cohort.measures[terms.used], cohort.doubtful[terms.used]
    have = np.mean(others_mm3 > 0, axis=0) > _NEARLY_ALL
    missing = [label for label, n in columns.items() if have[n] and not regions.get(label, ((), 0))[1]]
    # What the person lacks still counts in the others' sums, or losing a structure would raise a percentile.
    names = {
        label: result.labels.table.get(label, Label(""))
        for label in sorted({*columns, *(r.label for r in result.volumes)})
    }
    sums = sums_of(names, covers_brain(result.remarks))
    regions |= {row.name: (tuple(sums.get(row.name, row.labels)), row.volume_mm3) for row in result.sums}
    percentiles, curves = {}, {}
    for region, (labels, mm3) in regions.items():
        own = [columns[label] for label in labels if label in columns]
        parts_mm3, doubtful = others_mm3[:, own], others_doubtful[:, own]
        sound = ~is_doubtful(doubtful, parts_mm3.mean(axis=0))
        matrix, values = terms.matrix[sound], parts_mm3.sum(axis=1)[sound]
        if len(values) < _FEWEST or not np.ptp(values) or np.linalg.matrix_rank(matrix) < matrix.shape[1]:
            continue
        prediction = Prediction(matrix, values, widens=terms.is_curved)
        percentiles[region] = round(prediction.percentile(terms.own, mm3), 2)
        if person.age is not None:
            ages = norms.years[terms.used][sound]
            years = np.linspace(min(ages.min(), person.age), max(ages.max(), person.age), 30)
            lines = np.array([prediction.curve(terms.at(years), percentile) for percentile in CURVES])
            curves[region] = Curves(years, lines, np.array([ages, prediction.adjusted(terms.at(ages))]))
    volumes = Table((replace(row, percentile=percentiles.get(row.label)) for row in result.volumes), LabelVolume)
    of_sums = {name: rank for name, rank in percentiles.items() if isinstance(name, str)}
    result = with_remarks(replace(result, volumes=volumes, _sum_percentiles=of_sums), [*norms.remarks, *terms.remarks])
    return labelled._replace(
        result=result, standing=Standing(terms.basis, person.age, curves, [*map(result.labels.name, missing)])
    )


def _others(norms: Norms, labelled: Labelled) -> np.ndarray:
    """Which of the norms' scans to use: the first of each other person, in this scan's contrast."""
    cohort, used = norms.cohort, norms.of_contrast(labelled.result.contrast)
    people = people_of(cohort.path, cohort.columns)
    images = [cohort.records[i].provenance.image if i in cohort.records else "" for i in cohort.columns]
    seen = {person for person, image in zip(people, images, strict=True) if image == labelled.provenance.image}
    for n in np.flatnonzero(used):
        used[n] = people[n] not in seen
        seen.add(people[n])
    return used


class _Terms:
    """The model's terms, of those that both the person and the norms have.

    Attributes:
        used: Which of the norms' scans have them all.
        matrix: [used scan, term]
        own: The person's. All but the constant are measured from the person, so that is its only term.
        is_curved: Whether there are enough people for a curve in age, and for a spread that changes with it.
        basis: Whom the person is compared with, in words.
    """

    def __init__(self, norms: Norms, used: np.ndarray, person: Person, head_ml: float | None) -> None:
        self._age, terms, self.remarks = person.age, dict[str, np.ndarray](), list[Remark]()
        if person.age is not None:
            terms["age"] = (norms.years - person.age) / 10
        if person.sex is not None:
            other = np.where(norms.sexes == "", np.nan, norms.sexes != group_key(person.sex))
            if min(np.sum(other[used] == 0), np.sum(other[used] == 1)) >= _LEAST_OF_A_SEX:
                terms["sex"] = other
        if head_ml and np.isnan(norms.heads_ml[used]).sum() <= _MOST_LACKING * used.sum():
            terms["head size"] = norms.heads_ml / head_ml - 1
        self.used = used & np.isfinite(np.sum([np.zeros(len(used)), *terms.values()], axis=0))
        if (count := int(self.used.sum())) < _FEWEST:
            raise InputError(norms.cohort.path, f"only {count} other people can be compared", f"Give {_ENOUGH} or more")
        terms = {name: values[self.used] for name, values in terms.items() if np.ptp(values[self.used]) > 0}
        ages = norms.years[self.used]
        self._powers = 0 if "age" not in terms else 2 if count >= _ENOUGH_FOR_CURVE and len(set(ages)) > 2 else 1
        self.is_curved = self._powers == 2
        self._others = len(others := [values for name, values in terms.items() if name != "age"])
        self.matrix = self.at(ages)
        self.matrix[:, self.matrix.shape[1] - self._others :] = np.reshape(others, (-1, count)).T
        self.own = np.eye(self.matrix.shape[1])[0]
        aged = f" aged {ages.min():.0f} to {ages.max():.0f}" if person.age is not None else ""
        told = {"age": f"an age of {person.age or 0:g}", "sex": f"the sex {person.sex}", "head size": "head size"}
        allowing = f", allowing for {_listed([told[name] for name in terms])}" if terms else ""
        self.basis = f"the {count} people{aged} of “{norms.cohort.path.absolute().parent.name}”{allowing}"
        if count < _ENOUGH:
            text = f"The norms have only {count} people, so the percentiles are rough. {_ENOUGH} or more are better."
            self.remarks.append(Remark("few_scans", text))
        if person.age is not None and not math.floor(ages.min()) <= person.age <= math.ceil(ages.max()):
            text = f"The age of {person.age:g} lies outside those of the norms, {ages.min():.0f} to {ages.max():.0f}."
            self.remarks.append(
                Remark("outside_norms", f"{text} The percentiles are extrapolated, and may be far off.")
            )
        if lacking := [name for name in told if name not in terms]:
            text = f"The percentiles do not allow for {_listed(lacking, 'or')}, which this scan or the norms lack."
            self.remarks.append(Remark("norms_unadjusted", text, NOTE if lacking == ["sex"] else WARNING))

    def at(self, years: np.ndarray) -> np.ndarray:
        """[age, term], for someone of the person's sex and head size at these ages."""
        decades = np.nan_to_num(years - (self._age or 0)) / 10
        return np.pad(np.vander(decades, self._powers + 1, increasing=True), [(0, 0), (0, self._others)])


def _listed(words: list[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, (", ".join(words[:-1]), words[-1])))
