from functools import partial

import contrasts
import harder
import numpy as np
import pytest
from scipy import ndimage
from support import assert_refused, mean_dice, run_cli

import brainshape
from brainshape._collection.arrays import read_arrays, write_arrays
from brainshape._collection.cache import PairCache
from brainshape._collection.store import Store
from brainshape._core.grid import affine_matrix
from brainshape._methods.moment_attributes.scales import fingerprint
from brainshape._methods.preparation.work_grid import prepare
from brainshape._workflows.derived.pairs import Pairs
from brainshape._workflows.registration.scales import _released_forms


@pytest.fixture(scope="module")
def scales(cohort, tmp_path_factory):
    path = tmp_path_factory.mktemp("scales") / "scales.npz"
    brainshape.learn_scales(cohort / "target.nii.gz", path)
    return path


def register(cohort, folder, *options, fixed="target"):
    images = cohort / f"{fixed}.nii.gz", cohort / "atlas1.nii.gz"
    return run_cli("register", *images, "-o", folder, "--method", "hammer", "--json", *options)


def test_learn_average_and_segment_share_their_pairs(cohort, collection, scales, tmp_path):
    target, file = cohort / "target.nii.gz", tmp_path / "learned.npz"
    assert run_cli("learn", "scales", target, collection, "-o", file, "--maps", tmp_path, "--json").json["scans"] == 4
    assert (read_arrays(file)["radii"] != read_arrays(scales)["radii"]).any()
    radii = brainshape.read_image(tmp_path / "scales_high.nii.gz")
    assert radii.grid.matches(brainshape.read_image(target).grid)
    assert {0, 2} <= set(np.unique(radii.voxels)) <= {0, 2, 4, 8, 12}

    mean = ("average", target, collection, "-o", tmp_path / "mean.nii.gz", "--json", "--method")
    assert run_cli(*mean, "affine").json["sharpness"] < run_cli(*mean, "hammer").json["sharpness"] < 1
    truth = brainshape.read_labels(cohort / "target_labels.nii.gz")
    affine, hammer = (
        mean_dice(brainshape.segment(collection, target, fusion="majority", registration=method).labels, truth)
        for method in ("affine", "hammer")
    )
    assert hammer > affine
    assert len(list((collection / "cache").glob("*hammer*"))) == 4


def test_learned_scales_beat_the_papers_fixed_radii_and_its_own_criterion(cohort, scales, tmp_path):
    target, published = cohort / "target.nii.gz", tmp_path / "published.npz"
    assert run_cli("learn", "scales", target, "-o", published, "--published").code == 0
    assert set(np.unique(read_arrays(published)["radii"])) <= set(range(4, 25, 4))
    words = "--method", "hammer", "--scales", scales, published, "3,4,7", "--count", 1, "--json"
    _, ours, theirs, fixed = run_cli("evaluate", "deformations", target, *words).json["methods"]
    assert fixed["method"] == "hammer 3,4,7"
    assert ours["mean_mm"] < 0.97 * min(theirs["mean_mm"], fixed["mean_mm"])


def test_learning_spares_its_pairs_under_the_names_that_they_have(cohort, collection, tmp_path, monkeypatch):
    mask = brainshape.read_labels(cohort / "atlas1_labels.nii.gz")
    brainshape.write(
        brainshape.LabelMap(np.uint8(np.indices(mask.grid.shape).sum(axis=0) == 0), mask.grid), tmp_path / "lesion.nii"
    )
    brainshape.add(
        collection, [{"id": "atlas1", "image": cohort / "atlas1.nii.gz", "exclusion_mask": tmp_path / "lesion.nii"}]
    )
    brainshape.remove(collection, ["atlas3", "atlas4"])
    spared, using = [], PairCache.using
    monkeypatch.setattr(PairCache, "using", lambda cache, names: spared.extend(names) or using(cache, names))
    brainshape.learn_scales(cohort / "target.nii.gz", tmp_path / "s.npz", collection)
    assert sorted(spared) == sorted(path.stem for path in (collection / "cache").glob("*.npz"))
    assert any("+" in name for name in spared)


