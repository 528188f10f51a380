"""Which structures' volumes depend on a column, and who is unusual."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.errors import InputError
from ..._core.image import Image, LabelMap
from ..._core.progress import ProgressCallback
from ..._core.remarks import NOTE, WARNING, Remark, some_of
from ..._core.results import Table, with_remarks
from ..._files.disk.outputs import publish
from ..._files.disk.paths import PathLike
from ..._files.images.formats import read_labels, write_volume
from ..._files.tables.delimited import write_table
from ..._methods.statistics.linear_model import Design, Fit, false_discovery, fit_linear
from ..jobs.running import job
from .cohort_table import RATE, CohortTable, Quantity, check_apart, read_cohort, summed, with_means
from .comparison_report import comparison_files, effects_suffix
from .mixtures import mixture_remarks
from .question import Model, model_of
from .result import Comparison, RegionEffect, ZScore
from .selection import Question, question


def compare(
    results: PathLike,
    output: PathLike | None = None,
    *,
    test: str,
    adjust: str | Sequence[str] = (),
    where: str | Sequence[str] = (),
    subject: str | None = None,
    map: str | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Comparison:
    """Fit a linear model of each structure's volume, over the scans of a cohort that did not fail quality control.

    A scan in which a structure is doubtful is left out for that structure alone. One that lacks a cell of the
    model is left out and named. The test allows for several scans of a person, and for groups of unequal spread.

    Args:
        results: The folder that `segment_cohort`, `propagate` or `change_cohort` wrote. You may add columns there.
        output: Another folder, for regions.csv, z_scores.csv, report.html, its figures, and effects.nii.gz.
        test: The column whose effect is wanted: numbers such as ages, or the names of groups.
        adjust: Further columns to allow for, such as "sex" and "intracranial_ml".
        where: Conditions that pick the scans, as for `search`, such as "age>=60".
        subject: The column that tells which scans are of one person. The default is subject or participant_id.
        map: The name of a map that the cohort was given. Its means are then tested, in place of the volumes.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The effect in each label and each sum of labels, and each scan's z-scores.

    Raises:
        InputError: If a column is missing, constant or confounded, or the scans are too few.

    Examples:
        >>> scans = [{"image": f"cohort/atlas{n}.nii.gz", "age": 20 + n * n} for n in range(1, 5)]
        >>> _ = brainshape.segment_cohort("collection", scans, "results", k=1, quality="fast")
        >>> "Whole brain (all labels)" in [region.name for region in brainshape.compare("results", test="age").regions]
        True
    """
    cohort = read_cohort(results, asked := question(test, adjust, where, subject))
    cohort = cohort if map is None else with_means(cohort, map)
    model = model_of(cohort.path, cohort.columns, asked)
    check_apart(cohort.path.parent, output)
    with job(threads, progress, output) as bar:
        bar.part(0, 0.5, "Fitting the model")
        regions, measures, remarks = _regions(cohort, model.design)
        fit = fit_linear(model.design, measures)
        effects = _effects(regions, model, fit, measures, cohort.quantity)
        scores = (
            ZScore(scan_id, label, name, z)
            for scan_id, row in zip(cohort.columns, fit.z.tolist(), strict=True)
            for (label, name), z in zip(regions, row, strict=True)
        )
        result = Comparison(effects, Table(scores), cohort.left_out, (), ())
        mixtures = mixture_remarks(model, cohort.contrasts, cohort.label_files)
        result = with_remarks(result, [*cohort.remarks, *model.warnings, *mixtures, *remarks])
        if output is None:
            return result
        bar.part(0.5, 1, "Writing the report")
        return with_remarks(
            result, publish(output, "compare", lambda folder: _write(result, cohort, model, fit, folder))
        )


def plotted(results: PathLike, test: str, adjust: Sequence[str]) -> dict[str, Any]:
    """What `compare`'s report draws: each scan's tested value and [region][scan] adjusted volumes, on which labels."""
    cohort = read_cohort(results, asked := Question(test, adjust))
    model = model_of(cohort.path, cohort.columns, asked)
    fit = fit_linear(model.design, _regions(cohort, model.design)[1])
    labels = _typical_labels(cohort, fit)
    mm3 = [[None if math.isnan(one) else one for one in row] for row in fit.adjusted.T.tolist()]
    scans = {"ids": list(cohort.columns), "values": model.tested.values.tolist(), "mm3": mm3}
    return scans | {"column": model.tested.name, "groups": model.tested.groups, "labels": labels and labels.source}


def _regions(cohort: CohortTable, design: Design) -> tuple[list[tuple[int | None, str]], np.ndarray, list[Remark]]:
    """The label and name of each region that a linear model suits, their [scan, region] values, and remarks.

    A doubtful value is NaN.
    """
    found = dict(zip(cohort.regions, np.where(cohort.doubtful, np.nan, cohort.measures).T, strict=True))
    found |= {region: np.where(doubtful, np.nan, mm3) for region, mm3, doubtful in summed(cohort)}
    known = {region: mm3[~np.isnan(mm3)] for region, mm3 in found.items() if design.among(~np.isnan(mm3))}
    if not (kept := {region: found[region] for region, v in known.items() if np.ptp(v) > 0 and np.mean(v != 0) >= 0.5}):
        if not known:
            raise InputError(cohort.path, "every structure is doubtful in too many scans", "Read its report for why")
        cause = f"no structure's {cohort.quantity.name} differs between its scans"
        raise InputError(cohort.path, cause, "Give several people's scans")
    remarks = []
    if count := np.count_nonzero(cohort.doubtful):
        ids = np.compress(cohort.doubtful.any(axis=1), list(cohort.columns)).tolist()
        text = f"{count} doubtful values were left out, in {len(ids)} of {len(cohort.columns)} scans: {some_of(ids)}."
        labels = [n for (n, _), own in zip(cohort.regions, cohort.doubtful.T, strict=True) if n and own.any()]
        remarks.append(Remark("doubtful_left_out", text, WARNING, labels))
    # A constant sum is not worth a word, since its labels are named.
    if others := [one[1] for one in found if one not in kept and (one[0] is not None or one not in known)]:
        text = f"These are constant, or absent or doubtful in too many scans, and were not tested: {some_of(others)}."
        remarks.append(Remark("not_tested", text, NOTE))
    return list(kept), np.transpose(list(kept.values())), remarks


def _effects(
    regions: list[tuple[int | None, str]], model: Model, fit: Fit, measures: np.ndarray, quantity: Quantity
) -> Table[RegionEffect]:
    """A row for each region, and for each group but the reference if groups were tested."""
    sizes, doubts = np.nanmean(np.abs(measures), axis=0), np.isnan(measures).sum(axis=0).tolist()
    percents = fit.effect if quantity == RATE else 100 * fit.effect / sizes
    numbers = np.stack([fit.effect, fit.low, fit.high, fit.p, false_discovery(fit.p), percents], 2)
    groups: Sequence[str | None] = model.tested.groups[1:] or [None]
    return Table(
        RegionEffect(label, name, effect, low, high, p, q, percent, group, group and model.tested.groups[0], count)
        for group, rows in zip(groups, numbers.tolist(), strict=True)
        for (label, name), (effect, low, high, p, q, percent), count in zip(regions, rows, doubts, strict=True)
    )


def _write(result: Comparison, cohort: CohortTable, model: Model, fit: Fit, folder: Path) -> None:
    write_table(folder / "regions.csv", [field.name for field in fields(RegionEffect)], map(astuple, result.regions))
    headings = [r.name if r.label is None else f"{r.name} [{r.label}]" for r in result.regions[: fit.z.shape[1]]]
    rows = ([scan_id, *row] for scan_id, row in zip(cohort.columns, fit.z.round(3).tolist(), strict=True))
    write_table(folder / "z_scores.csv", ["id", *headings], rows)
    labels = _typical_labels(cohort, fit)
    for name, content in comparison_files(result, cohort, model, fit, labels).items():
        (folder / name).write_bytes(content)
    if labels is None:
        return
    for n in range(len(model.tested.units)):
        own = result.regions[n * len(headings) :][: len(headings)]
        write_volume(_painted(labels, own), folder / f"effects{effects_suffix(n, model)}.nii.gz")


def _painted(labels: LabelMap, regions: Sequence[RegionEffect]) -> Image:
    """An image of each label's effect in percent, whether or not it is a finding. It is 0 elsewhere."""
    percents = {one.label: one.percent for one in regions}
    values = np.unique(labels.voxels)
    table = np.array([percents.get(value, 0) for value in values.tolist()], np.float32)
    return Image(table[np.searchsorted(values, labels.voxels)], labels.grid)


def _typical_labels(cohort: CohortTable, fit: Fit) -> LabelMap | None:
    """The labels of the scan whose volumes lie nearest to the model's, on which the effects are drawn."""
    files = list(cohort.label_files.values())
    for n in np.argsort(np.square(np.nan_to_num(fit.z, nan=3)).mean(axis=1)):
        with suppress(InputError):  # the table may have been copied without the scans' folders
            return read_labels(files[n])
    return None
