import numpy as np
import pytest
import SimpleITK as sitk
from support import assert_refused, contents, run_cli, turn
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkPolyData
from vtkmodules.vtkCommonTransforms import vtkThinPlateSplineTransform
from vtkmodules.vtkIOLegacy import vtkPolyDataWriter

import brainshape
from brainshape import Grid, InputError, LabelMap, Landmarks
from brainshape._core.grid import affine_matrix, apply_matrix
from brainshape._core.transform import fixed_to_moving
from brainshape._files.points.surfaces import read_vertices
from brainshape._methods.splines import field, paths

RANDOM = np.random.default_rng(0)
SOURCE = RANDOM.uniform(-30, 30, (6, 3))
TARGET = SOURCE + RANDOM.normal(0, 3, (6, 3))
BALL = (0, 0, 0, 80)


@pytest.fixture
def lists(tmp_path):
    def write(source=SOURCE, target=TARGET, names=("abcdefghijklmnop",) * 2):
        files = tmp_path / "source.mrk.json", tmp_path / "target.fcsv"
        for points, own, path in zip((source, target), names, files, strict=True):
            brainshape.write(Landmarks(own[: len(points)], points), path)
        return *files, "-o", tmp_path / "out"

    return write


def by_itk(path, points):
    transform = sitk.ReadTransform(path)
    return np.array([transform.TransformPoint(point) for point in np.asarray(points, float).tolist()])


def assert_carries(folder, source, target):
    assert np.linalg.norm(by_itk(folder / "transform.h5", target) - source, axis=1).max() < 0.1
    assert np.linalg.norm(by_itk(folder / "inverse.h5", source) - target, axis=1).max() < 0.1


def vtk_points(array):
    points = vtkPoints()
    points.SetData(numpy_to_vtk(np.ascontiguousarray(array), deep=True))
    return points


def twist(degrees):
    ring = np.array([turn((0, 0, 1), 60 * n)[:3, 0] for n in range(6)])
    still = np.vstack([50 * ring, [[0, 0, 50], [0, 0, -50]]])
    return np.vstack([25 * ring, still]), np.vstack([apply_matrix(turn((0, 0, 1), degrees), 25 * ring), still])


@pytest.mark.parametrize("options", [(), ("--kernel", "biharmonic", "--align", "affine")])
def test_the_files_carry_the_knots_by_name(options, lists, tmp_path):
    result = run_cli("warp", *lists(SOURCE, TARGET[::-1], ("abcdef", "fedcba")), *options, "--json").json
    assert_carries(tmp_path / "out", SOURCE, TARGET)
    assert result["converged"] and not result["warnings"] and result["names"] == list("abcdef")
    assert np.array(result["paths_lps"])[:, -1] == pytest.approx(TARGET, abs=1e-3)


def test_one_point_in_a_given_ball_at_half_time(lists, tmp_path):
    words = *lists([[5, -6, 7]], [[5, -6, 32]]), "--ball", 5, -6, 7, 50, "--kernel", "biharmonic", "--time", 0.5
    result = run_cli("warp", *words, "--json").json
    assert result["distance"] == pytest.approx(np.pi / 6, rel=1e-4)
    assert result["ball"] == {"centre_lps": [5, -6, 7], "radius_mm": 50}
    assert_carries(tmp_path / "out", [[5, -6, 7]], [[5, -6, 7 + 50 * np.sin(np.pi / 12)]])


def test_a_twist_that_folds_the_thin_plate_spline(tmp_path):
    source, target = twist(120)
    spline = vtkThinPlateSplineTransform()
    spline.SetBasisToR()
    spline.SetSourceLandmarks(vtk_points(target))
    spline.SetTargetLandmarks(vtk_points(source))
    assert not brainshape.warp(source, target, tmp_path).warnings
    points = np.random.default_rng(0).uniform(-50, 50, (2000, 3)) * (1, 1, 0.2)

    def least(move):
        return np.linalg.det(np.stack([move(points + h) - move(points) for h in 0.1 * np.eye(3)], 2) / 0.1).min()

    assert least(lambda at: np.array([spline.TransformPoint(point) for point in at])) < 0
    assert least(fixed_to_moving(brainshape.read_transform(tmp_path / "transform.h5")).move) > 0.1
    assert_carries(tmp_path, source, target)


def test_a_field_that_would_fold_is_split_or_reported(monkeypatch, tmp_path):
    source, target = (points[:12] for points in twist(170))
    monkeypatch.setitem(field._ATTEMPTS, 2, ((16, 1),))
    assert "folds" in brainshape.warp(source, target, tmp_path, planar=True).warnings[0]
    monkeypatch.setitem(field._ATTEMPTS, 2, ((16, 1), (16, 8)))
    assert not brainshape.warp(source, target, tmp_path, planar=True).warnings
    assert_carries(tmp_path, source, target)


