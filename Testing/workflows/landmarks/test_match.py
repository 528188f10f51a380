"""`match`, `learn landmarks` and `similarity`, on phantoms whose landmarks are known."""

from dataclasses import replace

import numpy as np
import pytest
from support import assert_refused, run_cli, turn

import brainshape
from brainshape import InputError, Landmarks
from brainshape._collection.arrays import read_arrays, write_arrays
from brainshape._core.grid import apply_matrix
from brainshape._methods.validation.simulation import simulate
from brainshape._methods.wavelet_attributes import patches
from brainshape._methods.wavelet_attributes.opinions import consensus
from brainshape._workflows.derived.landmark_views import twin_points


def landmarked(cohort, folder, changed=None, count=4):
    """A collection of atlases with their landmarks; `changed` stands in for the last one's."""
    files = [cohort / f"atlas{n}.mrk.json" for n in range(1, count + 1)]
    if changed:
        brainshape.write(changed, folder / "changed.mrk.json")
        files[-1] = folder / "changed.mrk.json"
    lines = [f"atlas{n},{cohort / f'atlas{n}.nii.gz'},{file}" for n, file in enumerate(files, 1)]
    (folder / "table.csv").write_text("\n".join(["id,image,landmarks", *lines]))
    brainshape.add(folder / "landmarked", folder / "table.csv")
    return folder / "landmarked"


