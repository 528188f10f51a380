import numpy as np
import pytest
from support import turn

import brainshape
from brainshape import Grid, Image
from brainshape._collection.store import Store
from brainshape._methods.validation.simulation import simulate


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


def test_warps_tell_how_far_a_scan_was_strained(cohort, tmp_path):
    image = brainshape.read_image(cohort / "atlas1.nii.gz")
    brainshape.add(tmp_path / "c", cohort / "atlas2.nii.gz")
    brainshape.add(tmp_path / "c", [{"id": f"{mm} mm", "image": simulate(image, 1, mm).image} for mm in (4, 1, 2)])
    matches = [one for one in brainshape.search(tmp_path / "c", image).matches if one.id != "atlas2"]
    assert [one.id for one in matches] == ["1 mm", "2 mm", "4 mm"]
    edges = {one.id: one.similarity for one in brainshape.search(tmp_path / "c", image, measure="edges").matches}
    strains = [-np.log((one.similarity - 0.1 * edges[one.id]) / 0.9) for one in matches]
    assert 1.4 < strains[2] / strains[1] < 2.4


def test_lost_warps_are_made_again_and_go_with_their_scan(collection, cohort):
    expected, kept = brainshape.search(collection, cohort / "target.nii.gz"), sorted(collection.glob("derived/*warp*"))
    assert len(kept) == 4
    for path in kept:
        path.unlink()
    assert brainshape.search(collection, cohort / "target.nii.gz") == expected
    store = Store(collection)
    anchor = next(record for record in store.catalogue.scans.values() if record.image == store.catalogue.index.anchor)
    brainshape.remove(collection, anchor.id)
    assert not list(collection.glob("derived/*warp*"))
    assert min(one.similarity for one in brainshape.search(collection, cohort / "target.nii.gz").matches) > 0.5


def test_a_featureless_scan_is_like_nothing_though_it_needs_no_strain(collection, cohort):
    image = brainshape.read_image(cohort / "atlas1.nii.gz")
    blank = Image((image.voxels > 0) * np.random.default_rng(0).normal(100, 1, image.voxels.shape), image.grid)
    brainshape.add(collection, [{"id": "blank", "image": blank}])
    assert brainshape.search(collection, image).matches[-1].id == "blank"
    assert brainshape.search(collection, blank).matches[0].id == "blank"