def test_results_depend_on_neither_threads_nor_earlier_previews(tmp_path):
    brainshape.warp(SOURCE, TARGET, tmp_path / "one", threads=1, spacing_mm=3)
    dragged = TARGET + 2 * np.eye(6, 3)
    warm = brainshape.warp(SOURCE, dragged, tmp_path / "preview", preview=True)
    brainshape.warp(SOURCE, TARGET, tmp_path / "two", threads=2, spacing_mm=3)
    assert contents(tmp_path / "one") == contents(tmp_path / "two")
    assert warm.distance == pytest.approx(brainshape.warp(SOURCE, dragged).distance, rel=1e-3)
    assert by_itk(tmp_path / "preview/inverse.h5", SOURCE) == pytest.approx(dragged, abs=1)


def test_labels_and_vertices_follow_the_points():
    grid = Grid((41, 41, 41), affine_matrix(2, -40))
    result = brainshape.warp([[0, 0, 0]], [[10, 0, 0]], ball=(0, 0, 0, 40), reference=LabelMap(_cube(20), grid))
    moved = result.transform.to_fixed(LabelMap(_cube(20), grid))
    assert np.argwhere(moved.voxels).mean(axis=0) == pytest.approx((20, 20, 25), abs=0.3)
    assert result.move_back(result.move(SOURCE)) == pytest.approx(SOURCE, abs=0.02)


def _cube(middle):
    voxels = np.zeros((41, 41, 41), np.uint8)
    voxels[(slice(middle - 1, middle + 2),) * 3] = 7
    return voxels


@pytest.mark.parametrize("frame", [np.eye(4), turn((1, 0, 0), 90), turn((1, 2, 3), 40)])
def test_2d_in_any_plane_and_across_slices(frame, tmp_path):
    source, target = (apply_matrix(frame, points * (1, 1, 0) + (0, 0, z)) for points, z in ((SOURCE, 3), (TARGET, 8)))
    result = brainshape.warp(source, target, tmp_path, planar=True)
    assert_carries(tmp_path, source, target)
    assert result.move(source) == pytest.approx(target, abs=0.02)
    assert result.distance == pytest.approx(brainshape.warp(SOURCE[:, :2], TARGET[:, :2], planar=True).distance)


def test_a_2d_image_moves_by_a_2d_warp_only(lists, tmp_path):
    sitk.WriteImage(sitk.GetImageFromArray(_cube(20)[20]), image := tmp_path / "slice.png")
    words = *lists([[20, 20, 0]], [[26, 20, 0]]), "--ball", 20, 20, 0, 20, "--json"
    assert run_cli("warp", *words, "--2d").json["distance"] == pytest.approx(np.arctanh(0.3), rel=1e-4)
    moving = "apply", tmp_path / "out/transform.h5", image, "-o", tmp_path / "moved.nrrd"
    assert run_cli(*moving).code == 0
    moved = sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / "moved.nrrd"))
    assert np.argwhere(moved > 3).mean(axis=0) == pytest.approx((0, 20, 26), abs=0.3)
    assert run_cli("warp", *words, "--preview").code == 0
    assert_refused(run_cli(*moving), image)


def test_the_distance_between_warps_and_the_warp_halfway():
    one, other = (brainshape.warp(SOURCE, target, ball=BALL) for target in (TARGET, SOURCE + 4))
    apart, halfway = one.distance_to(other), one.halfway_to(other)
    assert apart == pytest.approx(brainshape.warp(TARGET, SOURCE + 4, ball=BALL).distance, rel=2e-3)
    assert [halfway.distance_to(end) for end in (one, other)] == pytest.approx([apart / 2] * 2, rel=5e-3)
    assert one.at(0.25).distance_to(one) == pytest.approx(one.at(0.75).distance, rel=5e-3)
    unrelated = brainshape.warp([[1, 2, 3]], [[9, 2, 3]], ball=BALL)
    assert len(one.halfway_to(unrelated).names) == 7
    assert one.distance_to(unrelated) == pytest.approx(unrelated.distance_to(one), rel=1e-3)
    with pytest.raises(InputError, match="ball"):
        one.distance_to(brainshape.warp(SOURCE, TARGET))


