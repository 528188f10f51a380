"""The cohort's report and the charts that it is drawn with."""

import base64
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from brainshape._methods.fusion.volumes import LabelVolume
from brainshape._workflows.pipeline.provenance import Provenance
from brainshape._workflows.pipeline.result import ScanOutcome
from brainshape._workflows.propagate.report import cohort_report
from brainshape._workflows.reports import charts
from brainshape._workflows.reports.graph_layout import graph_layout


def outcome(name, dice, source=False, **more):
    volumes = (LabelVolume(1, "a", 10, dice),) if dice else ()
    return ScanOutcome(name, name, source, {"age": "30"}, volumes, expected_dice=dice, **more)


def report(scans, edges=()):
    return cohort_report(
        scans=scans,
        edges=edges,
        warnings=["Skipped <x>"],
        provenance=Provenance("1", "c", [], "1", "a", "", "i", {"fusion": "gif"}),
    )


def generated_report(count):
    places, sources = np.random.default_rng(0).random((count, 3)) * (1, 0.5, 0.2), min(15, count // 2)
    places[:sources, 0] *= 0.4
    scans = [outcome(f"sub-{n:03}", 0.9 - 0.25 * x**2, n < sources) for n, x in enumerate(places[:, 0])]
    far = cdist(places, places)
    pairs = [(a, b) for a in range(sources, count) for b in (*range(sources), *far[a].argsort()[1:5])]
    return report(scans, [(scans[a].id, scans[b].id, 1 - far[a, b]) for a, b in pairs])


def svg(text):
    return ElementTree.fromstring(re.search("<svg.*</svg>", text, re.DOTALL)[0].replace("xlink:", ""))


def centres(picture):
    return np.array([(float(c.get("x")), float(c.get("y"))) for c in picture.iterfind(".//a//use")])


def test_scans_are_ranked_worst_first_with_quoted_links():
    scans = [outcome("good", 0.9), outcome("a #<b>", 0.6), outcome("s", 1, True), outcome("lost", 0.95, unreached=1)]
    text = report([*scans, outcome("failed", 0.97, qc="fail")])
    links = re.findall('<td><a href="(.*?)/report.html"', text)
    assert links == ["lost", "failed", "a%20%23%3Cb%3E", "good", "s"]
    assert "<b>" not in text and "Skipped &lt;x&gt;" in text and "Cardoso" in text and "gif" in text
    assert sorted(a.get("href") for a in svg(text).iter("a")) == sorted(f"{link}/report.html" for link in links)


@pytest.mark.parametrize("count", [5, 26, 300])
def test_the_graph_shows_every_scan_apart(count):
    picture = svg(generated_report(count))
    assert len(list(picture.iter("a"))) == count
    assert pdist(centres(picture)).min() > (60 if count < 100 else 22) ** 0.5  # a mark's width in points
    assert count - 1 <= max(path.get("d").count("M") for path in picture.iter("path")) <= 5 * count


@pytest.mark.parametrize("scans", [[outcome("s", 1, True)], [outcome("s", None, True), outcome("t", None)]])
def test_cohorts_with_nothing_to_rank(scans):
    text = report(scans)
    assert len(list(svg(text).iter("a"))) == len(scans) and "nan" not in text and "Mean expected" not in text


def test_a_chain_is_laid_out_in_order():
    steps = np.diff(graph_layout(8, [(n, n + 1) for n in range(7)], (800, 300), 20)[:, 0])
    assert (steps > 0).all() or (steps < 0).all()


def test_a_large_lattice_is_laid_out_as_one():
    nodes = np.arange(800).reshape(20, 40)
    edges = [
        *zip(nodes[:-1].flat, nodes[1:].flat, strict=True),
        *zip(nodes[:, :-1].flat, nodes[:, 1:].flat, strict=True),
    ]
    places = graph_layout(800, edges, (800, 400), 10)
    assert np.corrcoef(pdist(places), pdist(np.argwhere(nodes >= 0)))[0, 1] > 0.98 and pdist(places).min() > 8


def test_scatter_puts_points_at_their_ticks():
    points = [(0, 10, charts.Mark("a<")), (4, 30, charts.Mark("b")), (np.nan, 1, charts.Mark("c"))]
    picture = svg(charts.scatter(points, x_label="x", y_label="y"))
    texts = {text.text: text for text in picture.iter("text")}
    (left, low), (right, high) = centres(picture)
    assert (left, right) == pytest.approx((float(texts["0"].get("x")), float(texts["4"].get("x")))) and high < low
    assert [title.text for title in picture.iter("title")] == ["a<", "b"]


def test_line_chart_has_a_line_and_a_legend_entry_for_each_series():
    shown = charts.line_chart({"flat": [(0, 1), (1, 1)], "dot": [(0.5, 1)]}, x_label="x", y_label="y")
    picture = base64.b64decode(re.search('base64,(.*?)"', shown)[1]).decode()
    assert ">flat</text>" in picture and ">dot</text>" in picture
