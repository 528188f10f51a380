"""The jobs that ask a question of a study's volumes, or of one person's visits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from slicer.i18n import tr as _

import brainshape

from ..._core.results import column_names
from ..._files.cohorts.scan_lists import one_or_more
from ..._files.disk.paths import PathLike
from ..._workflows.inputs.choices import CONTRASTS
from ..._workflows.inputs.options import LabellingOptions
from ..nodes.geometry import Node
from ..nodes.outputs import Output
from ..nodes.parts import part_of
from ..nodes.quality import set_quality
from ..nodes.tables import add_report, add_table
from ..nodes.volumes import add_image, image_from_node
from ..panels.logic import Example, Logic
from ..panels.stored_scans import absolute, catalogue_of
from ..runtime.commands import Command, thread_words
from ..runtime.jobs import Job, Steps, job_method
from .comparisons import add_comparison, add_outlines, add_percent_map

_LEAST_CHANGE_SHOWN = 5.0  # percent, so that noise does not look alarming


class Comparison(NamedTuple):
    """A table of effects, a chart of the strongest, a map of the findings (None without label files), the report."""

    table: Node
    chart: Node
    effects: Node | None
    report: Node
    warnings: list[str]


class Change(NamedTuple):
    """A table, the verdict, the visits' mean with its labels and its map of change in percent, and the report."""

    table: Node
    qc: str
    halfway: Node
    segmentation: Node
    percent: Node
    report: Node
    warnings: list[str]


class ExampleStudy(NamedTuple):
    """The `Example`, a table of eight more brains with age and sex, and a later visit of the example's scan."""

    example: Example
    table: Path
    later: Node


class StudyLogic(Logic):
    @job_method
    def loadStudy(self, job: Job) -> Steps:
        """Generate an `ExampleStudy`, unless it is there already."""
        example = yield from self.exampleSteps()
        folder = example.cohort.with_name("study")
        if not (folder / "study.csv").is_file():
            yield Command("panel", "study", folder)
        later = add_image(brainshape.read_image(folder / "later.nii.gz"), "GeneratedLaterVisit")
        return ExampleStudy(example, folder / "study.csv", later)

    @job_method
    def compare(
        self, job: Job, results: PathLike, test: str, adjust: str | Sequence[str] = (), *, into: Node | None = None
    ) -> Steps:
        """Run `brainshape compare` on a study's results folder. Returns a `Comparison`. `into` is a table to fill."""
        result, folder, output = Output(into, "vtkMRMLTableNode"), absolute(results), job.folder / "output"
        options = [f"--test={test}", *(f"--adjust={name}" for name in one_or_more(adjust))]
        regions = (yield Command("compare", folder, "-o", output, *options, span=(0, 0.8)))["regions"]
        plots = yield Command("panel", "plots", folder, *options, span=(0.8, 1))
        name = f"{folder.name} by {plots['column']}"
        report = add_report(output, name)
        table = result.deliver(add_comparison(regions, plots, name), Report=report)
        return Comparison(table, part_of(table, "Chart"), part_of(table, "Map0"), report, job.warnings)

    @job_method
    def change(
        self,
        job: Job,
        visits: Sequence[Node],
        collection: PathLike,
        *,
        contrast: str = CONTRASTS[0],
        into: Node = None,
        threads: int | None = None,
    ) -> Steps:
        """Run `brainshape change` on one person's volumes, the earliest first. Returns a `Change`."""
        result, output = Output(into, "vtkMRMLTableNode", *visits), job.folder / "output"
        files = [job.file(image_from_node(visit)) for visit in visits]
        words = [*LabellingOptions(contrast=contrast).as_flags(), *thread_words(threads)]
        found = yield Command("change", absolute(collection), *files, "-o", output, *words)
        name = f"{visits[0].GetName()} to {visits[-1].GetName()}"
        labels = replace(brainshape.read_labels(output / "labels.nii.gz"), table=catalogue_of(collection).label_names)
        percent = brainshape.read_image(output / "change.nii.gz").voxels
        limit = max(float(np.percentile(np.abs(percent[labels.voxels != 0]), 99)), _LEAST_CHANGE_SHOWN)
        parts = {
            "Halfway": add_image(brainshape.read_image(output / "halfway.nii.gz"), f"{name} halfway"),
            "Labels": add_outlines(labels, f"{name} structures"),
            "Map": add_percent_map(percent, labels, f"{name} change map", _("Change (%)"), limit),
            "Report": add_report(output, name),
        }
        regions = [*found["sums"][:1], *sorted(found["regions"], key=lambda one: one["label"]), *found["sums"][1:]]
        rows = [(one["label"] or 0, one["name"], one["change_percent"], *one["volumes_mm3"]) for one in regions]
        numbers = range(1, len(visits) + 1)
        header = "label", "name", "change_percent", *(f"visit{n}_mm3" for n in numbers)
        titles = _("Label"), _("Structure"), _("Change (%)"), *(_("Visit {n} (mm³)").format(n=n) for n in numbers)
        table = result.deliver(set_quality(add_table(header, rows, f"{name} change", titles), found), **parts)
        return Change(
            table, found["qc"], parts["Halfway"], parts["Labels"], parts["Map"], parts["Report"], job.warnings
        )

    @job_method
    def changeCohort(
        self,
        job: Job,
        collection: PathLike,
        visits: PathLike,
        output: PathLike,
        *,
        contrast: str = CONTRASTS[0],
        into: Node = None,
        threads: int | None = None,
    ) -> Steps:
        """Run `brainshape change` on a study's folder or table. Returns a table of each person's percent a year."""
        result, words = (
            Output(into, "vtkMRMLTableNode"),
            [*LabellingOptions(contrast=contrast).as_flags(), *thread_words(threads)],
        )
        people = (yield Command("change", absolute(collection), absolute(visits), "-o", absolute(output), *words))[
            "people"
        ]
        rates = [
            {one["name"]: None if one["doubtful"] else one["percent_a_year"] for one in own["rates"]} for own in people
        ]
        names = column_names(rates)
        rows = [[one["id"], one["qc"], *map(own.get, names)] for one, own in zip(people, rates, strict=True)]
        titles = _("Person"), _("Quality check"), *(_("{name} (% a year)").format(name=name) for name in names)
        return result.deliver(add_table(("id", "qc", *names), rows, f"{absolute(output).name} rates", titles))