def test_a_dense_transform_becomes_few_knots(tmp_path):
    dense = brainshape.warp(SOURCE, TARGET, tmp_path / "dense", spacing_mm=4)
    mask = tmp_path / "mask.nii"
    words = "knots", tmp_path / "dense/transform.h5", "-o", tmp_path / "few", "--count", 25, "--align", "none"
    brainshape.write(LabelMap(np.ones((20, 20, 20), np.uint8), Grid((20,) * 3, affine_matrix(3, -30))), mask)
    errors = run_cli(*words, "--mask", mask, "--json").json["errors_mm2"]
    assert len(errors) == 26 and errors[-1] < 0.25 * errors[0]
    source, target = (brainshape.read_landmarks(tmp_path / f"few/{end}.mrk.json") for end in ("source", "target"))
    assert dense.move(source.points_lps) == pytest.approx(target.points_lps, abs=0.3)
    assert_carries(tmp_path / "few", source.points_lps, target.points_lps)
    assert "data:image/svg+xml" in (tmp_path / "few/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("binary", [False, True])
def test_models_are_read_as_vertices(binary, tmp_path):
    model, writer = vtkPolyData(), vtkPolyDataWriter()
    model.SetPoints(vtk_points(SOURCE * (-1, -1, 1)))
    writer.SetInputData(model)
    writer.SetHeader("3D Slicer output. SPACE=RAS")
    writer.SetFileType(2 if binary else 1)
    writer.SetFileName(str(tmp_path / "a.vtk"))
    writer.Write()
    (tmp_path / "b.obj").write_text("".join(f"v {x} {y} {z}\nvn 0 0 1\n" for x, y, z in TARGET))
    few = brainshape.warp(tmp_path / "a.vtk", tmp_path / "b.obj", knots=3)
    assert np.sum(np.linalg.norm(few.move(SOURCE) - TARGET, axis=1) < 0.02) == len(few.names) == 3
    (tmp_path / "a.vtk").write_bytes((tmp_path / "a.vtk").read_bytes()[:150])
    with pytest.raises(InputError, match="damaged"):
        read_vertices(tmp_path / "a.vtk")


def test_ordinary_oddities_work():
    line = np.outer([0, 1, 2, 2], [10.0, 0, 0])  # with a repeated pair
    assert brainshape.warp(line, 1.2 * line).move(line) == pytest.approx(1.2 * line, abs=0.02)
    assert brainshape.warp(SOURCE, SOURCE).distance == 0
    assert brainshape.warp(line, line + np.eye(4, 3)[::-1], inexact_mm=1).converged
    numbered = [Landmarks((f"{stem}-1", f"{stem}-2"), SOURCE[:2]) for stem in ("F", "F_1")]
    assert "in order" in brainshape.warp(*numbered).warnings[0]


def test_a_solve_that_stops_short_says_so(monkeypatch, lists):
    monkeypatch.setattr(paths, "_ITERATIONS", 1)
    monkeypatch.setattr(paths, "_DEGREES", (3, 6))
    run = run_cli("warp", *lists(*twist(150)), "--preview", "--json")
    assert not run.json["converged"] and "did not converge" in run.stderr


def test_a_pair_with_an_unplaced_point_is_left_out(lists):
    unplaced = np.where(np.arange(6)[:, None] == 2, np.nan, SOURCE)
    run = run_cli("warp", *lists(source=unplaced), "--preview", "--json")
    assert (run.json["names"], "unplaced point: c" in run.stderr) == (list("abdef"), True)
    np.testing.assert_allclose(np.array(run.json["paths_lps"])[:, -1], np.delete(TARGET, 2, 0), atol=0.1)


def test_bad_points_are_named(lists, tmp_path):
    twice = SOURCE[[0, 1, 2, 3, 4, 1]]
    assert_refused(run_cli("warp", *lists(target=TARGET[:5])), "5 points", "partner: f")
    assert_refused(run_cli("warp", *lists(names=("abcdef", "abcdez"))), "lacks f", "adds z")
    assert_refused(run_cli("warp", *lists(source=twice)), "source.mrk.json", "coincide", "b, f")
    assert_refused(run_cli("warp", *lists(target=twice)), "target.fcsv", "coincide", "b, f")
    assert_refused(run_cli("warp", *lists(source=SOURCE * np.nan)), "not placed: a")
    assert_refused(run_cli("warp", *lists([[0, 0, 0]], [[9, 0, 0]]), "--ball", 0, 0, 0, 9), "inside the ball: a")
    assert_refused(run_cli("warp", *lists(), "--2d"), "one plane")
    assert_refused(run_cli("warp", *lists(target=-SOURCE), "--align", "affine"), "mirror")
    assert_refused(run_cli("knots", *lists()[1:]), "target", "missing")
    for option in (("--time", 2), ("--inexact", "nan"), ("--knots", 0), ("--spacing", 0.01), ("--ball", 0, 0, 0, 0)):
        assert_refused(run_cli("warp", *lists(), *option), option[0][2:])
    assert not (tmp_path / "out").exists()


def test_a_warp_and_a_reduction_have_remarks(coarse):
    source, target = (brainshape.read_landmarks(coarse / f"{name}.mrk.json") for name in ("atlas1", "target"))
    source.points_lps[0] = np.nan
    for result in (brainshape.warp(source, target), brainshape.knots(source, target, count=2)):
        assert [(remark.code, remark.level) for remark in result.remarks] == [("unplaced_points", "warning")]
