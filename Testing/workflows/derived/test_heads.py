"""Whole heads, tilts, bias fields, lesions and other contrasts, on phantoms."""

import heads
import numpy as np
import pytest
from support import mean_dice, run_cli

import brainshape
from brainshape import Image, LabelMap
from brainshape._core.grid import cropped
from brainshape._core.resample import resample
from brainshape._methods.preparation.work_grid import prepare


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


def dice_on_truth(labels, truth):
    return mean_dice(resample(labels, truth.grid), truth)


def flagged(result):
    return any("poorly" in warning for warning in result.warnings)


def test_heads_are_told_from_brains(target, data):
    assert prepare(heads.with_head(target[0])).whole_head and not prepare(target[0]).whole_head
    real = {name: brainshape.read_image(data / "afids" / f"colin27_{name}.nii.gz") for name in ("head", "brain")}
    assert not prepare(real["brain"]).whole_head
    top = (slice(95, 181), slice(0, 217), slice(0, 181))  # too small to be known by its size
    assert prepare(Image(real["head"].voxels[top], cropped(real["head"].grid, top))).whole_head


@pytest.mark.parametrize("degrees", [0, 45])
def test_a_head_is_labelled_from_stripped_atlases(atlases, target, clean, degrees):
    head = heads.tilted(heads.with_head(target[0]), degrees)[0]
    truth = heads.tilted(resample(target[1], heads.with_head(target[0]).grid), degrees)[0]
    result = brainshape.segment(atlases, head)
    assert mean_dice(result.labels, truth) > clean - (0.12 if degrees else 0.05)
    assert np.mean(truth.voxels[result.labels.voxels != 0] == 0) < 0.05
    assert any("whole head" in note for note in result.notes) and not flagged(result)


def test_a_stripped_brain_is_labelled_from_heads(cohort, target, clean, tmp_path):
    for n in range(1, 5):
        head = heads.with_head(brainshape.read_image(cohort / f"atlas{n}.nii.gz"), n)
        brainshape.write(head, tmp_path / "in" / f"{n}.nii")
        labels = resample(brainshape.read_labels(cohort / f"atlas{n}_labels.nii.gz"), head.grid)
        brainshape.write(labels, tmp_path / "in" / f"{n}_labels.nii")
    brainshape.add(tmp_path / "heads", tmp_path / "in")
    assert mean_dice(brainshape.segment(tmp_path / "heads", target[0]).labels, target[1]) > clean - 0.05


def test_a_head_added_before_the_atlases_is_stripped_for_propagation(cohort, target, clean, tmp_path):
    brainshape.write(heads.with_head(target[0]), tmp_path / "head.nii")
    brainshape.add(tmp_path / "mixed", tmp_path / "head.nii")
    brainshape.add(tmp_path / "mixed", cohort / "atlases.csv")
    assert brainshape.add(tmp_path / "mixed", tmp_path / "head.nii").unchanged == ("head",)
    assert brainshape.search(tmp_path / "mixed", target[0], k=1).matches[0].id == "head"
    brainshape.propagate(tmp_path / "mixed", tmp_path / "out")
    assert dice_on_truth(brainshape.read_labels(tmp_path / "out" / "head" / "labels.nii.gz"), target[1]) > clean - 0.05


def test_a_head_registers_to_a_brain_both_ways(cohort, target):
    head, brain = heads.with_head(target[0]), cohort / "atlas1.nii.gz"
    points, true = (brainshape.read_landmarks(cohort / f"{name}.mrk.json") for name in ("atlas1", "target"))
    for transform in (brainshape.register(head, brain).transform, brainshape.register(brain, head).transform.inverse()):
        assert np.linalg.norm(transform.to_fixed(points).points_lps - true.points_lps, axis=1).mean() < 2.5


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
