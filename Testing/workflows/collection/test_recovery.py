"""Catalogues from a backup, failed removals, and file systems without locks."""

import errno
import os
import shutil

import pytest
from support import assert_refused, contents, run_cli

import brainshape
from brainshape import BrainShapeError


@pytest.fixture
def atlas(coarse):
    return lambda n, **more: {
        "image": coarse / f"atlas{n}.nii.gz",
        "labels": coarse / f"atlas{n}_labels.nii.gz",
        **more,
    }


@pytest.fixture
def two(atlas, tmp_path):
    brainshape.add(folder := tmp_path / "atlases", [atlas(1), atlas(2)])
    return folder


JOBS = {
    "check": lambda folder, scan: brainshape.check(folder),
    "add": lambda folder, scan: brainshape.add(folder, scan),
    "remove": lambda folder, scan: brainshape.remove(folder, "atlas1"),
    "reindex": lambda folder, scan: brainshape.reindex(folder),
    "search": lambda folder, scan: brainshape.search(folder, scan),
}


@pytest.mark.parametrize("job", JOBS)
def test_newer_scans_come_back_whole(job, two, atlas, coarse):
    backup = (two / "collection.json").read_bytes()
    brainshape.add(two, [atlas(3, age=61), atlas(2, labels=coarse / "atlas4_labels.nii.gz")], label_names={1: "White"})
    if job == "add":
        brainshape.reindex(two)
    newer = brainshape.list_scans(two)[1:], brainshape.export(two, "atlas2").labels.voxels
    (two / "collection.json").write_bytes(backup)
    JOBS[job](two, coarse / "atlas1.nii.gz")
    labels = brainshape.export(two, "atlas2").labels
    assert (
        brainshape.list_scans(two)[-2:] == newer[0] and (labels.voxels == newer[1]).all() and labels.name(1) == "White"
    )
    assert not brainshape.check(two).findings
    assert brainshape.search(two, coarse / "atlas3.nii.gz").matches[0].id == "atlas3"


def test_a_whole_backup_copied_over_keeps_both_versions(two, atlas, coarse, tmp_path):
    backup = shutil.copytree(two, tmp_path / "backup")
    brainshape.add(two, atlas(2, labels=coarse / "atlas4_labels.nii.gz"))
    shutil.copytree(backup, two, dirs_exist_ok=True)
    assert "Recovered atlas2-recovered" in brainshape.check(two).findings[0].remedy
    assert [scan.id for scan in brainshape.list_scans(two)] == ["atlas1", "atlas2", "atlas2-recovered"]
    assert not brainshape.check(two).findings


def test_files_that_nothing_explains_are_kept_and_named(two, atlas):
    backup = (two / "collection.json").read_bytes()
    brainshape.add(two, atlas(3))
    shutil.rmtree(two / "records")  # as in a collection of version 1
    (two / "collection.json").write_bytes(backup)
    (mine := two / "derived" / f"notes on {'a' * 32}.txt").touch()
    stored = contents(two / "volumes")
    brainshape.reindex(two)
    assert [one.mended for one in brainshape.check(two).findings] == [False, False]
    assert contents(two / "volumes") == stored and mine.exists()


def test_a_failed_removal_removes_nothing(two, coarse, monkeypatch):
    def full(source, target, replace=os.replace):
        if target.name == "collection.json":
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    brainshape.segment(two, coarse / "target.nii.gz")
    (two / "fusion.npz").write_text("learned")
    before = contents(two)
    monkeypatch.setattr(os, "replace", full)
    with pytest.raises(BrainShapeError, match="no room"):
        brainshape.remove(two, "atlas2")
    assert contents(two) == before


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_locks_a_collection_is_used_but_not_changed(code, two, coarse, tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    for words in (("add", tmp_path / "new", coarse / "target.nii.gz"), ("remove", two, "atlas1"), ("reindex", two)):
        assert_refused(run_cli(*words), "no file locks")
    assert brainshape.segment(two, coarse / "target.nii.gz", tmp_path / "out").volumes
    assert not (tmp_path / "new").exists() and brainshape.check(two).scans == 2
