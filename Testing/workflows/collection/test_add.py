import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import contents

import brainshape
from brainshape import Cancelled, Image, InputError
from brainshape._collection.index import IndexFile
from brainshape._collection.store import Store
from brainshape._core.grid import cropped
from brainshape._core.progress import SILENT
from brainshape._workflows.derived import search_index

ATLASES = ("atlas1", "atlas2", "atlas3", "atlas4")


def ids(collection):
    return tuple(scan.id for scan in brainshape.list_scans(collection))


def ranking(collection, query):
    return {match.id: match.similarity for match in brainshape.search(collection, query).matches}


def test_a_table_gives_labels_and_columns(shared_collection, cohort):
    scans = brainshape.list_scans(shared_collection)
    assert [(scan.id, scan.labelled) for scan in scans] == [(name, True) for name in ATLASES]
    assert (scans[0].columns, scans[0].source) == ({"age": "34"}, str(cohort / "atlas1.nii.gz"))


def test_the_copy_keeps_the_voxels_and_the_geometry(shared_collection, cohort):
    store, original = Store(shared_collection), brainshape.read_image(cohort / "atlas2.nii.gz")
    copy = store.image(store.record("atlas2"))
    np.testing.assert_array_equal(copy.voxels, original.voxels, strict=True)
    assert copy.grid.matches(original.grid)


def test_adding_again_changes_nothing(collection, cohort):
    before = contents(collection)
    changes = brainshape.add(collection, cohort / "atlases.csv", label_names=cohort / "names.csv")
    assert (changes.added, changes.updated, changes.unchanged) == ((), (), ATLASES)
    assert brainshape.add(collection, cohort / "atlas1.nii.gz").unchanged == ("atlas1",)
    assert contents(collection) == before


def test_a_scan_takes_labels_and_columns_later(collection, cohort, tmp_path):
    assert brainshape.add(collection, cohort / "target.nii.gz").added == ("target",)
    assert not brainshape.list_scans(collection)[-1].labelled
    table = tmp_path / "more.csv"
    table.write_text(f"id,image,labels,sex\ntarget,{cohort}/target.nii.gz,{cohort}/target_labels.nii.gz,F\n")
    assert brainshape.add(collection, table).updated == ("target",)
    scan = brainshape.list_scans(collection)[-1]
    assert (scan.labelled, scan.columns) == (True, {"sex": "F"})


def test_one_image_under_two_ids_is_noted_and_outlives_either(collection, cohort, tmp_path):
    twin = shutil.copy(cohort / "atlas1.nii.gz", tmp_path / "twin.nii.gz")
    assert "same image" in brainshape.add(collection, twin).warnings[0]
    brainshape.remove(collection, "atlas1")
    brainshape.reindex(collection)
    assert ranking(collection, twin)["twin"] == 1


def test_a_scan_that_fails_late_takes_the_batch_with_it(collection, cohort, tmp_path):
    image, before = brainshape.read_image(cohort / "target.nii.gz"), contents(collection)
    box = (slice(25, 30), *(slice(0, n) for n in image.grid.shape[1:]))
    brainshape.write(Image(image.voxels[box], cropped(image.grid, box)), tmp_path / "slab.nii.gz")
    with pytest.raises(InputError, match="voxels thick"):
        brainshape.add(collection, [cohort / "target.nii.gz", tmp_path / "slab.nii.gz"])
    assert contents(collection) == before


def test_a_full_disk_is_refused_first(collection, cohort, monkeypatch):
    before, usage = contents(collection), shutil.disk_usage(collection)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1000))
    for job in (brainshape.add, brainshape.segment):
        with pytest.raises(InputError, match="MB are free"):
            job(collection, cohort / "target.nii.gz")
    assert contents(collection) == before


@pytest.mark.parametrize("anchor", [True, False])
def test_remove_leaves_nothing_of_the_scan(collection, cohort, anchor):
    brainshape.segment(collection, cohort / "target.nii.gz", fusion="majority")
    catalogue = Store(collection).catalogue
    record = next(r for r in catalogue.scans.values() if (r.image == catalogue.index.anchor) == anchor)
    signature = search_index.SearchIndex(Store(collection), catalogue).row(record.image)["signature"].tobytes()
    before = ranking(collection, cohort / "target.nii.gz")
    brainshape.remove(collection, record.id)

    for name in contents(collection):
        held = name.encode() + (collection / name).read_bytes()
        assert not any(trace in held for trace in (record.id.encode(), signature, *map(str.encode, record.volumes)))
    assert len(list(collection.glob("cache/*.npz"))) == 3
    del before[record.id]
    assert ranking(collection, cohort / "target.nii.gz") == pytest.approx(before, abs=0.03 if anchor else 0)


