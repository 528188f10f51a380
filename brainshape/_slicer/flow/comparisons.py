"""What `compare` found, as a table that owns a plot and the effects on a brain."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from slicer.i18n import tr as _

import brainshape

from ..._core.image import Image, Label, LabelMap
from ..nodes.charts import add_chart, add_scatter
from ..nodes.color_maps import DIVERGING, add_map, show_only_between
from ..nodes.geometry import Node
from ..nodes.parts import own, part_of
from ..nodes.segmentations import add_segmentation
from ..nodes.tables import add_table, fill_table, records_of, table_from_node

FINDING = 0.05
_TESTED = "BrainShape.Tested"
_COLUMNS = ("name", "group", "percent", "q", "effect", "low", "high", "p", "label", "region")


def add_comparison(regions: Sequence[Mapping[str, Any]], plots: Mapping[str, Any], name: str) -> Node:
    """Make a table of the effects, the lowest p first, that owns a chart, the structures' outlines and their maps.

    `regions` and `plots` are the JSON of `compare` and of `panel plots`. In the table, `region` is the index of the
    row's structure among the plotted ones, and a sum of labels has the label 0.
    """
    count = len(plots["mm3"])
    filled: list[dict[str, Any]] = [
        {**one, "group": one["group"] or "", "label": one["label"] or 0, "region": n % count}
        for n, one in enumerate(regions)
    ]
    rows = [[one[column] for column in _COLUMNS] for one in sorted(filled, key=lambda one: one["p"])]
    titles = _("Structure"), _("Group"), _("Effect (%)"), "q", _("Effect (mm³)"), _("95% from"), _("95% to"), "p"
    table = own(add_table(_COLUMNS, rows, name, titles), Chart=_add_plot(plots, filled[:count], name))
    if plots["labels"]:
        labels = brainshape.read_labels(plots["labels"])
        names = {one["label"]: Label(one["name"], (90, 90, 90)) for one in filled if one["label"]}
        own(table, Labels=add_outlines(replace(labels, table=names), f"{name} structures"))
        for n, group in enumerate(plots["groups"][1:] or [""]):
            found = {one["label"]: one["percent"] for one in filled[n * count :][:count] if one["q"] < FINDING}
            words = _("% against {group}") if group else _("% per unit of {column}")
            title = words.format(group=group and plots["groups"][0], column=plots["column"])
            own(table, **{f"Map{n}": _add_effects(labels, found, f"{name} {group or 'map'}", title)})
    table.SetAttribute(_TESTED, json.dumps([plots["column"], *plots["groups"]]))
    plot_row(table, 0)
    return table


def comparison_rows(table: Node | None) -> list[dict[str, Any]]:
    return records_of(table, *_COLUMNS)


def tested_in(table: Node | None) -> tuple[str, list[str]]:
    """Return the column that a comparison tested, and its groups, of which the first is the reference."""
    column, *groups = json.loads((table and table.GetAttribute(_TESTED)) or '[""]')
    return column, groups


def map_of_row(table: Node, row: int) -> Node | None:
    """Return the map of effects for the group that this row compares with the reference."""
    group = comparison_rows(table)[row]["group"]
    return part_of(table, f"Map{tested_in(table)[1].index(group) - 1 if group else 0}")


def plot_row(table: Node, row: int) -> Node | None:
    """Make the table's chart show one row's structure. Returns the chart, or None if a part of it was deleted."""
    chart, found = part_of(table, "Chart"), comparison_rows(table)[row]
    dots, line = part_of(chart, "Series0"), part_of(chart, "Series1")
    if not (chart and dots and line and (points := dots.GetTableNode()) and (ends := line.GetTableNode())):
        return None
    if ends.GetNumberOfColumns() < points.GetNumberOfColumns():
        # An earlier release loaded this table without its empty ids, so one column to the left, and saved it again.
        rows = [[_("Model"), *map(float, row)] for row in table_from_node(ends)[1]]
        fill_table(ends, table_from_node(points)[0], rows)
    for series, source in ((dots, points), (line, ends)):
        series.SetYColumnName(source.GetColumnName(found["region"] + 2))
    # A plot view keeps its axes when only a column changes.
    mm3 = np.array([row[found["region"] + 2] for source in (points, ends) for row in table_from_node(source)[1]], float)
    margin = 0.1 * (np.nanmax(mm3) - np.nanmin(mm3)) or 1.0
    chart.SetYAxisRangeAuto(False)
    chart.SetYAxisRange(np.nanmin(mm3) - margin, np.nanmax(mm3) + margin)
    chart.SetTitle(f"{found['name']}: {found['percent']:+.2g}%, q = {found['q']:.2g}")
    return chart


def add_outlines(labels: LabelMap, name: str) -> Node:
    """Add a hidden segmentation that is drawn as outlines, so that it does not cover a map."""
    node = add_segmentation(labels, name)
    node.GetDisplayNode().SetVisibility2DFill(False)
    node.SetDisplayVisibility(False)
    return node


def add_percent_map(percent: np.ndarray, labels: LabelMap, name: str, title: str, limit: float) -> Node:
    """Add a volume of percentages in colors from -limit to limit, which is transparent outside the labels."""
    voxels = np.where(labels.voxels != 0, np.maximum(percent, -100), -1000).astype(np.float32)
    node = add_map(Image(voxels, labels.grid), name, None, DIVERGING, title, (-limit, limit))
    return show_only_between(node, -500, 1e9)


def _add_effects(labels: LabelMap, percent: Mapping[int, float], name: str, title: str) -> Node:
    """Add a map that fills each structure with its effect in percent, or with 0 if `percent` lacks its label."""
    values, index = np.unique(labels.voxels, return_inverse=True)
    painted = np.array([percent.get(value, 0) if value else 0 for value in values.tolist()], np.float32)
    limit = float(np.abs(painted).max()) or 1.0
    return add_percent_map(painted[index].reshape(labels.grid.shape), labels, name, title, limit)


def _add_plot(plots: Mapping[str, Any], regions: Sequence[Mapping[str, Any]], name: str) -> Node:
    """Add a chart of each scan's adjusted volume in mm³, with the fitted line or the line through the groups' means.

    Both series' tables have the columns id and x, and then one for each structure.
    """
    values, mm3, groups = np.array(plots["values"], float), np.array(plots["mm3"], float).T, plots["groups"]
    if groups:
        xs = np.arange(len(groups), dtype=float)
        heights = np.array([np.nanmean(mm3[values == x], axis=0) for x in xs])
        values = values + np.random.default_rng(0).uniform(-0.15, 0.15, len(values))
    else:
        xs = np.array([values.min(), values.max()])
        middles = np.nanmean(values[:, None] + 0 * mm3, axis=0)  # of the scans in which each is not doubtful
        heights = np.nanmean(mm3, axis=0) + (xs[:, None] - middles) * [one["effect"] for one in regions]
    header = ["id", "x", *(one["name"] for one in regions)]
    series = []
    for title, ids, columns in (
        (_("Scans"), plots["ids"], (values, mm3)),
        (_("Model"), groups or [_("Model")] * 2, (xs, heights)),
    ):
        rows = [[scan_id, *row] for scan_id, row in zip(ids, np.column_stack(columns).tolist(), strict=True)]
        points = add_table(header, rows, f"{name} {title.lower()}")
        series.append(own(add_scatter(points, "x", header[2]), Points=points))
    series[1].SetLineStyle(series[1].LineStyleSolid)
    series[1].SetMarkerStyle(series[1].MarkerStyleNone)
    series[1].SetColor(0.8, 0.2, 0.15)
    key = ", ".join(f"{n} = {group}" for n, group in enumerate(groups))
    return add_chart(f"{name} plot", series, plots["column"] + (f" ({key})" if key else ""), _("Adjusted volume (mm³)"))
