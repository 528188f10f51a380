"""Whatever is written comes back, and a damaged file is read or refused but never crashes its reader."""

import csv
from contextlib import suppress

import nibabel
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from strategies import QUICK, grids, point_maps, seeds

from brainshape._core.errors import InputError
from brainshape._core.grid import Grid
from brainshape._core.image import Image, Label, LabelMap
from brainshape._core.landmarks import Landmarks
from brainshape._core.transform import Space, Transform, fixed_to_moving
from brainshape._files.cohorts.scan_lists import list_scans
from brainshape._files.disk.paths import safe_names
from brainshape._files.images.formats import read_image, read_labels, write_volume
from brainshape._files.points.landmarks import read_landmarks, write_landmarks
from brainshape._files.tables.delimited import write_table
from brainshape._files.tables.label_names import read_label_names
from brainshape._files.transforms.formats import read_transform, write_transform

PIECES = ["a", "A", "007", "é", "脑", " ", ",", ";", '"', "'", "../", "\\", "\\n", "<script>", "=SUM(", ": ", ":=", "#"]
texts = st.lists(st.sampled_from(PIECES), min_size=1, max_size=4).map(lambda p: " ".join("".join(p).split()) or "a")
labels = st.builds(Label, texts, st.tuples(*[st.integers(0, 255)] * 3))
tables = st.dictionaries(st.integers(1, 2**31 - 1), labels, min_size=1, max_size=4)
encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])


def save_rows(path, rows, delimiter, encoding):
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)


@QUICK
@given(grids(), st.sampled_from([".nii", ".nii.gz", ".nrrd", ".mha", ".mgz"]), st.sampled_from(["u1", "i2", "f4"]))
def test_images(tmp_path, grid, suffix, dtype):
    voxels, path = np.random.default_rng(0).uniform(0, 255, grid.shape).astype(dtype), tmp_path / f"a{suffix}"
    if suffix == ".mgz":
        nibabel.MGHImage(voxels.T, np.diag([-1, -1, 1, 1]) @ grid.index_to_lps).to_filename(path)
    else:
        write_volume(Image(voxels, grid), path)
    image = read_image(path)
    assert image.grid.matches(grid)
    np.testing.assert_array_equal(image.voxels, voxels, strict=True)


@QUICK
@given(grids(), tables)
def test_segmentations(tmp_path, grid, table):
    voxels = np.resize([0, *table], grid.shape)
    write_volume(LabelMap(voxels, grid, table), path := tmp_path / "a.seg.nrrd")
    read = read_labels(path)
    assert read.table == table and read.grid.matches(grid)
    np.testing.assert_array_equal(read.voxels, voxels)


@QUICK
@given(point_maps(), grids(), texts, seeds)
def test_transforms(tmp_path, chain, grid, name, seed):
    write_transform(Transform(Space(name, grid), Space("moving"), chain, None), path := tmp_path / "a.h5")
    read, points = read_transform(path), np.random.default_rng(seed).uniform(-10, 10, (5, 3))
    assert read.fixed.name == name and read.fixed.grid.matches(grid)
    np.testing.assert_allclose(fixed_to_moving(read).move(points), chain.move(points), atol=1e-6)


@QUICK
@given(st.lists(texts, min_size=1, max_size=4), st.sampled_from([".fcsv", ".mrk.json"]), seeds)
@example([";" * 12], ".fcsv", 0)
def test_landmarks(tmp_path, names, suffix, seed):
    points = np.random.default_rng(seed).normal(0, 100, (len(names), 3))
    points[1::2] = np.nan
    write_landmarks(Landmarks(names, points, names[::-1]), path := tmp_path / f"a{suffix}")
    read = read_landmarks(path)
    assert (read.names, read.descriptions) == (tuple(names), tuple(names[::-1]))
    np.testing.assert_array_equal(read.points_lps, points)


@QUICK
@given(tables, st.sampled_from(",;\t"), encodings)
def test_label_names(tmp_path, table, delimiter, encoding):
    rows = [("value", "name", *"rgb"), *((value, label.name, *label.color) for value, label in table.items())]
    save_rows(path := tmp_path / "a.csv", rows, delimiter, encoding)
    assert read_label_names(path).for_values() == table


@QUICK
@given(st.dictionaries(texts, texts, min_size=1, max_size=4), st.sampled_from(",;\t"), encodings)
def test_cohorts(tmp_path, notes, delimiter, encoding):
    (tmp_path / "a.nii").write_text("voxels")
    rows = [("image", "id", "note"), *(("a.nii", *pair) for pair in notes.items())]
    save_rows(path := tmp_path / "a.csv", rows, delimiter, encoding)
    assert {scan.id: scan.columns["note"] for scan in list_scans([path])} == notes


@QUICK
@given(st.lists(texts, min_size=1, max_size=6, unique=True))
def test_ids_stay_text_in_paths_and_spreadsheets(tmp_path, ids):
    names = safe_names(ids).values()
    assert len({name.casefold() for name in names}) == len(ids)
    assert all((tmp_path / name).resolve().parent == tmp_path.resolve() and "\\" not in name for name in names)
    write_table(path := tmp_path / "a.csv", ids, [ids])
    with path.open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == [["'" * text.startswith("=") + text for text in ids]] * 2


@pytest.mark.parametrize("name", ["a.nii", "a.mgh", "a.seg.nrrd", "a.fcsv", "a.mrk.json", "names.csv", "scans.csv"])
@QUICK
@given(st.lists(st.tuples(st.integers(0, 600), st.sampled_from(b'\0\x7f\xff\n",9-')), min_size=1, max_size=4))
def test_damage_is_read_or_refused(tmp_path, name, damage):
    path, voxels = tmp_path / name, np.ones((3, 3, 3), np.uint8)
    if name.endswith(".csv"):
        path.write_text("value,name,r,g,b,image\n1,a,1,2,3,a.nii\n")
        read = read_label_names if name == "names.csv" else lambda path: list_scans([path])
    elif name.endswith((".fcsv", ".json")):
        write_landmarks(Landmarks(["a"], [[1, 2, 3]]), path)
        read = read_landmarks
    else:
        if name == "a.mgh":
            nibabel.MGHImage(voxels, np.eye(4)).to_filename(path)
        else:
            write_volume(LabelMap(voxels, Grid(voxels.shape, np.eye(4))), path)
        read = read_labels
    data = bytearray(path.read_bytes())
    for place, byte in damage:
        data[place % len(data)] = byte
    path.write_bytes(data)
    with suppress(InputError):
        assert read(path)
