import pytest
from support import turn

import brainshape
from brainshape import Grid, Image


def test_a_stored_scan_finds_itself_first(shared_collection, cohort):
    matches = brainshape.search(shared_collection, cohort / "atlas3.nii.gz", k=3).matches
    assert (matches[0].id, matches[0].labelled, matches[0].columns) == ("atlas3", True, {"age": "48"})
    assert len(matches) == 3
    assert 1 == matches[0].similarity > matches[1].similarity >= matches[2].similarity > 0


@pytest.mark.parametrize("name", ["atlas1", "atlas4"])
def test_a_scan_in_another_pose_and_gain_finds_its_twin(shared_collection, cohort, name):
    image = brainshape.read_image(cohort / f"{name}.nii.gz")
    grid = Grid(image.grid.size, turn([1, 1, 0], 20, (50, 0, 0)) @ image.grid.index_to_lps)
    first, second = brainshape.search(shared_collection, Image(image.voxels * 2.5 - 100, grid), k=2).matches
    assert first.id == name
    assert first.similarity > second.similarity + 0.05


def test_a_search_survives_a_reindex_by_another(collection, cohort):
    def reindex(fraction, step):
        if step == "Searching":
            brainshape.reindex(collection)

    expected = brainshape.search(collection, cohort / "target.nii.gz")
    assert brainshape.search(collection, cohort / "target.nii.gz", progress=reindex) == expected
