import json

import numpy as np
import pytest

from brainshape._core.errors import InputError
from brainshape._core.landmarks import Landmarks
from brainshape._files.points.landmarks import read_landmarks, write_landmarks

COLUMNS = "# columns = id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID\n"
ROW = "n1,1.5,2,3,0,0,0,1,1,1,0,AC,,"


def markups(**fields):
    return json.dumps({"markups": [{"controlPoints": [{"label": "AC", "position": [1.5, 2, 3]}], **fields}]})


@pytest.mark.parametrize("name", ["é.mrk.json", "é.FCSV"])
def test_round_trip(tmp_path, name):
    points = Landmarks(('a, "b"', "007", "é"), [[1 / 3, -2, 3e-7], [np.nan] * 3, [4, 5, 6]], ("x;y", "", "z"))
    write_landmarks(points, tmp_path / name)
    read = read_landmarks(tmp_path / name)
    assert (read.names, read.descriptions) == (points.names, points.descriptions)
    np.testing.assert_array_equal(read.points_lps, points.points_lps)
    assert "not placed: 007" in read.notes[0]


@pytest.mark.parametrize(
    ("suffix", "text", "expected"),
    [
        (".fcsv", f"# CoordinateSystem = 0\n{COLUMNS}{ROW}", [-1.5, -2, 3]),
        (".fcsv", f"# CoordinateSystem = LPS\n{COLUMNS}{ROW},2,0", [1.5, 2, 3]),
        (".fcsv", f"# CoordinateSystem = LPS\n{COLUMNS}{ROW},2.0,0.0", [1.5, 2, 3]),
        (".fcsv", f"# CoordinateSystem = LPS\n{COLUMNS}{ROW},3,0", [np.nan] * 3),
        (".fcsv", f"# CoordinateSystem = RAS,,\n{COLUMNS}{ROW}".replace(",", ";").replace(".", ","), [-1.5, -2, 3]),
        (".fcsv", "# Fiducial List file a.fcsv\n# columns = label,x,y,z,sel,vis\nAC,1.5,2,3,1,1", [-1.5, -2, 3]),
        (".mrk.json", markups(), [1.5, 2, 3]),
        (".mrk.json", markups(coordinateSystem="RAS", coordinateUnits=["cm", "UCUM", "centimeter"]), [-15, -20, 30]),
    ],
)
def test_header_is_obeyed(tmp_path, suffix, text, expected):
    (path := tmp_path / f"a{suffix}").write_text(text)
    read = read_landmarks(path)
    assert read.names == ("AC",)
    np.testing.assert_array_equal(read.points_lps, [expected])


@pytest.mark.parametrize(
    ("suffix", "text", "cause"),
    [
        (".fcsv", f"# CoordinateSystem = 0\n{ROW}\nTotal,1.5,2,3", "line 3 is a row of totals"),
        (".fcsv", ROW, "RAS or LPS"),
        (".fcsv", f"# CoordinateSystem = 2\n{ROW}", "IJK"),
        (".fcsv", "# CoordinateSystem = 0\nn1,1,two,3", "line 2"),
        (".fcsv", "# CoordinateSystem = 0\n", "no points"),
        (".mrk.json", markups()[:-5], "not valid JSON"),
        (".mrk.json", "[1]", "not laid out"),
        (".mrk.json", markups(coordinateUnits="px"), "unit"),
        (".mrk.json", markups(controlPoints=[{"positionStatus": "done"}]), "positionStatus"),
    ],
)
def test_refused(tmp_path, suffix, text, cause):
    (path := tmp_path / f"a{suffix}").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_landmarks(path)


def test_an_accent_has_one_spelling(tmp_path):
    (path := tmp_path / "a.mrk.json").write_text(markups(controlPoints=[{"label": "e\u0301", "position": [1, 2, 3]}]))
    assert read_landmarks(path).names == ("\u00e9",)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "label,l,p,s,defined\nA,1.5,-2,3,1\nB,0,0,0,0\n"),
        ("a.csv", "Label;R;A;S\nA;-1,5;2;3\nB;NA;NA;NA\n"),
        ("a.pts", "Version 1.0\n2\nA  1.5e+00  -2  3\nB 9999 9999 9999\n"),
    ],
)
def test_plain_lists(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    points = read_landmarks(tmp_path / name)
    assert points.names == ("A", "B") and points.points_lps[0].tolist() == [1.5, -2, 3] and not points.placed[1]


@pytest.mark.parametrize(
    ("name", "text"), [("a.csv", "label,x,y,z\nA,1,2,3\n"), ("a.pts", "Version 1.0\n2\nA 1 2 3\n")]
)
def test_a_plain_list_that_leaves_a_doubt(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=r"which way|announces 2"):
        read_landmarks(tmp_path / name)


def test_a_no_break_space_in_a_table_is_a_space(tmp_path):
    (path := tmp_path / "a.csv").write_text("label,l,p,s\nleft\xa0pole,1,2,3", "utf-8")
    assert read_landmarks(path).names == ("left pole",)
