"""`change`, on known warps of phantoms and of a real rescan."""

import re

import atrophy
import harder
import heads
import illnesses
import numpy as np
import pytest
from scipy import ndimage
from support import assert_refused, run_cli, turn

import brainshape
from brainshape import Grid, Image
from brainshape._core.grid import affine_matrix
from brainshape._core.resample import resample


def percents(result):
    return np.array([region.change_percent for region in result.regions])


def moved(image, matrix):
    return Image(image.voxels, Grid(image.grid.size, matrix @ image.grid.index_to_lps))


@pytest.fixture(scope="module")
def real(data, tmp_path_factory):
    """One atlas, and one person's two scans with the second's labels, at 2 mm."""
    read = {}
    for n in (1000, 1004, 1024):
        image = harder.averaged(brainshape.read_image(data / "miccai2012" / f"{n}_SS.nii.gz"), 2, 2, 2)
        read[n] = image, resample(brainshape.read_labels(data / "miccai2012" / f"{n}_glm.nii.gz"), image.grid)
    brainshape.add(folder := tmp_path_factory.mktemp("change") / "atlas", [read[1000]])
    return folder, read[1004][0], *read[1024], read[1000][0]


def test_a_rescan_changes_little_and_swapping_gives_the_reciprocal(real):
    atlas, first, second, *_ = real
    forth, back = brainshape.change(atlas, [first, second]), brainshape.change(atlas, [second, first])
    assert np.median(np.abs(percents(forth))) < 0.6 and forth.qc == "pass"
    np.testing.assert_allclose((1 + percents(forth) / 100) * (1 + percents(back) / 100), 1, atol=1e-9)


def test_a_known_loss_is_recovered_at_each_of_three_visits(real):
    atlas, first, second, labels, _ = real
    thalamus = np.isin(labels.voxels, [59, 60])
    result = brainshape.change(atlas, [first, second, heads.biased(atrophy.shrunken(second, thalamus, 0.1))])
    volumes = np.sum([region.volumes_mm3 for region in result.regions if region.label in (59, 60)], axis=0)
    assert volumes[1] / volumes[0] == pytest.approx(1, abs=0.015)
    assert volumes[2] / volumes[1] == pytest.approx(0.9, abs=0.035)


def test_two_people_fail(real):
    result = brainshape.change(real[0], [real[1], real[4]])
    assert result.qc == "fail" and "different people" in result.warnings[0]


def test_a_drift_of_the_scanners_scale_is_taken_out(real_atlases, real_head, tmp_path):
    head = real_head[0]
    brainshape.write(head, tmp_path / "a.nii")
    brainshape.write(moved(head, turn((1, 2, 0), 9) @ affine_matrix(0.98 ** (1 / 3), 4)), tmp_path / "b.nii")
    found = run_cli("change", real_atlases, tmp_path / "a.nii", tmp_path / "b.nii", "-o", tmp_path, "--json").json
    assert found["sums"][0]["change_percent"] == pytest.approx(0, abs=0.3) and found["qc"] == "pass"
    (note,) = (one["text"] for one in found["remarks"] if one["code"] == "scale_corrected")
    assert float(re.search(r"(-[0-9.]+)%", note)[1]) == pytest.approx(-2, abs=0.2)
    assert all(isinstance(region["label"], int) for region in found["regions"])
    assert (tmp_path / "change.csv").read_text().startswith("label,name,change_percent,visit1_mm3,visit2_mm3")


def test_a_brain_that_shrinks_within_its_skull_is_no_drift(real_atlases, real_head):
    head, labels = real_head
    white = np.isin(labels.voxels, range(81, 96))
    smaller, brain = atrophy.shrunken(head, white, 0.04), ndimage.binary_dilation(labels.voxels > 1)
    result = brainshape.change(real_atlases, [head, Image(np.where(brain, smaller.voxels, head.voxels), head.grid)])
    assert np.mean([one.change_percent for one in result.regions if one.label in (44, 45)]) == pytest.approx(
        -4, abs=1.5
    )


def test_a_hippocampus_that_has_become_fluid_is_lost_in_either_order(real):
    atlas, first, second, labels, _ = real
    ill = illnesses.with_less_hippocampus(second, labels)[0]
    forth, back = brainshape.change(atlas, [first, ill]), brainshape.change(atlas, [ill, first])
    by_label = {one.label: one.change_percent for one in forth.regions}
    # A third is lost. At 2 mm, blur hides half of that; the benchmarks measure it at 1 mm.
    assert -33 < by_label[48] < -10 and abs(by_label[47]) < 3
    np.testing.assert_allclose((1 + percents(forth) / 100) * (1 + percents(back) / 100), 1, atol=1e-6)


def test_a_cut_visit_is_no_atrophy(real_atlases, real_head):
    result = brainshape.change(real_atlases, [real_head[0], illnesses.cut_below(*real_head)])
    by_label = {one.label: one for one in result.regions}
    assert result.qc == "check" and by_label[38].doubtful and not by_label[59].doubtful
    assert np.abs(percents(result)).max() < 3


def test_bad_visits_are_refused(shared_collection, cohort, tmp_path):
    image = brainshape.read_image(target := cohort / "target.nii.gz")
    brainshape.write(
        Image((image.voxels > 0) * (1.1 * image.voxels.max() - image.voxels), image.grid), tmp_path / "t2.nii"
    )
    assert_refused(run_cli("change", shared_collection, target, "-o", tmp_path / "out"), "two or more")
    assert_refused(
        run_cli("change", shared_collection, target, tmp_path / "t2.nii", "-o", tmp_path / "out"), "contrast"
    )


def test_stripped_visits_have_the_volumes_that_segment_gives(shared_collection, collection, cohort):
    scan = brainshape.read_image(cohort / "target.nii.gz")
    found = {one.label: one.volumes_mm3[0] for one in brainshape.change(shared_collection, [scan, scan]).regions}
    large = [one for one in brainshape.segment(collection, scan).volumes if one.volume_mm3 > 50_000]
    assert len(large) > 8
    np.testing.assert_allclose([found[one.label] for one in large], [one.volume_mm3 for one in large], rtol=0.08)


def test_the_command_passes_the_contrast_on(monkeypatch, tmp_path):
    def change(contrast, **others):
        raise brainshape.InputError("contrast", f"it is {contrast}", "Go on")

    monkeypatch.setattr(brainshape, "change", change)
    assert_refused(run_cli("change", "atlases", "a.nii", "b.nii", "-o", tmp_path, "--contrast", "FLAIR"), "it is FLAIR")