@pytest.fixture(scope="module")
def model(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    result = run_cli("learn", "landmarks", landmarked(cohort, folder), "-o", folder / "model.npz", "--json").json
    assert result["scans"] == ["atlas1", "atlas2", "atlas3", "atlas4"]
    return folder / "model.npz"


@pytest.fixture(scope="module")
def inputs(cohort):
    return cohort / "atlas1.nii.gz", brainshape.read_landmarks(cohort / "atlas1.mrk.json"), cohort / "target.nii.gz"


def error_mm(result, true):
    return np.linalg.norm(result.landmarks.points_lps - true.points_lps, axis=1).mean()


@pytest.fixture(scope="module")
def target(cohort):
    return brainshape.read_landmarks(cohort / "target.mrk.json")


@pytest.fixture(scope="module")
def affine_mm(inputs, target):
    return error_mm(brainshape.match(*inputs, method="affine"), target)


@pytest.mark.parametrize("method", ["refined", "registration", "direct", "pca", "shape"])
def test_each_method_improves_on_the_affine(inputs, target, model, affine_mm, method):
    result = brainshape.match(*inputs, method=method, model=model if method in ("pca", "shape") else None)
    assert error_mm(result, target) < 0.9 * affine_mm


def test_a_simulated_warp_is_recovered_to_a_part_of_a_voxel_on_any_threads(inputs):
    warped = simulate(brainshape.read_image(inputs[0]), 1)
    one, two = (brainshape.match(*inputs[:2], warped.image, threads=threads) for threads in (1, 2))
    assert error_mm(one, warped.moved(inputs[1])) < 1
    assert np.array_equal(one.landmarks.points_lps, two.landmarks.points_lps) and one.reliability == two.reliability


def test_a_collection_improves_the_match(inputs, target, collection):
    direct, through = (brainshape.match(*inputs, collection=one) for one in (None, collection))
    assert error_mm(through, target) < error_mm(direct, target) and through.reliability != direct.reliability
    assert len(list((collection / "cache").glob("*.npz"))) == 6  # two for each scan but the landmarks' own
    brainshape.remove(collection, ["atlas2", "atlas3", "atlas4"])
    alone = brainshape.match(*inputs, collection=collection)
    assert alone.reliability == direct.reliability and "matched directly" in alone.warnings[0]
    with pytest.raises(InputError, match="refined"):
        brainshape.match(*inputs, collection=collection, method="direct")


def test_a_detour_that_went_astray_hardly_counts():
    detours = np.array([[[1.0, 0, 0]], [[-1, 0, 0]], [[0, 1, 0]], [[0, -1, 0]], [[0, 0, 40]]])
    assert np.linalg.norm(consensus(np.vstack([[[[0.0] * 3]], detours]), np.array([[3.0], *[[1]] * 5]), 1.0)) < 0.25


def test_a_model_from_one_scan_serves_its_landmarks_in_any_order(inputs, target, collection, affine_mm, tmp_path):
    image, given, subject = inputs
    learned = brainshape.learn_landmarks(collection, tmp_path / "m.npz", image=image, landmarks=given)
    assert learned.scans == ("atlas2", "atlas3", "atlas4")
    rolled = Landmarks(given.names[1:] + given.names[:1], np.roll(given.points_lps, -1, axis=0))
    first, second = (
        brainshape.match(image, one, subject, model=tmp_path / "m.npz", method="shape") for one in (given, rolled)
    )
    assert error_mm(first, target) < affine_mm
    np.testing.assert_allclose(np.roll(first.landmarks.points_lps, -1, axis=0), second.landmarks.points_lps, atol=1e-6)


@pytest.mark.parametrize("method", ["refined", "direct"])
def test_points_in_a_lesion_or_in_empty_space_are_flagged_in_every_output(inputs, tmp_path, method):
    image, given = brainshape.read_image(inputs[0]), inputs[1]
    voxels_lps = apply_matrix(image.grid.index_to_lps, np.moveaxis(np.indices(image.grid.shape)[::-1], 0, -1))
    lesion = np.linalg.norm(voxels_lps - given.points_lps[0], axis=-1) < 18
    tissue = np.percentile(image.voxels[image.voxels > 0], 60).astype(image.voxels.dtype)
    brainshape.write(replace(image, voxels=np.where(lesion, tissue, image.voxels)), tmp_path / "lesion.nii.gz")
    far = np.linalg.norm(given.points_lps - given.points_lps[0], axis=1).argmax()
    points = [given.points_lps[0], image.grid.origin_lps, given.points_lps[far]]
    descriptions = ("", "reliability 0.90; kept", "reliability 0.10; flagged")
    brainshape.write(Landmarks(("lesion", "air", "sound"), points, descriptions), tmp_path / "in.fcsv")

    files = inputs[0], tmp_path / "in.fcsv", tmp_path / "lesion.nii.gz", "-o", tmp_path / "out.mrk.json"
    result = run_cli("match", *files, "--method", method, "--json").json
    rows, written = result["landmarks"], brainshape.read_landmarks(tmp_path / "out.mrk.json")
    assert [row["flagged"] for row in rows] == [True, True, False]
    assert "lesion, air." in result["warnings"][-1]
    said = [f"reliability {row['reliability']:.2f}" for row in rows]
    bars = [f"; within {float(f'{mm:.2g}'):g} mm" if (mm := row["error_mm"]) else "" for row in rows]
    assert bool(bars[2]) == (method == "refined")
    assert written.descriptions == (
        f"{said[0]}; flagged{bars[0]}",
        f"{said[1]}; flagged{bars[1]}; kept",
        said[2] + bars[2],
    )
    np.testing.assert_allclose(written.points_lps, [row["position_lps"] for row in rows])


@pytest.mark.parametrize(("attributes", "usual"), [("wavelet", 0.2), ("moments", 0.6)])
def test_the_similarity_map_peaks_at_the_point_of_a_moved_scan(inputs, tmp_path, attributes, usual):
    image, point = brainshape.read_image(inputs[0]), inputs[1].points_lps[0]
    shifted = image.grid.index_to_lps.copy()
    shifted[:3, 3] += (10, -20, 5)
    moved = replace(image, grid=brainshape.Grid(image.grid.size, shifted))
    brainshape.write(moved, tmp_path / "moved.nii.gz")
    run = run_cli(
        "similarity",
        inputs[0],
        tmp_path / "moved.nii.gz",
        "--point",
        *point,
        "-o",
        tmp_path / "s.nii.gz",
        "--attributes",
        attributes,
    )
    assert run.code == 0, run
    found = brainshape.read_image(tmp_path / "s.nii.gz")
    assert found.grid.matches(moved.grid) and found.voxels.min() >= 0 and 0.7 < found.voxels.max() <= 1
    peak = np.unravel_index(found.voxels.argmax(), found.grid.shape)[::-1]
    assert np.linalg.norm(apply_matrix(shifted, peak) - point - (10, -20, 5)) < 4
    assert np.median(found.voxels[image.voxels > 0]) < usual


def test_bad_points_are_named(inputs):
    def match(position):
        points = Landmarks(("stray", "fine"), [[position] * 3, inputs[1].points_lps[0]])
        return brainshape.match(inputs[0], points, inputs[2], method="registration")

    with pytest.raises(InputError, match=r"lie outside .*: stray"):
        match(900)
    result = match(np.nan)
    assert (result.landmarks.names, result.warnings[0]) == (("fine",), "Left out the unplaced points: stray.")


def test_bad_options_are_refused(cohort, inputs, collection, tmp_path):
    image, _, subject = inputs
    matching = "match", image, cohort / "atlas1.mrk.json", subject, "-o"
    assert_refused(run_cli(*matching, tmp_path / "a.mrk.json", "--method", "pca"), "learn landmarks")
    assert_refused(run_cli(*matching, tmp_path / "a.txt"), "a.txt", ".mrk.json")
    mapping = "similarity", image, subject, "-o", tmp_path / "s.nii.gz", "--point"
    assert_refused(run_cli(*mapping, 900, 0, 0), "outside", image)
    assert_refused(run_cli(*mapping, "nan", 0, 0), "three numbers")
    assert_refused(run_cli(*mapping, 0, 0, 0, "--scales", "scales.npz"), "scales.npz", "moments")
    learning = "learn", "landmarks", collection, "-o", tmp_path / "m.npz"
    assert_refused(run_cli(*learning), collection, "it has 0", "needs 3")
    assert_refused(run_cli(*learning, "--image", image), "both")


def test_training_sets_with_other_names_are_refused(cohort, tmp_path):
    last = brainshape.read_landmarks(cohort / "atlas3.mrk.json")
    collection = landmarked(cohort, tmp_path, replace(last, names=("typo", *last.names[1:])), count=3)
    run = run_cli("learn", "landmarks", collection, "-o", tmp_path / "m.npz")
    assert_refused(run, "atlas3", f"lacks {last.names[0]}", "adds typo")
    assert not (tmp_path / "m.npz").exists()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "version 2, from a newer"),
        ({"format": "other"}, "not a landmark model"),
        ({"weights": np.ones(3)}, "damaged"),
        ({"landmark0_residual": np.nan}, "damaged"),
        ({"names": ["other"]}, "lacks other"),
        (None, "damaged"),
    ],
)
def test_bad_models_are_refused(inputs, model, tmp_path, change, cause):
    if change:
        write_arrays(tmp_path / "bad.npz", {**read_arrays(model), **change})
    else:
        (tmp_path / "bad.npz").write_bytes(model.read_bytes()[:-500])
    with pytest.raises(InputError, match=cause) as refusal:
        brainshape.match(*inputs, model=tmp_path / "bad.npz")
    assert "bad.npz" in str(refusal.value)


