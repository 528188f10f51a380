"""The manual's figures are those that the benchmarks recorded. Nothing is measured here."""

import ast
import re

import pytest
from benchmarks import page

SECTIONS = page.read_figures()


def test_the_page_and_its_plot_are_what_the_figures_give():
    remedy = "Run python3 Testing/benchmarks/page.py"
    assert page.PAGE.read_text("utf-8") == page.page_text(SECTIONS), remedy
    assert page.PLOT.read_text("utf-8") == page.plot_text(SECTIONS), remedy


def test_the_page_has_every_table_once():
    marked = re.findall(r"^<!--(\w+)-->$", page.PAGE.read_text("utf-8"), re.MULTILINE)
    assert sorted(marked) == sorted([*page.TABLES, "measured"])


@pytest.mark.parametrize("name", SECTIONS)
def test_every_figure_has_a_column(name):
    for table, rows in SECTIONS[name]["tables"].items():
        assert {key for row in rows.values() for key in row} <= set(page.TABLES[table][1])


def recording_calls():
    """For each function of the benchmarks that records figures, its calls of `run.record`, read from the source."""
    calls = {}
    for file in page.FIGURES.parent.glob("*.py"):
        for function in ast.parse(file.read_text("utf-8")).body:
            for node in ast.walk(function):
                if isinstance(node, ast.Call) and ast.unparse(node.func) == "run.record":
                    calls.setdefault(function.name, []).append(node)
    return calls


def test_each_section_records_the_tables_that_it_has_figures_in():
    """A run takes hours, so a misspelt table or column should show before it."""
    calls = recording_calls()
    recorded = {name: {call.args[0].value for call in own} for name, own in calls.items()}
    assert recorded == {name: set(section["tables"]) for name, section in SECTIONS.items() if name != "earlier_peers"}
    for call in (call for own in calls.values() for call in own):
        assert {keyword.arg for keyword in call.keywords if keyword.arg} <= set(page.TABLES[call.args[0].value][1])
