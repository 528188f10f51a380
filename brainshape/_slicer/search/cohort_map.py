"""A collection's map as nodes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..nodes.geometry import Node, add_node
from ..nodes.tables import add_table, add_text


class CohortMap(NamedTuple):
    """A plot chart, two tables, and a text node with the report's HTML."""

    chart: Node
    outliers: Node
    duplicates: Node
    report: Node


def add_cohort_map(result: Mapping[str, Any], report: str, name: str, color: str | None) -> CohortMap:
    """From what `brainshape map` gives."""
    scans = {scan["id"]: scan for scan in result["scans"]}
    chart = add_node("vtkMRMLPlotChartNode", f"{name} map")
    chart.SetTitle(f"{name}, by {color}" if color else name)
    chart.SetXAxisTitle("First component")
    chart.SetYAxisTitle("Second component")
    chart.SetLegendVisibility(bool(color))
    # A series has one colour and takes a whole table.
    for group in result["groups"]:
        rows = [(id, float(scans[id]["x"]), float(scans[id]["y"])) for id in group["ids"]]
        series = add_node("vtkMRMLPlotSeriesNode", f"{name} series")
        series.SetName(group["name"])  # the legend shows it, so it must not gain a number
        series.SetAndObserveTableNodeID(add_table(("id", "x", "y"), rows, f"{name} map {group['name']}").GetID())
        series.SetPlotType(series.PlotTypeScatter)
        series.SetXColumnName("x")
        series.SetYColumnName("y")
        series.SetLabelColumnName("id")
        series.SetLineStyle(series.LineStyleNone)
        series.SetMarkerStyle(series.MarkerStyleSquare if group["square"] else series.MarkerStyleCircle)
        series.SetColor(*(channel / 255 for channel in group["color"]))
        chart.AddAndObservePlotSeriesNodeID(series.GetID())
    outliers = [(id, scans[id]["typicality"], scans[id]["nearest"]) for id in result["outliers"]]
    pairs = [(pair["first"], pair["second"], pair["similarity"]) for pair in result["duplicates"]]
    return CohortMap(
        chart,
        add_table(("outlier", "typicality", "nearest"), outliers, f"{name} outliers"),
        add_table(("scan", "likely duplicate or rescan", "similarity"), pairs, f"{name} duplicates"),
        add_text(report, f"{name} map report"),
    )
