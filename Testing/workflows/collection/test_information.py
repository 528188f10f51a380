"""Adding masks, maps, probabilities, landmarks and coverages from a table."""

from dataclasses import replace

import numpy as np
import pytest
from support import contents, run_cli

import brainshape
from brainshape import Image, InputError
from brainshape._collection.store import Store
from brainshape._core.grid import cropped, subgrid
from brainshape._files.images.formats import write_volume
from brainshape._files.points.landmarks import read_landmarks, write_landmarks


@pytest.fixture(scope="module")
def files(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("information")
    labels, points = brainshape.read_labels(cohort / "atlas1_labels.nii.gz"), read_landmarks(cohort / "atlas1.mrk.json")
    grid, x = labels.grid, np.indices(labels.grid.shape, np.float32)[2]
    box = (slice(0, 30), slice(0, 40), slice(10, 30))
    volumes = {
        "labels": labels,
        "empty": replace(labels, voxels=0 * labels.voxels),
        "part": Image(x[box] - 15, cropped(grid, box)),
        "chance": Image(x / x.max(), grid),
        "far": Image(np.ones_like(x), subgrid(grid, [500, 0, 0], grid.size)),
    }
    for name, volume in volumes.items():
        write_volume(volume, folder / f"{name}.nii")
    write_landmarks(points, folder / "points.fcsv")
    write_landmarks(replace(points, names=("a",) * len(points.names)), folder / "twins.fcsv")
    write_landmarks(replace(points, points_lps=points.points_lps + 900), folder / "far.fcsv")
    return folder


@pytest.fixture
def add(collection, cohort, files):
    def run(header, cells, scan="atlas1"):
        (files / "table.csv").write_text(f"id,image,{header}\n{scan},{cohort}/{scan}.nii.gz,{cells}\n")
        return brainshape.add(collection, files / "table.csv")

    return run


def test_every_kind_is_stored_on_the_images_grid(add, collection, files):
    header = "Landmarks,label:map,Mask : brain,mask:lesion,map:x,coverage:x,probability:p,map:none"
    cells = "points.fcsv,labels.nii,labels.nii,empty.nii,part.nii,labels.nii,chance.nii,NA"
    assert add(header, cells).updated == ("atlas1",)
    listed = run_cli("list", collection, "--json").json["scans"][0]
    kinds = {"labels": "labels", "landmarks": "landmarks", "map": "labels", "brain": "mask", "lesion": "mask"}
    assert (listed["information"], listed["columns"]) == (kinds | {"x": "map", "p": "probability"}, {"age": "34"})
    assert "probability:p" in run_cli("list", collection).stdout

    store = Store(collection)
    record = store.record("atlas1")
    brain = store.labels(record).voxels != 0
    np.testing.assert_array_equal(
        [store.labels(record, "brain").voxels, store.coverage(record, "x").voxels], [brain] * 2
    )
    expected = np.full(brain.shape, np.nan)
    expected[:30, :40, 10:30] = np.arange(-5, 15)
    np.testing.assert_allclose(store.numbers(record, "x").voxels, expected, atol=1e-3)
    np.testing.assert_array_equal(
        store.landmarks(record, "landmarks").points_lps, read_landmarks(files / "points.fcsv").points_lps
    )
    assert add(header, cells).unchanged == ("atlas1",)
    brainshape.remove(collection, "atlas1")
    assert len(list((collection / "volumes").iterdir())) == 6


@pytest.mark.parametrize(
    ("header", "cells", "cause"),
    [
        ("mask:a,map:a", "labels.nii,", "the same name"),
        ("mask:labels", "labels.nii", "name of the main labels"),
        ("map:", "chance.nii", "has no name"),
        ("coverage", "labels.nii", "but no 'labels'"),
        ("map:a,coverage:b", "chance.nii,labels.nii", "but no 'b'"),
        ("landmarks,coverage:landmarks", "points.fcsv,labels.nii", "coverage of the landmarks"),
        ("labels,coverage", "labels.nii,empty.nii", "coverage is empty"),
        ("probability:p", "part.nii", "from -5 to 14"),
        ("mask:m", "far.nii", "does not lie on"),
        ("map:m", "far.nii", "does not lie on"),
        ("landmarks", "twins.fcsv", "named 'a'"),
        ("landmarks", "far.fcsv", "none of its points"),
        ("map:Steps", "chance.nii", "both be written"),
        ("mask:a,map:a_confidence", "labels.nii,chance.nii", "both be written"),
    ],
)
def test_bad_information_is_refused(add, collection, header, cells, cause):
    before = contents(collection)
    with pytest.raises(InputError, match=cause):
        add(header, cells)
    assert contents(collection) == before


@pytest.mark.parametrize(("header", "cause"), [("probability:fa", "kind map"), ("map:FA", "both be written")])
def test_names_are_checked_against_the_collection(add, header, cause):
    add("map:fa", "chance.nii")
    with pytest.raises(InputError, match=cause):
        add(header, "chance.nii", scan="atlas2")


def test_two_tables_may_each_bring_something_for_one_scan(collection, cohort, files, tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text(f"image,map:{name}\n{cohort}/atlas1.nii.gz,{files}/chance.nii\n")
    brainshape.add(collection, [tmp_path / "a.csv", tmp_path / "b.csv"])
    assert list(brainshape.list_scans(collection)[0].information) == ["labels", "a", "b"]
    (tmp_path / "b.csv").write_text(f"image,probability:a\n{cohort}/atlas1.nii.gz,{files}/chance.nii\n")
    with pytest.raises(InputError, match="different 'a'"):
        brainshape.add(collection, [tmp_path / "a.csv", tmp_path / "b.csv"])
