"""Whole heads, tilts, bias fields, lesions and other contrasts. Heads are real, and the rest are phantoms."""

from dataclasses import replace

import heads
import numpy as np
import pytest
from scipy import ndimage
from structures import compare
from support import ixi_head, mean_dice, run_cli

import brainshape
from brainshape import Image, LabelMap
from brainshape._collection.store import Store
from brainshape._core.grid import cropped
from brainshape._core.progress import SILENT


@pytest.fixture(scope="module")
def target(cohort):
    return brainshape.read_image(cohort / "target.nii.gz"), brainshape.read_labels(cohort / "target_labels.nii.gz")


@pytest.fixture(scope="module")
def atlases(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("heads") / "atlases"
    brainshape.add(folder, cohort / "atlases.csv")
    return folder


@pytest.fixture(scope="module")
def clean(atlases, target):
    return mean_dice(brainshape.segment(atlases, target[0]).labels, target[1])


def flagged(result):
    return any("poorly" in warning for warning in result.warnings)


def volume_ml(mask):
    return np.count_nonzero(mask.voxels) * mask.grid.voxel_volume_mm3 / 1000


@pytest.fixture(scope="module")
def plain(real_atlases, real_head):
    return brainshape.segment(real_atlases, real_head[0])


def test_a_tilted_head_is_labelled_from_stripped_atlases(real_atlases, real_head, plain):
    head, truth = (heads.tilted(one, 45)[0] for one in real_head)
    result = brainshape.segment(real_atlases, head)
    assert compare(result.labels, truth).dice > compare(plain.labels, real_head[1]).dice - 0.04
    assert any("whole head" in note for note in result.notes) and not flagged(result)


def test_whole_heads_as_atlases_give_the_same_outline_and_cranium(real_head, real_brains, plain, tmp_path):
    brainshape.add(tmp_path / "heads", [ixi_head(name) for name in ("IXI013", "IXI015")])
    result = brainshape.segment(tmp_path / "heads", real_head[0])
    assert result.intracranial_ml == plain.intracranial_ml and mean_dice(result.mask, plain.mask) > 0.995
    assert compare(result.labels, real_head[1]).dice > 0.85
    assert compare(brainshape.segment(tmp_path / "heads", real_brains[3][0]).labels, real_brains[3][1]).dice > 0.8


def test_atlases_that_were_stripped_at_the_skull_keep_a_heads_fluid(real_head, plain, tmp_path):
    image, labels = ixi_head("IXI284")
    brainshape.add(tmp_path / "c", [(Image(image.voxels * (labels.voxels != 0), image.grid), labels)])
    result = brainshape.segment(tmp_path / "c", real_head[0])
    assert volume_ml(result.mask) == pytest.approx(plain.intracranial_ml, rel=0.01)


def test_a_head_added_before_the_atlases_is_stripped_for_propagation(real_brains, real_head, plain, tmp_path):
    brainshape.write(real_head[0], tmp_path / "head.nii")
    brainshape.add(tmp_path / "mixed", tmp_path / "head.nii")
    brainshape.add(tmp_path / "mixed", real_brains[:3])
    assert brainshape.add(tmp_path / "mixed", tmp_path / "head.nii").unchanged == ("head",)
    found = brainshape.propagate(tmp_path / "mixed", tmp_path / "out", neighbours=0).scans[0]
    assert (found.contrast, found.intracranial_ml) == ("T1", plain.intracranial_ml)
    assert mean_dice(brainshape.read_labels(tmp_path / "out" / "head" / "labels.nii.gz"), plain.labels) > 0.99


def test_an_outdated_mask_is_found_again_and_the_users_is_kept(real_collection, real_head, plain):
    image, inside = real_head[0], LabelMap((real_head[1].voxels > 1).astype(np.uint8), real_head[0].grid)
    copy = Image(image.voxels + 1, image.grid)
    brainshape.add(
        real_collection, [{"id": "ours", "image": image}, {"id": "given", "image": copy, "brain_mask": inside}]
    )
    store = Store(real_collection)
    old = replace(store.record("ours"), brain=store.record("given").brain, stripping=3)
    with store.changing(SILENT):
        store.commit(replace(store.catalogue, scans=store.catalogue.scans | {"ours": old}))
    brainshape.reindex(real_collection)
    store = Store(real_collection)
    ours, given = (store.mask(record, record.brain) for record in map(store.record, ("ours", "given")))
    assert mean_dice(ours, plain.mask) > 0.995 and np.array_equal(given.voxels, inside.voxels)


def test_an_atlas_keeps_its_own_strip_and_a_stored_mask_does_not_reach_segment(real_collection, real_head, plain):
    image, labels = real_head
    loose = Image(image.voxels * ndimage.binary_dilation(labels.voxels != 0, iterations=3), image.grid)
    half = LabelMap((np.indices(image.grid.shape)[2] < 45).astype(np.uint8) * (labels.voxels > 1), image.grid)
    brainshape.add(real_collection, [{"id": "masked", "image": image, "brain_mask": half}])
    assert mean_dice(brainshape.segment(real_collection, image, k=1).mask, plain.mask) > 0.995
    for row, stripped_again in (({}, True), ({"labels": labels}, False), ({"age": 68}, False)):
        brainshape.add(real_collection, [{"id": "loose", "image": loose, **row}])
        assert bool(Store(real_collection).record("loose").brain) == stripped_again


def test_a_head_registers_to_a_brain_both_ways(real_brains, real_head):
    (head, truth), (brain, labels) = real_head, real_brains[0]
    for transform in (brainshape.register(head, brain).transform, brainshape.register(brain, head).transform.inverse()):
        scores = compare(transform.to_fixed(labels), truth)
        assert scores.dice > 0.77 and scores.stray_ml < 10


def test_a_bias_field_changes_little(atlases, target, clean):
    assert mean_dice(brainshape.segment(atlases, heads.biased(target[0])).labels, target[1]) > clean - 0.01


def test_a_partial_view_is_labelled(atlases, target):
    shape = target[0].voxels.shape
    box = (slice(shape[0] // 3, shape[0]), slice(0, shape[1]), slice(0, shape[2]))
    result = brainshape.segment(atlases, Image(target[0].voxels[box], cropped(target[0].grid, box)))
    truth = target[1].voxels[box]
    assert np.mean((result.labels.voxels == truth)[truth != 0]) > 0.85


def test_what_lies_in_an_excluded_lesion_does_not_matter(atlases, target, clean, tmp_path):
    image, truth = target
    lesion = np.zeros(image.voxels.shape, np.uint8)
    lesion[tuple(slice(n // 2, n // 2 + 9) for n in lesion.shape)] = 1
    brainshape.write(LabelMap(lesion, image.grid), tmp_path / "lesion.nii")
    found = []
    for brightness in (0.2, 3):
        brainshape.write(
            Image(np.where(lesion, brightness * image.voxels.max(), image.voxels), image.grid), tmp_path / "t.nii"
        )
        assert (
            run_cli("segment", atlases, tmp_path / "t.nii", "-o", tmp_path, "--exclude", tmp_path / "lesion.nii").code
            == 0
        )
        found.append(brainshape.read_labels(tmp_path / "labels.nii.gz"))
    assert np.array_equal(found[0].voxels, found[1].voxels) and mean_dice(found[0], truth) > clean - 0.04
    assert not brainshape.read_image(tmp_path / "confidence.nii.gz").voxels[lesion != 0].any()


def test_noise_is_flagged_and_so_is_a_contrast_that_was_ruled_out(atlases, target, tmp_path):
    voxels = target[0].voxels.astype(float)
    noise = np.random.default_rng(0).uniform(50, 200, voxels.shape)
    for other, contrast in ((1.1 * voxels.max() - voxels, "same"), (noise, "auto")):
        result = brainshape.segment(atlases, Image(other * (voxels > 0), target[0].grid), tmp_path, contrast=contrast)
        assert flagged(result) and "poorly" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_bright_outliers_change_little(atlases, target, clean):
    voxels = target[0].voxels.astype(np.float32)
    voxels.ravel()[np.random.default_rng(0).choice(np.flatnonzero(voxels), 50)] = 1000 * voxels.max()
    assert mean_dice(brainshape.segment(atlases, Image(voxels, target[0].grid)).labels, target[1]) > clean - 0.01


def test_an_affine_fit_is_judged_inside_the_outline(cohort, target):
    voxels = target[0].voxels.astype(float)
    noise = np.random.default_rng(0).uniform(50, 200, voxels.shape)
    for other, poor in ((voxels, False), (1.1 * voxels.max() - voxels, False), (noise, True)):
        image = Image(other * (voxels > 0), target[0].grid)
        assert flagged(brainshape.register(image, cohort / "atlas1.nii.gz", method="affine")) == poor


def test_a_table_gives_a_stored_scan_its_exclusion_mask(collection, cohort, target, clean, tmp_path):
    image, truth = target
    lesion = np.zeros(image.voxels.shape, np.uint8)
    lesion[tuple(slice(n // 2, n // 2 + 9) for n in lesion.shape)] = 1
    brainshape.write(LabelMap(lesion, image.grid), tmp_path / "lesion.nii")
    for name, brightness in (("dark", 0.2), ("bright", 3)):
        voxels = np.where(lesion, brightness * float(image.voxels.max()), image.voxels)
        brainshape.write(Image(voxels, image.grid), tmp_path / f"{name}.nii")
    brainshape.add(collection, tmp_path / "dark.nii")
    (tmp_path / "t.csv").write_text("id,image,Exclusion mask\ndark,dark.nii,lesion.nii\nbright,bright.nii,lesion.nii\n")
    changes = brainshape.add(collection, tmp_path / "t.csv")
    assert (changes.added, changes.updated) == (("bright",), ("dark",))
    brainshape.propagate(collection, tmp_path / "out", neighbours=0)
    dark, bright = (brainshape.read_labels(tmp_path / "out" / name / "labels.nii.gz") for name in ("dark", "bright"))
    assert np.array_equal(dark.voxels, bright.voxels) and mean_dice(dark, truth) > clean - 0.04