def test_each_order_and_scale_has_its_own_cache_entry(shared_collection):
    pairs = [Pairs(Store(shared_collection), "hammer", scales=scales) for scales in (None, (4, 4, 4), (3, 4, 7))]
    assert len({one.name(*keys) for one in pairs for keys in ("ab", "ba")}) == 6


def test_the_jacobian_predicts_the_moving_volume(cohort, scales, tmp_path):
    assert register(cohort, tmp_path, "--scales", scales, "--jacobian").json["warnings"] == []
    jacobian = brainshape.read_image(tmp_path / "jacobian.nii.gz").voxels
    labels = brainshape.read_labels(cohort / "atlas1_labels.nii.gz")
    moved = brainshape.apply(tmp_path / "transform.h5", labels)
    assert jacobian.min() > 0
    assert jacobian[moved.voxels > 0].sum() == pytest.approx(np.count_nonzero(labels.voxels), rel=0.02)


def test_the_jacobian_of_an_enlargement(cohort, tmp_path):
    image = brainshape.read_image(cohort / "target.nii.gz")
    larger = brainshape.Grid(image.grid.size, affine_matrix(1.1) @ image.grid.index_to_lps)
    brainshape.register(image, brainshape.Image(image.voxels, larger), tmp_path, method="affine", jacobian=True)
    np.testing.assert_allclose(brainshape.read_image(tmp_path / "jacobian.nii.gz").voxels, 1.1**3, rtol=0.03)


def test_bad_scales_are_refused(cohort, scales, tmp_path):
    bad, out = tmp_path / "bad.npz", tmp_path / "out"
    assert_refused(register(cohort, out, "--scales", scales, fixed="atlas2"), scales, "another template")
    assert_refused(register(cohort, out, "--scales", 99), "99")
    assert_refused(register(cohort, out, "--scales", "3,4"), "3, 4", "3,4,7")
    assert_refused(register(cohort, out, "--scales", 4, "--method", "fast"), "hammer")
    bad.write_bytes(scales.read_bytes()[:500])
    assert_refused(register(cohort, out, "--scales", bad), bad, "damaged")
    for change, phrase in (({"version": 2}, "newer"), ({"radii": np.zeros(3)}, "damaged")):
        write_arrays(bad, {**read_arrays(scales), **change})
        assert_refused(register(cohort, out, "--scales", bad), bad, phrase)


def test_the_form_in_which_release_010_took_an_mp2rage_is_still_known(real_head):
    forms = _released_forms(contrasts.as_mp2rage(*real_head))
    assert "293da913759e5f284cb855e8b6c5df41" in map(fingerprint, forms)  # as that release gave it


def test_bad_scans_are_named(cohort, tmp_path):
    target, flat, folder = cohort / "target.nii.gz", tmp_path / "flat.nii.gz", tmp_path / "few"
    labels = brainshape.read_labels(cohort / "target_labels.nii.gz")
    brainshape.write(
        brainshape.Image(np.float32(labels.voxels > 0) + (labels.voxels > 0) * (labels.voxels % 2), labels.grid), flat
    )
    assert_refused(
        run_cli("register", target, flat, "-o", tmp_path / "out", "--method", "hammer"), flat, "three tissues"
    )
    brainshape.add(folder, cohort / "atlas1.nii.gz")
    assert_refused(run_cli("learn", "scales", target, folder, "-o", tmp_path / "s.npz"), folder, "it has 1")


def test_scales_that_the_first_release_learned_on_thick_slices_still_serve(cohort, tmp_path, monkeypatch):
    image = brainshape.read_image(cohort / "target.nii.gz")
    blurred = brainshape.Image(ndimage.uniform_filter(image.voxels.astype("f4"), 2), image.grid)  # it has a halo
    template = harder.averaged(blurred, 1, 1, 3)
    assert not np.array_equal(prepare(template).voxels, prepare(template, plain=True).voxels)
    with monkeypatch.context() as patch:
        patch.setattr("brainshape._workflows.registration.scales.prepare", partial(prepare, plain=True))
        brainshape.learn_scales(template, tmp_path / "scales.npz")
    found = brainshape.register(template, cohort / "atlas1.nii.gz", method="hammer", scales=tmp_path / "scales.npz")
    assert found.fit > 0.6