def test_every_landmarked_scan_is_a_source_and_propagate_agrees(cohort, inputs, target, tmp_path):
    last = brainshape.read_landmarks(cohort / "atlas4.mrk.json")
    collection = landmarked(cohort, tmp_path, Landmarks(last.names[:0:-1], last.points_lps[:0:-1]))
    brainshape.add(collection, [inputs[2]])
    alone, jointly = (brainshape.match(*inputs, collection=one) for one in (None, collection))
    assert error_mm(jointly, target) < 0.85 * error_mm(alone, target)
    assert np.mean(jointly.error_mm) < np.mean(alone.error_mm)
    assert f"atlas4 lacks {last.names[0]}." in next(r for r in jointly.warnings if r.code == "landmarks_missing")
    brainshape.propagate(collection, tmp_path / "out", neighbours=0)
    carried = brainshape.read_landmarks(tmp_path / "out/target/landmarks.mrk.json")
    assert np.linalg.norm(carried.points_lps - jointly.landmarks.points_lps, axis=1).mean() < 0.3


def test_twins_are_found_by_name_or_by_description():
    names, texts = ("1", "2", "3", "Left eye", "right EYE", "L"), ("reliability 0.90; R MB", "L MB", "AC", "", "", "")
    assert twin_points(Landmarks(names, np.zeros((6, 3)), texts)) == {0: 1, 1: 0, 3: 4, 4: 3}


def test_a_mirror_image_does_not_move_points_without_a_twin_even_in_a_turned_scan(data):
    given, true = (brainshape.read_landmarks(data / f"fiducials/{one}.fcsv") for one in ("trt04", "trt06"))
    subject, pose, kept = (
        brainshape.read_image(data / "fiducials/trt06.nii.gz"),
        turn((0, 0, 1), 90),
        [5, 11, 12, 20, 30],
    )
    subject = replace(subject, grid=brainshape.Grid(subject.grid.size, pose @ subject.grid.index_to_lps))
    some = Landmarks([given.descriptions[n] for n in kept], given.points_lps[kept])
    found_lps = brainshape.match(data / "fiducials/trt04.nii.gz", some, subject).landmarks.points_lps
    assert np.linalg.norm(found_lps - apply_matrix(pose, true.points_lps[kept]), axis=1).max() < 5


def test_patches_correlate_as_numpy_does():
    rng, side = np.random.default_rng(0), 2 * patches.RADIUS + 1
    block = rng.normal(100, 50, (1, *[side + 4] * 3)).astype(np.float32)
    patch = block[:, 1 : side + 1, 2 : side + 2, 3 : side + 3] + rng.normal(0, 30, (side,) * 3).astype(np.float32)
    found = patches.correlations(patch, block, 1e3)[0]
    assert np.unravel_index(found.argmax(), found.shape) == (1, 2, 3)
    there = block[:, 1 : side + 1, 2 : side + 2, 3 : side + 3]
    assert found.max() == pytest.approx(np.corrcoef(patch.ravel(), there.ravel())[0, 1], abs=0.003)


def test_raters_landmarks_lie_within_their_error_bars(data):
    folder = data / "fiducials"
    found = brainshape.match(folder / "trt04.nii.gz", folder / "trt04.fcsv", folder / "trt14.nii.gz")
    true_lps = brainshape.read_landmarks(folder / "trt14.fcsv").points_lps
    errors_mm = np.linalg.norm(found.landmarks.points_lps - true_lps, axis=1)
    assert np.median(errors_mm) < 1.6 and np.mean(errors_mm < found.error_mm) > 0.8 and np.median(found.error_mm) < 4


def test_a_misnumbered_source_is_named_and_left_out(cohort, inputs, tmp_path):
    last = brainshape.read_landmarks(cohort / "atlas2.mrk.json")
    slipped = landmarked(cohort, tmp_path, replace(last, points_lps=np.roll(last.points_lps, 1, axis=0)), count=2)
    alone, found = (brainshape.match(*inputs, collection=one) for one in (None, slipped))
    assert found.landmarks.points_lps == pytest.approx(alone.landmarks.points_lps, abs=0.2)
    assert "atlas2 was not trusted" in next(r for r in found.warnings if r.code == "landmarks_differ")
