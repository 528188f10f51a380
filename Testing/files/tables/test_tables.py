import numpy as np
import pandas
import pytest

from brainshape._core.errors import InputError
from brainshape._core.image import Label
from brainshape._files.cohorts.scan_lists import ScanFiles, list_scans
from brainshape._files.tables.delimited import read_table, write_table
from brainshape._files.tables.label_names import read_label_names


def make(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("voxels")
    return [folder / name for name in names]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_cohort_as_spreadsheets_save_it(tmp_path, encoding, delimiter):
    first, labels, second = make(tmp_path, "scans/é 1.nii", "l.nii", "b.nrrd")
    text = "My study||\r\n\r\n ID |Image|LABELS|Age|\r\n007|scans\\é 1.nii|l.nii|020|\r\n|||\r\n|b.nrrd|NA\r\n"
    (table := tmp_path / "t.csv").write_bytes(text.replace("|", delimiter).encode(encoding))
    expected = [ScanFiles("007", first, labels, {"Age": "020"}), ScanFiles("b", second, None, {"Age": ""})]
    assert list_scans([table, table]) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,image\n1,a.nii\n\n2,gone.nii", r"line 4 names .*gone\.nii"),
        ("id,image\n1,a.nii\n1,b.nii", "two different scans"),
        ("id,scan\n1,a.nii", "no column headed 'image'"),
        ("id,image\n", "no scans"),
        ("id,image\n1,", "line 2 names no image"),
        ("id,image,age\n1,a.nii,20,5", "line 2 has 4 cells"),
        ('id,image,note\n1,a.nii,"x\n2,b.nii,y', "line 2 is never closed"),
        ("image,Image\na.nii,b.nii", "two columns"),
    ],
)
def test_bad_cohort(tmp_path, text, cause):
    make(tmp_path, "a.nii", "b.nii")
    (table := tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        list_scans([table])


@pytest.mark.parametrize("heading", ["brain_mask", "Brain mask"])
def test_brain_masks_come_from_tables_and_frames(tmp_path, heading):
    a, b, mask = make(tmp_path, "a.nii", "b.nii", "m.nii")
    (table := tmp_path / "t.csv").write_text(f"image,{heading}\na.nii,m.nii\nb.nii,NA\n")
    frame = pandas.DataFrame({"image": [a, b], heading: [mask, None]})
    for inputs in (table, frame, [a, table], [table, a]):
        assert list_scans(inputs) == [ScanFiles("a", a, brain=mask), ScanFiles("b", b)]
    mask.unlink()
    assert [bool(scan.fault) for scan in list_scans(table, strict=False)] == [True, False]


def test_a_brain_mask_column_without_files_is_text(tmp_path):
    a, b = make(tmp_path, "a.nii", "b.nii")
    (table := tmp_path / "t.csv").write_text("image,brain_mask\na.nii,yes\nb.nii,none\n")
    expected = [ScanFiles("a", a, None, {"brain_mask": "yes"}), ScanFiles("b", b, None, {"brain_mask": "none"})]
    assert (
        list_scans(table) == list_scans(pandas.DataFrame({"image": [a, b], "brain_mask": ["yes", "none"]})) == expected
    )


@pytest.mark.parametrize(
    "names",
    [
        ("a.nii.gz", "a_seg.nrrd"),
        ("sub-1_T1w.nii", "sub-1_dseg.nii"),
        ("images/a.nii", "labels/a.nii"),
        ("a.nii", "labels/a_labels.nii"),
        ("imagesTr/a_0000.nii", "labelsTr/a.nii"),
    ],
)
def test_folder_pairs_labels(tmp_path, names):
    image, labels, *_ = make(tmp_path, *names, "._a.nii", "notes.txt")
    assert [(scan.image, scan.labels) for scan in list_scans([tmp_path])] == [(image, labels)]


def test_loose_files_pair_but_a_folder_refuses_orphans(tmp_path):
    image, labels, orphan = files = make(tmp_path, "a.nii", "a_seg.nii", "b_seg.nii")
    assert list_scans(files) == [ScanFiles("a", image, labels), ScanFiles("b_seg", orphan)]
    with pytest.raises(InputError, match=r"b_seg\.nii: these labels have no image"):
        list_scans([tmp_path])


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("Label Number,Label Name,Class\n4,3rd  Ventricle,CSF", Label("3rd Ventricle")),
        ("Names\nname;label\n3rd Ventricle;4.0", Label("3rd Ventricle")),
        ("index\tname\tcolor\n4\tA b\t#01020a", Label("A b", (1, 2, 10))),
        ("LabelValue,Name,Color_R,Color_G,Color_B,Color_A\n4,A,1,2,3,255", Label("A", (1, 2, 3))),
        ("# Color table file x.ctbl\n4 left_caudate 1 2 3 255", Label("left caudate", (1, 2, 3))),
        ("#No. Label Name:   R G B A\n\n4   Left_Vent   1  2  3   0", Label("Left_Vent", (1, 2, 3))),
        ('# ITK-SnAP\n    4  1  2  3   1  1  1    "A, b"', Label("A, b", (1, 2, 3))),
        ('4,"A, b"', Label("A, b")),
        ("4 3rd Ventricle", Label("3rd Ventricle")),
    ],
)
def test_label_names(tmp_path, text, label):
    (path := tmp_path / "names.txt").write_text(text)
    assert read_label_names(path).for_values() == {4: label}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("value,name\n1,a\n1,b", "line 3 names label 1"),
        ("value,name\n1.5,a", "line 2 has '1.5'"),
        ("1 a 300 0 0 0", "colour"),
        ("1 a 0 0 0 0\nrubbish", "line 2"),
        ("nothing here", "no labels"),
    ],
)
def test_bad_label_names(tmp_path, text, cause):
    (path := tmp_path / "names.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_label_names(path).for_values()


def test_a_few_western_names_among_paths_are_read_rightly(tmp_path):
    sites = ["Liège", "Logroño", "Bodø"]
    lines = [f"/data/study/images/scan_{n}.nii.gz,{site}" for n, site in enumerate(sites)]
    (path := tmp_path / "scans.csv").write_text("\n".join(["image,site", *lines]), "cp1252")
    assert [row.cells[1] for row in read_table(path, {"image": ("image",)}, ["image"]).rows] == sites


def test_written_text_is_never_a_formula(tmp_path):
    rows = [["=SUM(A1)", -1.5], ["@x", np.int16(-2)], ['é,"', np.nan], ["-3", np.float32(0.1)]]
    write_table(path := tmp_path / "t.csv", ["name", "n"], rows)
    assert path.read_bytes().decode() == 'name,n\n\'=SUM(A1),-1.5\n\'@x,-2\n"é,""",\n-3,0.1\n'


@pytest.mark.parametrize(
    ("name", "page"),
    [
        *((name, "cp1252") for name in ("Genève", "A Coruña", "Tromsø", "São João", "l\u2019œil", "GRÖßE")),
        *((name, "cp1250") for name in ("Jądro ogoniaste", "Mozeček dolní ř", "Ciało", "Középső")),
    ],
)
def test_a_code_page_is_told_by_its_words(tmp_path, name, page):
    (path := tmp_path / "names.csv").write_bytes(f'value,name\n1,"{name}"'.encode(page))
    names = read_label_names(path)
    assert names.for_values()[1].name == name and "not UTF-8" in names.notes[0]


@pytest.mark.parametrize(
    "name",
    [
        "5 µm³ ± 2".encode("cp1252"),
        "Genève".encode("mac_roman"),
        "Düsseldorf Köln".encode("cp850"),
        "Гиппокамп".encode("cp1251"),
        "海馬の頭部".encode("shift_jis"),
        "海马体".encode("gbk"),
        "Région".encode() + b"\xff",
    ],
)
def test_a_guess_that_may_be_wrong_is_never_silent(tmp_path, name):
    """One word is too little to tell a code page by, and other scripts are not among those tried."""
    (path := tmp_path / "names.csv").write_bytes(b"value,name\n1," + name + b"\n2,Thalamus")
    names = read_label_names(path)
    assert names.for_values()[2].name == "Thalamus" and [note.code for note in names.notes] == ["text_encoding"]


@pytest.mark.parametrize(("text", "lacking"), [("Label Number,Class\n4,CSF", "name"), ("n;name\n4;a", "value")])
def test_names_table_without_a_column(tmp_path, text, lacking):
    (path := tmp_path / "names.csv").write_text(text)
    with pytest.raises(InputError, match=f"line 1 lack a column '{lacking}'"):
        read_label_names(path).for_values()
