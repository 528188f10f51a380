"""`check`, and what jobs do about damage and interruptions. Real kills are in the benchmark `faults`."""

import errno
import os
import shutil

import numpy as np
import pytest
from support import contents, run_cli

import brainshape
from brainshape import BrainShapeError, Grid, Image, InputError
from brainshape._collection.arrays import read_arrays, write_arrays
from brainshape._collection.store import Store
from brainshape._core.grid import affine_matrix
from brainshape._core.progress import SILENT
from brainshape._workflows.derived import search_index
from brainshape._workflows.segment.demo import write_cohort


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiny")
    write_cohort(folder, 3, SILENT, spacing_mm=8.0)
    rows = [f"atlas{n},atlas{n}.nii.gz,atlas{n}_labels.nii.gz,atlas{n}.mrk.json" for n in (1, 2, 3)]
    (folder / "table.csv").write_text("\n".join(["id,image,labels,landmarks", *rows]))
    brainshape.add(folder / "collection", [folder / "table.csv", folder / "target.nii.gz"])
    brainshape.propagate(folder / "collection", folder / "out", names=["labels"])
    return folder


@pytest.fixture
def collection(tiny, tmp_path):
    return shutil.copytree(tiny / "collection", tmp_path / "collection")


def flip(file, place=None):
    data = bytearray(file.read_bytes())
    data[len(data) // 2 if place is None else place] ^= 0x10
    file.write_bytes(data)


def damage_row(collection, anchor):
    index = search_index.SearchIndex(store := Store(collection), store.catalogue)
    number = next(n for key, n in index.record.rows.items() if (key == index.record.anchor) == anchor)
    flip(index.file.path, number * index.file.row_type.itemsize + 500)


def ranking(collection, tiny):
    return {match.id: match.similarity for match in brainshape.search(collection, tiny / "atlas1.nii.gz").matches}


def test_a_sound_collection_is_left_as_it_is(collection):
    before = contents(collection)
    assert run_cli("check", collection, "--json").json == {"scans": 4} | {
        name: [] for name in ("lost", "findings", "warnings", "remarks")
    }
    assert contents(collection) == before


@pytest.mark.parametrize("fault", ["flipped", "missing", "swapped", "landmarks", "edited"])
def test_a_lost_file_is_named_and_adding_again_mends_it(collection, tiny, fault):
    store, before = Store(collection), contents(collection)
    file = store.volume_path(store.record("atlas2").image)
    if fault == "flipped":
        flip(file)
    elif fault == "missing":
        file.unlink()
    elif fault == "swapped":
        shutil.copy(tiny / "atlas1.nii.gz", file)
    else:
        file = store.landmarks_path(store.record("atlas2").information["landmarks"].key)
        shutil.copy(tiny / "atlas1.mrk.json", file)
        if fault == "edited":
            file.write_text(file.read_text().replace('"description": ""', '"description": "mine"'))
    run = run_cli("check", collection)
    assert run.code == 1 and file.name in run.stdout and "'atlas2'" in run.stdout and "1 faults" in run.stdout
    edited = file.read_bytes() if fault == "edited" else None
    brainshape.add(collection, tiny / "table.csv")
    assert [path.read_bytes() for path in collection.glob("replaced/*/*")] == [edited] * bool(edited)
    shutil.rmtree(collection / "replaced", ignore_errors=True)
    assert contents(collection) == before


def test_a_lost_brain_mask_is_found_again(real_collection, real_head, tmp_path):
    collection = real_collection
    brainshape.write(real_head[0], tmp_path / "head.nii")
    brainshape.add(collection, tmp_path / "head.nii")
    store = Store(collection)
    flip(store.volume_path(store.record("head").brain))
    assert brainshape.check(collection).lost == ("head",)
    brainshape.add(collection, tmp_path / "head.nii")
    assert Store(collection).record("head") == store.record("head") and not brainshape.check(collection).findings


def test_a_wrong_key_in_the_catalogue_costs_no_file(collection):
    store = Store(collection)
    key, file = store.record("atlas2").labels, collection / "collection.json"
    file.write_text(file.read_text().replace(key, "0" * 32))
    assert brainshape.check(collection).lost == () and Store(collection).record("atlas2").labels == key


def test_a_key_outlives_the_rounding_of_a_header(collection):
    store, voxels = Store(collection), np.arange(27, dtype=np.int16).reshape(3, 3, 3)
    for origin_mm in 100.0005 + 0.001 * np.arange(20):
        assert store.is_sound(store.put(Image(voxels, Grid((3, 3, 3), affine_matrix(np.eye(3), [origin_mm] * 3)))))


@pytest.mark.parametrize("compress", [False, True])
def test_no_flipped_bit_passes_for_other_arrays(tmp_path, compress):
    arrays = {"first": np.arange(3000), "second": np.ones(2)}
    write_arrays(file := tmp_path / "arrays.npz", arrays, compress)
    for place in (*range(-150, 0), *range(60, 140)):
        flip(file, place)
        if (found := read_arrays(file)) is not None:
            np.testing.assert_equal(found, arrays)
        flip(file, place)


def test_damaged_arrays_are_made_again_or_deleted(collection, tmp_path):
    before, files = contents(collection), [*collection.glob("cache/*.npz"), *collection.glob("derived/*.npz")]
    for file in files:
        flip(file)
    brainshape.propagate(collection, tmp_path / "out", names=["labels"])
    brainshape.search(collection, brainshape.export(collection, "atlas1").image)  # it needs the warps
    assert contents(collection) == before
    flip(files[0])
    (collection / "fusion.npz").write_bytes(b"PK")
    assert [one.mended for one in brainshape.check(collection).findings] == [True, True]
    assert before.keys() ^ contents(collection).keys() == {files[0].relative_to(collection).as_posix()}


@pytest.mark.parametrize("fault", ["row", "anchor", "cut", "coarse"])
def test_the_index_is_rebuilt(collection, tiny, fault, monkeypatch):
    monkeypatch.setattr(search_index, "SHORTLIST", 2)
    brainshape.add(collection, tiny / "target.nii.gz")
    before, (rows,), (coarse,) = (
        ranking(collection, tiny),
        *(collection.glob(f"index/*.{s}") for s in ("rows", "coarse")),
    )
    if fault == "cut":
        rows.write_bytes(rows.read_bytes()[:-9])
    elif fault == "coarse":
        flip(coarse)
    else:
        damage_row(collection, fault == "anchor")
    assert {one.mended for one in brainshape.check(collection).findings} == {True}
    assert not brainshape.check(collection).findings and ranking(collection, tiny) == before


def test_where_it_cannot_write_check_only_reports(collection, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    damage_row(collection, anchor=False)
    flip(next(collection.glob("cache/*.npz")))
    (collection / "volumes" / f"{'0' * 32}.nii.gz").touch()
    before = contents(collection)
    monkeypatch.setattr(os, "mkdir", refuse)  # permissions do not hold for root
    health = brainshape.check(collection)
    assert [one.mended for one in health.findings] == [False] * 3 and "nothing was mended" in health.warnings[0]
    assert contents(collection) == before


def test_remove_works_on_a_damaged_index(collection, tiny):
    catalogue = Store(collection).catalogue
    anchor = next(record.id for record in catalogue.scans.values() if record.image == catalogue.index.anchor)
    damage_row(collection, anchor=True)
    brainshape.remove(collection, anchor)
    assert not brainshape.check(collection).findings
    assert ranking(collection, tiny).keys() == catalogue.scans.keys() - {anchor}


@pytest.mark.parametrize("finish", [lambda folder: brainshape.remove(folder, "atlas2"), brainshape.check])
def test_a_remove_that_stops_after_its_commit_can_be_finished(collection, tmp_path, monkeypatch, finish):
    def commit_and_stop(source, target, replace=os.replace):
        replace(source, target)
        if target.name == "collection.json":
            raise KeyboardInterrupt

    brainshape.remove(whole := shutil.copytree(collection, tmp_path / "whole"), "atlas2")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "replace", commit_and_stop)
        brainshape.remove(collection, "atlas2")
    assert contents(collection) != contents(whole)
    finish(collection)
    assert contents(collection) == contents(whole)
    with pytest.raises(InputError, match="has no scan"):
        brainshape.remove(collection, "atlas2")


def test_a_first_add_that_fails_late_leaves_no_collection(tiny, tmp_path):
    image = brainshape.read_image(tiny / "target.nii.gz")
    slab = Image(image.voxels[10:14], Grid((*image.grid.size[:2], 4), image.grid.index_to_lps))
    brainshape.write(slab, tmp_path / "slab.nii.gz")
    with pytest.raises(InputError, match="voxels thick"):
        brainshape.add(tmp_path / "new", [tiny / "target.nii.gz", tmp_path / "slab.nii.gz"])
    assert not (tmp_path / "new").exists()


def test_a_disk_that_fills_loses_nothing(tiny, tmp_path, monkeypatch):
    def sync(_):
        if not next(writes_left):
            raise OSError(errno.ENOSPC, "No space left on device")

    brainshape.add(whole := tmp_path / "whole", tiny / "target.nii.gz")
    for count in range(6):  # the empty catalogue, the copy, the prepared scan, its warp, the row, the catalogue
        writes_left, folder = (n < count for n in range(99)), tmp_path / str(count)
        with monkeypatch.context() as patch, pytest.raises(BrainShapeError, match="no room"):
            patch.setattr(os, "fsync", sync)
            brainshape.add(folder, tiny / "target.nii.gz")
        brainshape.add(folder, tiny / "target.nii.gz")
        assert contents(folder) == contents(whole)
