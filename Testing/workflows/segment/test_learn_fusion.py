"""What costs more than the default fusion: mirrored atlases and the learned correction."""

import shutil

import numpy as np
import pytest
from support import assert_refused, mean_dice, run_cli

import brainshape
from brainshape._collection.arrays import read_arrays, write_arrays
from brainshape._core.progress import SILENT
from brainshape._workflows.segment.demo import write_cohort


@pytest.fixture(scope="module")
def coarse(tmp_path_factory):
    """A cohort at 4 mm, and a `collection` of it that has learned."""
    folder = tmp_path_factory.mktemp("coarse")
    write_cohort(folder, 4, SILENT, spacing_mm=4.0)
    brainshape.add(folder / "collection", folder / "atlases.csv", label_names=folder / "names.csv")
    assert run_cli("learn", "fusion", folder / "collection", "--json").json["atlases"] == 4
    return folder


@pytest.fixture
def learned(coarse, tmp_path):
    return shutil.copytree(coarse / "collection", tmp_path / "collection")


def dice(result, coarse):
    return mean_dice(result.labels, brainshape.read_labels(coarse / "target_labels.nii.gz"))


def test_the_learned_correction_improves_a_new_scan(learned, coarse):
    corrected = brainshape.segment(learned, coarse / "target.nii.gz")
    (learned / "fusion.npz").unlink()
    plain = brainshape.segment(learned, coarse / "target.nii.gz")
    assert not corrected.warnings and (corrected.labels.voxels != plain.labels.voxels).any()
    assert dice(corrected, coarse) > max(dice(plain, coarse) + 0.01, 0.92)


@pytest.mark.parametrize(
    ("fault", "phrase"),
    [("cut", "damaged"), ("foreign", "damaged"), ("newer", "newer BrainShape"), ("stale", "dates from before")],
)
def test_an_unfit_correction_is_warned_of_and_not_used(learned, coarse, tmp_path, fault, phrase):
    file, target = learned / "fusion.npz", coarse / "target.nii.gz"
    if fault == "cut":
        file.write_bytes(file.read_bytes()[:999])
    elif fault == "stale":
        brainshape.add(learned, [target, coarse / "target_labels.nii.gz"])
    else:
        write_arrays(file, read_arrays(file) | {"version": 99} if fault == "newer" else {"other": np.zeros(1)})
    warned = brainshape.segment(learned, coarse / "atlas1.nii.gz", k=2)
    assert phrase in warned.warnings[-1]
    file.unlink()
    plain = brainshape.segment(learned, coarse / "atlas1.nii.gz", k=2)
    np.testing.assert_array_equal(warned.confidence.voxels, plain.confidence.voxels)


def test_the_correction_goes_with_an_atlas_and_three_are_too_few(learned, coarse):
    brainshape.add(learned, coarse / "target.nii.gz")
    brainshape.remove(learned, "target")
    assert (learned / "fusion.npz").exists()
    brainshape.remove(learned, "atlas1")
    assert not (learned / "fusion.npz").exists()
    assert_refused(run_cli("learn", "fusion", learned), "learning needs 4")


def test_best_quality_adds_mirrors_with_their_sides_swapped(learned, coarse, tmp_path):
    (learned / "fusion.npz").unlink()
    plain, best = (brainshape.segment(learned, coarse / "target.nii.gz", k=1, quality=q) for q in ("default", "best"))
    assert [atlas.id for atlas in best.atlases] == [plain.atlases[0].id, f"{plain.atlases[0].id} (mirrored)"]
    assert dice(best, coarse) > dice(plain, coarse) - 0.01
    brainshape.add(learned, coarse / "target.nii.gz")
    brainshape.propagate(learned, tmp_path / "out", k=1, quality="best")
    written = brainshape.read_labels(tmp_path / "out" / "target" / "labels.nii.gz")
    np.testing.assert_array_equal(written.voxels, best.labels.voxels)


@pytest.mark.parametrize("contrast", ["same", "other"])
def test_evaluate_corrects_just_what_segment_does(learned, coarse, contrast):
    image, truth = brainshape.read_image(coarse / "target.nii.gz"), coarse / "target_labels.nii.gz"
    if contrast == "other":
        image = brainshape.Image(np.where(image.voxels > 0, 1.2 * image.voxels.max() - image.voxels, 0), image.grid)
    (score,) = brainshape.evaluate_labels(learned, targets=[(image, truth)], fusions="patch", k=2).fusions
    result = brainshape.segment(learned, image, k=2)
    assert score.dice == pytest.approx(dice(result, coarse))
    assert ("other_contrast" in [remark.code for remark in result.remarks]) == (contrast == "other")
