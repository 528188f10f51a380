"""`change`, on known warps of phantoms and of a real rescan."""

import atrophy
import harder
import heads
import numpy as np
import pytest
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


def test_a_head_that_turned_and_shrank(real_atlases, real_head, tmp_path):
    head = real_head[0]
    brainshape.write(head, tmp_path / "a.nii")
    brainshape.write(moved(head, turn((1, 2, 0), 9) @ affine_matrix(0.98 ** (1 / 3), 4)), tmp_path / "b.nii")
    found = run_cli("change", real_atlases, tmp_path / "a.nii", tmp_path / "b.nii", "-o", tmp_path, "--json").json
    assert found["sums"][0]["change_percent"] == pytest.approx(-2, abs=0.5) and found["qc"] == "pass"
    assert all(isinstance(region["label"], int) for region in found["regions"])
    assert (tmp_path / "change.csv").read_text().startswith("label,name,change_percent,visit1_mm3,visit2_mm3")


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
