import numpy as np
import pytest
from support import turn

import brainshape
from brainshape import Grid, Image
from brainshape._collection.store import Store
from brainshape._core.grid import cropped
from brainshape._methods.validation.simulation import simulate
from brainshape._workflows.derived.search_index import SearchIndex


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


def test_warps_are_compared_only_where_both_scans_show_the_brain(collection, cohort):
    image = brainshape.read_image(cohort / "target.nii.gz")
    upper = slice(len(image.voxels) * 45 // 100, len(image.voxels))
    slab = Image(image.voxels[upper], cropped(image.grid, (upper, *(slice(0, n) for n in image.grid.shape[1:]))))
    brainshape.add(collection, [{"id": "slab", "image": slab}])
    assert brainshape.search(collection, image).matches[-1].id == "slab"
    store = Store(collection)
    warp = SearchIndex(store, store.catalogue).stored_warp(store.record("slab"))
    assert np.isfinite(warp[:, -6]).all() and np.isnan(warp[:, 5]).any()


def test_a_mask_on_a_second_copy_of_the_reference_leaves_no_stale_warp(collection, cohort, tmp_path):
    store = Store(collection)
    anchor = next(record for record in store.catalogue.scans.values() if record.image == store.catalogue.index.anchor)
    labels = store.labels(anchor)
    brainshape.write(brainshape.LabelMap(np.uint8(labels.voxels == 1), labels.grid), tmp_path / "mask.nii")
    brainshape.add(collection, [{"id": "copy", "image": anchor.source, "exclusion_mask": tmp_path / "mask.nii"}])
    brainshape.add(collection, cohort / "target.nii.gz")
    brainshape.remove(collection, anchor.id)
    expected = brainshape.search(collection, cohort / "target.nii.gz")
    for path in collection.glob("derived/*warp*"):
        path.unlink()
    assert brainshape.search(collection, cohort / "target.nii.gz") == expected


def test_with_a_damaged_scan_the_edges_decide(collection, cohort):
    store = Store(collection)
    key = next(r.image for r in store.catalogue.scans.values() if r.image != store.catalogue.index.anchor)
    for path in collection.glob(f"[vd]*/{key}*"):
        path.write_bytes(b"damaged")
    found, edges = (brainshape.search(collection, cohort / "target.nii.gz", measure=m) for m in ("warps", "edges"))
    assert found == edges
