"""The jobs on landmarks alone: warps between two lists, and distances in a population."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import NamedTuple

from slicer.i18n import tr as _

import brainshape

from ..._core.errors import InputError
from ..._files.disk.paths import PathLike
from ..._files.transforms.other_programs import read_itk_transform
from ..nodes.charts import add_chart, add_scatter
from ..nodes.geometry import Node, lies_under
from ..nodes.markups import add_landmarks, check_points
from ..nodes.outputs import Output
from ..nodes.parts import part_of
from ..nodes.surfaces import add_surface
from ..nodes.tables import add_report, add_table
from ..panels.logic import Logic
from ..panels.stored_scans import absolute
from ..runtime.commands import Command
from ..runtime.jobs import Job, Steps, job_method, points_file
from .scene import store_warp

_P = "BrainShape.P"


class Population(NamedTuple):
    """A table of the shapes, the farthest first; a chart of its two distances; the mean shape; the report's text."""

    table: Node
    chart: Node
    mean: Node
    report: Node
    warnings: list[str]

    # These are no fields, so that scripts can go on unpacking five.
    @property
    def surface(self) -> Node:
        """For a label, a model of the mean surface, colored by any effect that was tested. Otherwise None."""
        return part_of(self.table, "Surface")

    @property
    def p(self) -> float | None:
        """The p value of the test, if there was one."""
        return float(text) if (text := self.table.GetAttribute(_P)) else None


def check_lists(source: Node, target: Node, transform: Node | None) -> None:
    """Refuse a point list that is empty, or that lies under the transform which it is to define."""
    for points in (source, target):
        check_points(points)
        if lies_under(points, transform):
            raise InputError(
                points.GetName(), _("it lies under the warp that it defines"), _("Put a copy there instead")
            )


class WarpLogic(Logic):
    @job_method
    def warp(
        self,
        job: Job,
        source: Node,
        target: Node,
        *,
        kernel: str | None = None,
        ballRas: Sequence[float] | None = None,
        planar: bool = False,
        align: str = "none",
        inexactMm: float = 0.0,
        time: float = 1.0,
        preview: bool = False,
        into: Node = None,
    ) -> Steps:
        """Run `brainshape warp`, and return a `Warp`. `into` is a transform node to update in place of a new one."""
        check_lists(source, target, into)
        files, output = [points_file(job, points) for points in (source, target)], job.folder / "output"
        options: list[object] = ["--align", align, *["--2d"] * planar, *["--preview"] * preview]
        if kernel:
            options += ["--kernel", kernel]
        if ballRas is not None:
            right, anterior, superior, radius_mm = ballRas
            options += ["--ball", *(f"{mm:.6f}" for mm in (-right, -anterior, superior, radius_mm))]
        if inexactMm:
            options += ["--inexact", inexactMm]
        if time != 1:
            options += ["--time", time]
        result = yield Command("warp", *files, "-o", output, *options)
        transform, warnings = read_itk_transform(output / "transform.h5", ".h5"), job.warnings
        lists = source, target
        return store_warp(into, transform, result, lists, planar=planar, time=time, preview=preview, warnings=warnings)

    @job_method
    def shapes(
        self,
        job: Job,
        shapes: PathLike | Sequence[Node],
        *,
        label: int | str | None = None,
        into: Node = None,
        test: str | None = None,
    ) -> Steps:
        """Run `brainshape shapes` on point lists, a folder of them, or a label. Returns a `Population`.

        `test` is a column of the collection or the study whose effect on the shape is wanted.
        """
        table_output = Output(into, "vtkMRMLTableNode")
        if isinstance(shapes, str | os.PathLike):
            inputs, name = [absolute(shapes)], absolute(shapes).name
        else:
            inputs, name = [points_file(job, points) for points in shapes], "Shapes"
        output = job.folder / "output"
        result = yield Command(
            "shapes",
            *inputs,
            "-o",
            output,
            *(f"--{option}={value}" for option, value in (("label", label), ("test", test)) if value is not None),
        )
        legal = {True: "yes", False: "no", None: ""}
        rows = [(one["id"], one["geodesic"], one["mahalanobis"], legal[one["legal"]]) for one in result["shapes"]]
        rows.sort(key=lambda row: -math.inf if row[1] is None else -row[1])
        titles = _("Shape"), _("Warp distance"), _("Statistical distance"), _("Typical")
        table = add_table(("id", "geodesic", "mahalanobis", "legal"), rows, f"{name} distances", titles)
        series = add_scatter(table, "mahalanobis", "geodesic")
        chart = add_chart(f"{name} distances chart", [series], titles[2], titles[1])
        mean = add_landmarks(brainshape.read_landmarks(output / "mean.mrk.json"), f"{name} mean")
        report = add_report(output, name)
        surface = None if label is None else add_surface(output / "mean.vtk", f"{name} mean surface")
        mean.SetDisplayVisibility(surface is None)  # its hundreds of points would hide the surface
        table.SetAttribute(_P, str(result["test"]["p"]) if test else "")
        table = table_output.deliver(table, Chart=chart, Mean=mean, Report=report, Surface=surface)
        series.SetAndObserveTableNodeID(table.GetID())
        return Population(table, chart, mean, report, job.warnings)