def test_an_emptied_collection_can_be_filled_again(collection, cohort):
    brainshape.remove(collection, ATLASES)
    assert list(contents(collection)) == ["collection.json"]
    with pytest.raises(InputError, match="empty"):
        brainshape.search(collection, cohort / "target.nii.gz")
    brainshape.add(collection, cohort / "target.nii.gz")
    assert ranking(collection, cohort / "target.nii.gz") == {"target": 1}


@pytest.mark.parametrize("damage", [lambda rows: b"", lambda rows: rows[:-9], lambda rows: rows[:-9] + b"\xff" * 9])
def test_reindex_mends_a_damaged_index(collection, cohort, damage):
    before, (file,) = ranking(collection, cohort / "target.nii.gz"), collection.glob("index/*")
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(InputError, match="brainshape reindex"):
        ranking(collection, cohort / "target.nii.gz")
    brainshape.reindex(collection)
    assert ranking(collection, cohort / "target.nii.gz") == before
    assert not file.exists()


def test_an_outgrown_index_says_so_until_it_is_rebuilt(cohort, tmp_path, monkeypatch):
    monkeypatch.setattr(search_index, "CANDIDATES", 3)
    assert not brainshape.add(tmp_path, cohort / "atlas1.nii.gz").warnings
    assert "1 of this collection's 4" in brainshape.add(tmp_path, cohort / "atlases.csv").warnings[0]
    assert "reindex" in brainshape.search(tmp_path, cohort / "atlas1.nii.gz").warnings[0]
    brainshape.reindex(tmp_path)
    assert not brainshape.search(tmp_path, cohort / "atlas1.nii.gz").warnings


def test_a_moved_collection_needs_neither_its_sources_nor_its_derived_files(shared_collection, cohort, tmp_path):
    sources = shutil.copytree(cohort, tmp_path / "sources")
    brainshape.add(tmp_path / "here", sources / "atlases.csv")
    moved = (tmp_path / "here").rename(tmp_path / "there é")
    shutil.rmtree(sources)
    shutil.rmtree(moved / "derived")
    target = cohort / "target.nii.gz"
    assert ranking(moved, target) == ranking(shared_collection, target)
    assert brainshape.segment(moved, target, k=1).labels.voxels.any()


def test_two_processes_add_to_a_new_collection_at_once(cohort, tmp_path):
    command = [sys.executable, "-m", "brainshape", "add", tmp_path / "new", "--threads", "1"]
    adders = [subprocess.Popen([*command, cohort / f"{name}.nii.gz"]) for name in ATLASES[:2]]
    assert [adder.wait() for adder in adders] == [0, 0]
    assert sorted(ids(tmp_path / "new")) == list(ATLASES[:2])
    for name in ATLASES[:2]:
        assert ranking(tmp_path / "new", cohort / f"{name}.nii.gz")[name] == 1


def test_a_writer_waits_for_another_and_can_be_cancelled(collection):
    def give_up(fraction, step):
        if step.startswith("Waiting"):
            raise Cancelled

    with Store(collection).changing(SILENT), pytest.raises(Cancelled):
        brainshape.remove(collection, "atlas1", progress=give_up)
    assert ids(collection) == ATLASES


def test_a_cancelled_add_adds_nothing_and_resumes(shared_collection, cohort, tmp_path, monkeypatch):
    appended, append = [], IndexFile.append
    monkeypatch.setattr(IndexFile, "append", lambda *row: appended.append(row[1]) or append(*row))

    def cancel(fraction, step):
        if len(appended) == 2:
            raise Cancelled

    with pytest.raises(Cancelled):
        brainshape.add(tmp_path, cohort / "atlases.csv", progress=cancel)
    assert ids(tmp_path) == ()
    assert brainshape.add(tmp_path, cohort / "atlases.csv", label_names=cohort / "names.csv").added == ATLASES
    assert len(appended) == 4
    assert contents(tmp_path) == contents(shared_collection)
    appended.clear()
    with pytest.raises(Cancelled):
        brainshape.reindex(tmp_path, progress=cancel)
    brainshape.reindex(tmp_path)
    assert len(appended) == 4


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 99}, "Update BrainShape"), ({"scans": [{"id": "a", "image": "../a"}]}, "cannot be read")],
)
def test_a_catalogue_that_is_not_understood_is_refused(collection, change, message):
    file = collection / "collection.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(InputError, match=message):
        brainshape.list_scans(collection)
