"""T2, FLAIR and clinical scans, labelled from T1 atlases. At 2 mm and from three atlases, to be quick."""

from dataclasses import replace

import contrasts
import harder
import numpy as np
import pytest
from scipy import ndimage
from structures import compare
from support import run_cli, turn

import brainshape
from brainshape import Grid, Image
from brainshape._collection.catalogue import Catalogue
from brainshape._collection.store import Store
from brainshape._core.grid import apply_matrix
from brainshape._core.resample import resample
from brainshape._core.transform import fixed_to_moving
from brainshape._methods.head.examination import examined_scan
from brainshape._workflows.derived.contrasts import compared_scan
from brainshape._workflows.inputs.options import LabellingOptions
from brainshape._workflows.pipeline.choose import Atlas
from brainshape._workflows.pipeline.fuse import new_fusion
from brainshape._workflows.pipeline.job import labelling_job


@pytest.fixture(scope="module")
def atlases(real_atlases):
    return real_atlases


@pytest.fixture(scope="module")
def ms07(data):
    names = "T1", "T2", "FLAIR", "lesions"
    return {n: harder.averaged(brainshape.read_image(data / "clinical" / f"ms07_{n}.nii.gz"), 2, 2, 2) for n in names}


@pytest.fixture(scope="module")
def from_t1(atlases, ms07):
    return brainshape.segment(atlases, ms07["T1"])


@pytest.fixture(scope="module")
def head(data):
    files = [data / "ixi" / f"IXI448_{kind}.nii.gz" for kind in ("T1", "DLMUSE")]
    return brainshape.read_image(files[0]), brainshape.read_labels(files[1])


def is_repainted(result):
    return "repainted" in " ".join(result.notes)


@pytest.mark.parametrize("contrast", ["T2", "FLAIR"])
def test_a_real_scan_gets_the_labels_of_its_t1(atlases, ms07, from_t1, contrast):
    result = brainshape.segment(atlases, ms07[contrast])
    assert (result.contrast, from_t1.contrast) == (contrast, "T1")
    assert is_repainted(result) and not is_repainted(from_t1) and result.qc != "fail"
    assert compare(result.labels, from_t1.labels).dice > 0.78
    assert np.mean(result.labels.voxels[ms07["lesions"].voxels > 0.5] >= 100) < 0.15


def test_the_guess_can_be_overruled(atlases, ms07, tmp_path):
    brainshape.write(ms07["T2"], tmp_path / "t2.nii")
    found = run_cli("segment", atlases, tmp_path / "t2.nii", "-o", tmp_path, "-k", 1, "--contrast", "same", "--json")
    assert found.json["qc"] == "fail"
    for given, stated in (("other", "unknown"), ("PD", "PD"), ("T1", "T1")):
        result = brainshape.segment(atlases, ms07["T1"], k=1, contrast=given)
        assert (result.contrast, is_repainted(result)) == (stated, given != "T1")


def test_change_takes_the_users_word_on_the_contrast(atlases, ms07):
    with pytest.raises(brainshape.InputError, match="another contrast"):
        brainshape.change(atlases, [ms07["T2"], ms07["FLAIR"]])
    assert is_repainted(brainshape.change(atlases, [ms07["T1"], ms07["T1"]], contrast="PD"))


def test_a_flairs_lesions_are_not_erased_among_flair_atlases(real_brains, tmp_path):
    flairs = []
    for n, (image, labels) in enumerate(real_brains[2:]):
        flair, lesions = contrasts.with_lesions(contrasts.painted(image, labels, "FLAIR"), labels, 1.9, 40, n)
        flairs.append((flair, brainshape.LabelMap(np.where(lesions, 250, labels.voxels), labels.grid)))
    brainshape.add(tmp_path / "c", flairs[:1])
    store = Store(tmp_path / "c")
    scan = examined_scan(flairs[1][0])
    job = replace(
        labelling_job(store, LabellingOptions()), store=Store(store.folder, catalogue=Catalogue())
    )  # as a task's
    assert scan.contrast == "FLAIR" and new_fusion(job, scan, [Atlas(store.atlases()[0], 1)]).compared_scan is scan


def test_atlases_are_known_to_label_lesions_by_where_the_label_lies(real_brains, atlases, tmp_path):
    image, labels = real_brains[3]
    image, lesions = contrasts.with_lesions(image, labels, 0.55, 40)
    brainshape.add(tmp_path / "c", [(image, brainshape.LabelMap(np.where(lesions, 250, labels.voxels), labels.grid))])
    scan = examined_scan(image)
    kept = [compared_scan(store, store.atlases(), scan) is scan for store in map(Store, (tmp_path / "c", atlases))]
    assert kept == [True, False]


def test_a_collection_may_mix_contrasts(data, ms07, from_t1, tmp_path):
    others = [data / "miccai2012" / f"{n}_SS.nii.gz" for n in (1000, 1001)]
    rows = [{"id": "T1", "image": ms07["T1"], "labels": from_t1.labels}, {"id": "T2", "image": ms07["T2"]}]
    rows += [{"id": path.name[:4], "image": harder.averaged(brainshape.read_image(path), 2, 2, 2)} for path in others]
    brainshape.add(tmp_path / "mixed", rows)
    found = brainshape.search(tmp_path / "mixed", ms07["FLAIR"], k=4)
    assert {match.id for match in found.matches[:2]} == {"T1", "T2"}
    scans = {scan.id: scan for scan in brainshape.propagate(tmp_path / "mixed", tmp_path / "out", neighbours=0).scans}
    assert is_repainted(scans["T2"]) and not is_repainted(scans["1000"])
    assert compare(brainshape.read_labels(tmp_path / "out" / "T2" / "labels.nii.gz"), from_t1.labels).dice > 0.85


