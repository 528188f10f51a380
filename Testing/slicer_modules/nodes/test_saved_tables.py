"""Tables through saving and loading a scene, with no panel open."""

import math

import pytest
import slicer

from brainshape._slicer.nodes.tables import add_table, table_from_node


def save_and_load(path):
    assert slicer.util.saveScene(str(path))
    slicer.mrmlScene.Clear(0)
    slicer.util.loadScene(str(path))
    return slicer.util.getNode("table")


@pytest.mark.parametrize("text", ["", " ", "#3", '"open', 'a "quoted" word', " José 王", "a\tb\nc", "C:\\new"])
def test_any_text_and_every_digit_comes_back(text, tmp_path):
    rows = [[text, 1413797.25, 7, text], ["b", math.nan, -1, ""], [text, 1 / 3, 0, "z"]]
    table = add_table(["id", f"x {text}", "count", "note"], rows, "table", ["Scan", f"mm³ {text}"])
    before, title = table_from_node(table), table.GetColumnTitle(table.GetColumnName(1))
    for name in ("first.mrb", "second.mrb"):
        table = save_and_load(tmp_path / name)
        assert repr(table_from_node(table)) == repr(before)
        assert table.GetColumnTitle(table.GetColumnName(1)) == title


def test_a_table_without_rows_keeps_its_header(tmp_path):
    add_table(["id", "x"], [], "table", ["Scan"])
    assert table_from_node(save_and_load(tmp_path / "scene.mrb")) == (["id", "x"], [])


def test_edits_outlast_saving_and_a_later_import(tmp_path):
    assert slicer.util.saveScene(str(tmp_path / "other.mrb"))
    table = add_table(["id", "x"], [["a", 1 / 3], ["b", 2 / 3]], "table")
    table.SetCellText(0, 1, "5")
    table = save_and_load(tmp_path / "scene.mrb")
    assert table_from_node(table)[1] == [["a", 5], ["b", 2 / 3]]
    assert slicer.util.saveNode(table, str(tmp_path / "table.tsv"))
    table.SetCellText(1, 0, "edited")
    slicer.util.loadScene(str(tmp_path / "other.mrb"))
    assert table_from_node(table)[1] == [["a", 5], ["edited", 2 / 3]]
