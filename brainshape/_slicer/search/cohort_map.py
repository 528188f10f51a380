"""A collection's map as nodes."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from slicer.i18n import tr as _

from ..nodes.charts import add_chart, add_scatter
from ..nodes.geometry import Node
from ..nodes.parts import own
from ..nodes.tables import add_report, add_table


class CohortMap(NamedTuple):
    """A plot chart, two tables, and a text node with the report's HTML."""

    chart: Node
    outliers: Node
    duplicates: Node
    report: Node


def add_cohort_map(result: Mapping[str, Any], folder: Path, name: str, color: str | None) -> CohortMap:
    """Make the nodes from the JSON of `brainshape map`, and the report that it wrote into `folder`."""
    scans = {scan["id"]: scan for scan in result["scans"]}
    series = []
    # A series has one color and takes a whole table.
    for group in result["groups"]:
        rows = [(id, float(scans[id]["x"]), float(scans[id]["y"])) for id in group["ids"]]
        table = add_table(("id", "x", "y"), rows, f"{name} map {group['name']}")
        one = own(add_scatter(table, "x", "y", [channel / 255 for channel in group["color"]]), Points=table)
        one.SetName(group["name"])  # the legend shows it, so it must not gain a number
        one.SetMarkerStyle(one.MarkerStyleSquare if group["square"] else one.MarkerStyleCircle)
        series.append(one)
    chart = add_chart(f"{name} map", series, _("First component"), _("Second component"))
    chart.SetTitle(_("{name}, by {column}").format(name=name, column=color) if color else name)
    chart.SetLegendVisibility(bool(color))
    outliers = [(id, scans[id]["typicality"], scans[id]["nearest"]) for id in result["outliers"]]
    pairs = [(pair["first"], pair["second"], pair["similarity"]) for pair in result["duplicates"]]
    return CohortMap(
        chart,
        add_table(("outlier", "typicality", "nearest"), outliers, f"{name} outliers"),
        add_table(("scan", "likely duplicate or rescan", "similarity"), pairs, f"{name} duplicates"),
        add_report(folder, f"{name} map"),
    )