@pytest.mark.parametrize(("contrast", "least_dice"), [("T2", 0.81), ("FLAIR", 0.785), ("PD", 0.715), ("MP2RAGE", 0.72)])
def test_a_painted_head_has_no_labels_on_its_scalp(atlases, head, contrast, least_dice):
    image = contrasts.as_mp2rage(*head) if contrast == "MP2RAGE" else contrasts.painted(*head, contrast)
    result = brainshape.segment(atlases, image)
    scores = compare(result.labels, head[1])
    assert scores.stray_ml < 5 and scores.dice > least_dice
    assert result.contrast == contrast.replace("MP2RAGE", "T1") and (result.qc == "pass" or contrast == "MP2RAGE")
    assert result.intracranial_ml == pytest.approx(np.count_nonzero(head[1].voxels) * 8 / 1000, rel=0.03)


def test_a_real_flair_with_its_fat_suppressed_is_known_as_a_head(atlases, data):
    image = harder.averaged(brainshape.read_image(data / "clinical" / "ms01_visit2_FLAIR.nii.gz"), 3, 3, 1)
    result = brainshape.segment(atlases, image)
    assert "whole head" in result.notes[0] and result.contrast == "FLAIR"
    assert 1100 < sum(row.volume_mm3 for row in result.volumes) / 1000 < 1400


def test_a_contrast_agent_is_seen(atlases, head):
    result = brainshape.segment(atlases, contrasts.with_agent(*head))
    assert result.qc == "check" and "contrast agent" in " ".join(result.warnings)
    scores = compare(result.labels, head[1])
    assert scores.stray_ml < 5 and scores.dice > 0.78


def test_what_cannot_be_labelled_fails_with_its_cause(atlases, head, ms07):
    result = brainshape.segment(atlases, contrasts.as_ct(*head), k=2)
    assert result.qc == "fail" and "seems to be a CT" in result.warnings[0]
    blobs = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(ms07["T1"].voxels.shape), 2.5)
    image = Image(((ms07["T1"].voxels > 0) * (100 + 20 * blobs / blobs.std())).astype("f4"), ms07["T1"].grid)
    assert brainshape.segment(atlases, image).qc == "fail"


@pytest.mark.parametrize(("method", "whole"), [("fast", False), ("rigid", False), ("fast", True), ("rigid", True)])
def test_a_turn_between_t1_and_t2_is_recovered(ms07, head, method, whole):
    fixed, moving = (head[0], contrasts.painted(*head, "T2")) if whole else (ms07["T1"], ms07["T2"])
    inside = head[1].voxels > 1 if whole else fixed.voxels > 0
    points_lps = apply_matrix(fixed.grid.index_to_lps, np.argwhere(inside)[::50, ::-1])
    matrix = turn((1, 0.5, 0.3), 12, points_lps.mean(axis=0))
    turned = Image(moving.voxels, Grid(moving.grid.size, matrix @ moving.grid.index_to_lps))
    result = brainshape.register(fixed, turned, method=method)
    moved_lps = fixed_to_moving(result.transform).move(points_lps)
    assert np.linalg.norm(moved_lps - apply_matrix(matrix, points_lps), axis=1).mean() < 1.6 and not result.warnings
    if method == "rigid":
        lengths = (np.linalg.norm(np.diff(points, axis=0), axis=1) for points in (points_lps, moved_lps))
        np.testing.assert_allclose(*lengths, atol=1e-3)


def test_landmarks_are_matched_across_contrasts(ms07):
    inside = ndimage.binary_erosion(ms07["T1"].voxels > 0, iterations=6)
    points_lps = apply_matrix(ms07["T1"].grid.index_to_lps, np.argwhere(inside)[::4001, ::-1])
    matrix = turn((0, 0, 1), 12, points_lps.mean(axis=0))
    turned = Image(ms07["T2"].voxels, Grid(ms07["T2"].grid.size, matrix @ ms07["T2"].grid.index_to_lps))
    given = brainshape.Landmarks(tuple(map(str, range(len(points_lps)))), points_lps)
    found = brainshape.match(ms07["T1"], given, turned).landmarks.points_lps
    assert np.median(np.linalg.norm(found - apply_matrix(matrix, points_lps), axis=1)) < 2


def test_thick_slices_get_their_volumes_from_shares(atlases, data):
    image = brainshape.read_image(data / "miccai2012" / "1003_SS.nii.gz")
    thick, fine = (brainshape.segment(atlases, harder.averaged(image, 1, 1, mm), k=1) for mm in (5, 1))
    assert "shares" in " ".join(thick.notes) and "shares" not in " ".join(fine.notes)
    found, true = ({row.label: row.volume_mm3 for row in one.volumes} for one in (thick, fine))
    assert sum(found.values()) == pytest.approx(sum(true.values()), rel=0.05)
    assert any(round(volume, 3) % 5 for volume in found.values())
    assert compare(resample(thick.labels, fine.labels.grid), fine.labels).dice > 0.8
