"""Other programs' lists of label names."""

import pytest

from brainshape import InputError, Label
from brainshape._files.tables.label_names import read_label_names

XML = '<?xml version="1.0"?>\n<atlas><header><type>{}</type></header><data>{}</data></atlas>'
LISTS = {
    "FreeSurfer with tissue types": "0 Unknown 0 0 0 0 0\n1  Head_L  9 8 7 0  2\n2  Tail_L  1 2 3 0  -1\n",
    "MRtrix": "0  ???  Unknown  0 0 0 0\n1  L.H  Head_L  9 8 7 255\n2  L.T  Tail_L  1 2 3 255\n",
    "FSLeyes": "1 0.0353 0.0314 0.0275 Head_L\n2 1.0 0 0.5 Tail_L\n",
    "AAL": "1 Head_L 2001\r\n2 Tail_L 2002\r\n",
    "nnU-Net": '{"labels": {"background": 0, "Head_L": 1, "Tail_L": 2}, "numTraining": 9}',
    "nnU-Net's regions": '{"labels": {"background": 0, "Head_L": [1, 2], "Tail_L": [2]}}',
    "Decathlon": '{"name": "x", "labels": {"0": "background", "1": "Head_L", "2": "Tail_L"}}',
    "FSL's probabilities": XML.format(
        "Probabalistic", '<label index="0">Head_L</label><label index="1">Tail_L</label>'
    ),
    "FSL's labels": XML.format("Label", '<label index="1">Head_L</label><label index="2">Tail_L</label>'),
    "AAL's XML": XML.format(
        "Label", "".join(f"<label><index>{n}</index><name>{s}_L</name></label>" for n, s in ((1, "Head"), (2, "Tail")))
    ),
}


@pytest.mark.parametrize("kind", LISTS)
def test_a_list(kind, tmp_path):
    (path := tmp_path / "names.txt").write_text(LISTS[kind])
    names = read_label_names(path).for_values([1, 2])
    assert [names[1].name, names[2].name] == ["Head_L", "Tail_L"] and names[1].color in (None, (9, 8, 7))


def test_the_label_maps_say_which_number_is_the_value(tmp_path):
    (path := tmp_path / "aal.txt").write_text(LISTS["AAL"])
    assert read_label_names(path).for_values([2002]) == {2001: Label("Head_L"), 2002: Label("Tail_L")}


@pytest.mark.parametrize("text", ["1 Area 4\n2 Area 6\n", "1 Left hippocampus 9 8 7 0\n2 Right hippocampus 9 8 7 0\n"])
def test_a_name_of_two_words_stays_whole(text, tmp_path):
    (path := tmp_path / "names.txt").write_text(text)
    assert read_label_names(path).for_values([1, 2])[1].name in ("Area 4", "Left hippocampus")


@pytest.mark.parametrize("text", ['{"labels": [1, 2]}', '{"a": ', "<atlas><label>x</label></atlas>", "<atlas/>"])
def test_what_is_no_list_is_refused(text, tmp_path):
    (path := tmp_path / "names.txt").write_text(text)
    with pytest.raises(InputError):
        read_label_names(path)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1\tArea 4\t12\t30\n2\tArea 6\t13\t31\n", {1: "Area 4", 2: "Area 6"}),
        ("1\tCA 1\t4101\n2\tSub 2\t4102\n", {4101: "CA 1", 4102: "Sub 2"}),
        ("1\t17\tLeft\n2\t53\tRight\n", {17: "Left", 53: "Right"}),
        ("id\tlabel\tdescription\n1\t17\tLeft\n2\t53\tRight\n", {17: "Left", 53: "Right"}),
        (
            "0 ??? Unknown 0 0 0 0\n1 L.TH New 1 2 3 255\n1 L.TH Old 1 2 3 255\n2 L.CA Tail 4 5 6 255",
            {1: "New", 2: "Tail"},
        ),
    ],
)
def test_names_among_other_numbers_and_twice(text, expected, tmp_path):
    (tmp_path / "names.txt").write_text(text)
    table = read_label_names(tmp_path / "names.txt").for_values(expected)
    assert {value: table[value].name for value in expected} == expected
