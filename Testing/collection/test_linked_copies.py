"""A collection that was copied as links, with `cp -rs` or `cp -rl`, changes alone."""

import os
import shutil

import pytest
from support import contents

import brainshape
from brainshape._collection.arrays import write_arrays

pytestmark = pytest.mark.skipif(os.name != "posix", reason="symbolic links need a privilege on Windows")


@pytest.fixture(scope="module")
def made(coarse, tmp_path_factory):
    folder = tmp_path_factory.mktemp("made") / "collection"
    brainshape.add(folder, coarse / "atlases.csv")
    write_arrays(folder / "fusion.npz", {"stale": [1]})
    return folder


@pytest.fixture
def original(made, tmp_path):
    return shutil.copytree(made, tmp_path / "original")


def linked_copy(original, link):
    return shutil.copytree(original, original.with_name("copy"), copy_function=link, ignore=lambda *_: [".lock"])


CHANGES = {
    "add": lambda copy, coarse: brainshape.add(copy, coarse / "target.nii.gz"),
    "remove": lambda copy, coarse: brainshape.remove(copy, ["atlas1"]),
    "reindex": lambda copy, coarse: brainshape.reindex(copy),
    "check": lambda copy, coarse: brainshape.check(copy),
    "learned fusion": lambda copy, coarse: write_arrays(copy / "fusion.npz", {"new": [2]}),
}


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize("change", CHANGES)
def test_a_change_to_the_copy_leaves_the_original(original, coarse, link, change):
    before, copy = contents(original), linked_copy(original, link)
    CHANGES[change](copy, coarse)
    assert contents(original) == before
    assert len(brainshape.list_scans(copy)) == {"add": 5, "remove": 3}.get(change, 4)
    assert brainshape.search(copy, coarse / "atlas2.nii.gz").matches[0].id == "atlas2"


def test_a_change_to_the_original_leaves_a_hard_linked_copy(original):
    before = contents(copy := linked_copy(original, os.link))
    brainshape.remove(original, ["atlas1"])
    assert contents(copy) == before


def test_a_scan_added_to_the_copy_does_not_come_back_to_the_original(original, coarse):
    copy = linked_copy(original, os.symlink)
    brainshape.add(copy, coarse / "target.nii.gz")
    brainshape.remove(original, ["atlas1"])
    before = contents(original)
    brainshape.add(copy, coarse / "atlases.csv")
    assert contents(original) == before


def test_a_copy_whose_folders_are_links_is_only_read(original, coarse):
    (copy := original.with_name("copy")).mkdir()
    for entry in original.glob("[!.]*"):
        (copy / entry.name).symlink_to(entry)
    before = contents(original)
    with pytest.raises(brainshape.InputError, match="a link to a folder of another collection"):
        brainshape.remove(copy, ["atlas1"])
    assert brainshape.segment(copy, coarse / "target.nii.gz", k=1).labels.voxels.any()
    assert contents(original) == before


def test_a_link_to_another_disk_stays_a_link(original, tmp_path):
    (original / "collection.json").rename(kept := tmp_path / "catalogue.json")
    (original / "collection.json").symlink_to(kept)
    brainshape.remove(original, ["atlas1"])
    assert (original / "collection.json").is_symlink() and '"atlas1"' not in kept.read_text()
