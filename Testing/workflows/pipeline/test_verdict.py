"""Brain masks, and quality control of results that are known to be right or wrong."""

import csv
from dataclasses import replace

import contrasts
import harder
import numpy as np
import pytest
from scipy import ndimage
from structures import compare
from support import assert_refused, run_cli

import brainshape
from brainshape import Grid, Image, InputError, LabelMap
from brainshape._collection.store import Store
from brainshape._core.grid import affine_matrix, cropped, subgrid
from brainshape._methods.preparation.morphology import closed
from brainshape._workflows.inputs.choices import FUSIONS


@pytest.fixture(scope="module")
def atlases(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("quality") / "atlases"
    brainshape.add(folder, cohort / "atlases.csv")
    return folder


@pytest.fixture(scope="module")
def target(cohort):
    return brainshape.read_image(cohort / "target.nii.gz"), brainshape.read_labels(cohort / "target_labels.nii.gz")


@pytest.fixture(scope="module")
def head(real_head):
    """With the labels of its brain alone."""
    image, labels = real_head
    return image, replace(labels, voxels=labels.voxels * (labels.voxels > 1))


def as_mask(voxels, grid):
    return LabelMap(voxels.astype(np.uint8), grid)


@pytest.mark.parametrize("fusion", FUSIONS)
def test_a_stripped_scan_passes_and_has_no_intracranial_volume(atlases, target, fusion):
    result = brainshape.segment(atlases, target[0], fusion=fusion)
    assert (result.qc, result.warnings, result.notes, result.intracranial_ml) == ("pass", (), (), None)


def test_a_head_passes_with_a_note_and_its_mask(real_atlases, head, tmp_path):
    brainshape.write(head[0], tmp_path / "head.nii")
    found = run_cli("segment", real_atlases, tmp_path / "head.nii", "-o", tmp_path / "out", "--json").json
    assert (found["qc"], found["warnings"], found["contrast"]) == ("pass", [], "T1") and "whole head" in found["notes"][
        0
    ]
    mask, labels = (brainshape.read_labels(tmp_path / "out" / f"{n}.nii.gz").voxels for n in ("brain_mask", "labels"))
    assert not labels[mask == 0].any() and mask[head[1].voxels != 0].mean() > 0.95
    brain_ml = np.count_nonzero(head[1].voxels) * head[1].grid.voxel_volume_mm3 / 1000
    assert brain_ml < found["intracranial_ml"] < 1.3 * brain_ml
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert f"{found['intracranial_ml']:,.0f} mL" in report and "only within this outline" in report


def test_the_users_mask_is_used_and_a_wrong_one_is_seen(real_atlases, head, tmp_path):
    image, brain = head[0], closed(head[1].voxels != 0, 2.5)
    right = brainshape.segment(real_atlases, image, mask=as_mask(brain, image.grid), k=2)
    assert right.qc == "pass" and right.intracranial_ml and not right.labels.voxels[~brain].any()
    np.testing.assert_array_equal(right.mask.voxels, brain)
    half = brain & (np.indices(brain.shape)[1] < ndimage.center_of_mass(brain)[1] + 8)
    for wrong, reason in ((ndimage.binary_dilation(brain, iterations=5), "outside the skull"), (half, "leaves out")):
        result = brainshape.segment(real_atlases, image, tmp_path, mask=as_mask(wrong, image.grid), k=2)
        assert result.qc in (("fail",) if wrong is half else ("check", "fail")) and reason in " ".join(result.warnings)
        top = (tmp_path / "report.html").read_text(encoding="utf-8").split("</section>")[0]
        assert f"Quality control: {result.qc}" in top and reason in top


def test_a_bad_mask_is_refused_before_the_work(real_atlases, head, tmp_path):
    image, corner = head[0], np.zeros(head[0].voxels.shape)
    corner[-6:, :6, :6] = 1
    far = Grid(image.grid.size, affine_matrix(1.0, 900) @ image.grid.index_to_lps)
    brainshape.write(image, tmp_path / "head.nii")
    masks = {"empty": (0 * corner, image.grid), "lies on the anatomy": (corner, image.grid), "not lie": (corner, far)}
    for phrase, mask in masks.items():
        brainshape.write(as_mask(*mask), tmp_path / "m.nii")
        words = "segment", real_atlases, tmp_path / "head.nii", "-o", tmp_path / "out", "--mask", tmp_path / "m.nii"
        assert_refused(run_cli(*words), "m.nii", phrase)
        with pytest.raises(InputError, match=phrase):
            brainshape.segment(real_atlases, image, mask=as_mask(*mask))
    assert not (tmp_path / "out").exists()


def test_a_turned_head_is_labelled_rightly_and_said_to_be_turned(real_atlases, head):
    image, truth = (harder.with_axes_turned(one) for one in head)
    result, upright = (brainshape.segment(real_atlases, one, k=1) for one in (image, head[0]))
    assert result.qc == "check" and [one.code for one in result.warnings] == ["head_turned"]
    assert compare(result.labels, truth).dice > compare(upright.labels, head[1]).dice - 0.01


def test_a_turned_atlas_or_moving_scan_is_named(head, tmp_path):
    turned = tuple(harder.with_axes_turned(one) for one in head)
    added = brainshape.add(tmp_path / "c", [turned])
    results = (
        added,
        brainshape.segment(tmp_path / "c", head[0]),
        brainshape.register(head[0], turned[0], method="rigid"),
    )
    assert all("head_turned" in [one.code for one in result.warnings] for result in results)
    assert results[1].qc == "check"


def test_one_mask_among_whole_head_atlases_strips_no_other(head, tmp_path):
    rows = [{"id": str(n), "image": Image(head[0].voxels + n, head[0].grid), "labels": head[1]} for n in range(3)]
    rows[0]["brain_mask"] = LabelMap((head[1].voxels > 1).astype(np.uint8), head[1].grid)
    brainshape.add(tmp_path / "c", rows)
    assert [bool(record.brain) for record in Store(tmp_path / "c").atlases()] == [True, False, False]


def test_a_brain_that_is_not_human_is_not_passed_among_human_atlases(real_atlases, target):
    result = brainshape.segment(real_atlases, target[0], k=1)
    assert result.qc != "pass" and "not_recognised" in [one.code for one in result.warnings]


def test_thick_slices_are_seen(atlases, target):
    slabs = ndimage.uniform_filter1d(target[0].voxels.astype(np.float32), 3, axis=0)[1::3]
    result = brainshape.segment(atlases, Image(slabs, subgrid(target[0].grid, [0, 0, 1], slabs.shape[::-1], [1, 1, 3])))
    assert result.qc == "check" and "9 mm thick" in " ".join(result.warnings)
    assert result.expected_dice < brainshape.segment(atlases, target[0]).expected_dice - 0.02


def test_a_head_that_the_scan_cuts_is_seen(real_atlases, head):
    top = int(ndimage.center_of_mass(head[1].voxels != 0)[0]) + 10
    box = (slice(0, top), *(slice(0, n) for n in head[0].voxels.shape[1:]))
    result = brainshape.segment(real_atlases, Image(head[0].voxels[box], cropped(head[0].grid, box)), k=2)
    assert result.qc != "pass" and "brain_cut" in [one.code for one in result.warnings]


def test_a_head_that_cannot_be_handled_gets_its_files(real_atlases, head, tmp_path):
    result = brainshape.segment(real_atlases, contrasts.painted(*head, "T2"), tmp_path, k=2, contrast="same")
    assert (result.qc, result.contrast, result.intracranial_ml) == (
        "fail",
        "T1",
        None,
    ) and "contrast" in result.warnings[0]
    assert result.expected_dice < 0.5 and (tmp_path / "labels.nii.gz").exists()


@pytest.mark.parametrize("radius", [22, 100])
def test_a_scan_with_no_brain_is_refused(atlases, radius, tmp_path):
    ball = np.linalg.norm(np.indices((60, 60, 60)) - 30, axis=0) < radius
    image = Image(ball * np.random.default_rng(0).uniform(80, 120, ball.shape), Grid(ball.shape, affine_matrix(3.0)))
    brainshape.write(image, tmp_path / "ball.nii")
    assert_refused(run_cli("segment", atlases, tmp_path / "ball.nii", "-o", tmp_path / "out"), "ball.nii", "no brain")


def test_an_atlas_that_fits_poorly_does_not_vote(collection, cohort, target, tmp_path):
    before = brainshape.segment(collection, target[0], fusion="majority")
    image, labels = (
        brainshape.read_image(cohort / "atlas1.nii.gz"),
        brainshape.read_labels(cohort / "atlas1_labels.nii.gz"),
    )
    noise = np.random.default_rng(0).uniform(50, 200, image.voxels.shape)
    brainshape.write(replace(image, voxels=(image.voxels > 0) * noise), tmp_path / "odd.nii")
    brainshape.write(labels, tmp_path / "odd_labels.nii")
    brainshape.add(collection, tmp_path)
    after = brainshape.segment(collection, target[0], fusion="majority")
    np.testing.assert_array_equal(after.confidence.voxels, before.confidence.voxels)
    assert len(after.atlases) == 5 and after.qc == "pass" and "did not vote: odd" in after.warnings[0]


def test_the_cohorts_table_ends_with_what_segment_gives(real_collection, head, tmp_path):
    collection = real_collection
    brainshape.write(head[0], tmp_path / "head.nii")
    (tmp_path / "t.csv").write_text("id,image,QC\nhead,head.nii,mine\n")
    alone = brainshape.segment(collection, tmp_path / "head.nii")
    brainshape.add(collection, tmp_path / "t.csv")
    for _ in range(2):  # the second run finds its results
        brainshape.propagate(collection, tmp_path / "out", neighbours=0)
        *sources, row = csv.DictReader((tmp_path / "out" / "volumes.csv").read_text(encoding="utf-8-sig").splitlines())
        assert list(row)[-5:] == ["brainshape_qc", "expected_dice", "intracranial_ml", "contrast", "doubtful"]
        assert (row["QC"], row["brainshape_qc"], sources[0]["intracranial_ml"]) == ("mine", "pass", "")
        assert (float(row["expected_dice"]), float(row["intracranial_ml"])) == (
            alone.expected_dice,
            alone.intracranial_ml,
        )
