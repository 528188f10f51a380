"""Scatter plots."""

from __future__ import annotations

from collections.abc import Sequence

from .geometry import Node, add_node
from .parts import own

_BLUE = (0.27, 0.47, 0.67)


def add_scatter(table: Node, x: str, y: str, color: Sequence[float] = _BLUE) -> Node:
    """Add a series that plots a table's column `y` against `x`, and labels each point by its `id`."""
    series = add_node("vtkMRMLPlotSeriesNode", f"{table.GetName()} series")
    series.SetAndObserveTableNodeID(table.GetID())
    series.SetPlotType(series.PlotTypeScatter)
    series.SetXColumnName(x)
    series.SetYColumnName(y)
    series.SetLabelColumnName("id")
    series.SetLineStyle(series.LineStyleNone)
    series.SetMarkerStyle(series.MarkerStyleCircle)
    series.SetColor(*color)
    return series


def add_chart(name: str, series: Sequence[Node], x_title: str, y_title: str) -> Node:
    chart = add_node("vtkMRMLPlotChartNode", name)
    for n, one in enumerate(series):
        chart.AddAndObservePlotSeriesNodeID(one.GetID())
        own(chart, **{f"Series{n}": one})
    chart.SetXAxisTitle(x_title)
    chart.SetYAxisTitle(y_title)
    chart.SetLegendVisibility(False)
    return chart
