"""The surfaces, maps and report of `shapes`, on ellipsoids whose differences are known."""

import re
from dataclasses import replace

import numpy as np
import pytest
import vtk
from bumps import read_surface, write_cohort
from PIL import Image
from support import assert_refused, run_cli, turn

import brainshape
from brainshape import Grid, Landmarks
from brainshape._core.grid import affine_matrix
from brainshape._core.progress import SILENT
from brainshape._workflows.studies.members import read_members
from brainshape._workflows.studies.shape_views import View, direction

Z, Y, X = np.indices((34, 52, 40)) - np.array([17, 26, 20]).reshape(3, 1, 1, 1)
GRID = Grid((40, 52, 34), affine_matrix(1, [-20, -26, -17]))
RADII_MM = np.array([12, 19, 8])
SITES_LPS = {"a": None, "b top": (0, -8, 7), "c": (12, 0, 0)}


def ellipsoid(radii_mm=RADII_MM, site_lps=None, height=0.25):
    far = np.sqrt(sum((axis / radius) ** 2 for axis, radius in zip((X, Y, Z), radii_mm, strict=True)))
    gaps = np.inf if site_lps is None else sum((axis - at) ** 2 for axis, at in zip((X, Y, Z), site_lps, strict=True))
    return far < 1 + height * np.exp(-gaps / 50)


def cohort_of(folder, masks, groups=None):
    return write_cohort(folder, [(inside, GRID) for inside in masks], groups or "a" * len(masks), "Left Egg")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Three groups, of which two have a bump. One scan lies elsewhere than the rest."""
    folder, random, groups = tmp_path_factory.mktemp("eggs"), np.random.default_rng(0), list(SITES_LPS) * 10
    radii_mm = RADII_MM * random.uniform(0.96, 1.04, (30, 3))
    masks = [ellipsoid(radii, SITES_LPS[group]) for radii, group in zip(radii_mm, groups, strict=True)]
    masks[3] = np.roll(masks[3], 4, axis=1)
    result = brainshape.shapes(cohort_of(folder / "in", masks, groups), folder, label=1, knots=8, test="group")
    return folder, result, masks


def test_each_group_has_its_own_map(study):
    _, vertices, arrays = read_surface(study[0] / "mean.vtk")
    for suffix, own, other in (("_1_b top", "b top", "c"), ("_2_c", "c", "b top")):
        found_mm = arrays[f"significant_outward_mm{suffix}"]
        assert found_mm.max() > 1 and np.linalg.norm(vertices[found_mm.argmax()] - SITES_LPS[own]) < 5
        assert found_mm[np.linalg.norm(vertices - SITES_LPS[other], axis=1) < 3].max() <= 0
        assert Image.open(study[0] / f"effects{suffix}.png").width >= 2000
    assert np.array_equal(arrays["outward_mm"], arrays["outward_mm_2_c"])
    assert np.linalg.norm(study[1].test.effects_mm, axis=1).max() == pytest.approx(arrays["outward_mm"].max(), rel=0.1)


def test_the_report_opens_with_the_answer_and_ends_with_the_table(study):
    report = (study[0] / "report.html").read_text(encoding="utf-8")
    assert "<title>Left Egg: shape and group</title>" in report
    answer = re.search(r'<main>\s*<p class="answer">(.*?)</p>', report)[1]
    assert answer.startswith("The shape of Left Egg depends on group")
    assert re.search(r"For b top against a, .* further out, on the superior side of the anterior part\. Of", answer)
    assert answer.endswith("further out, on the lateral side of the middle part.")
    assert re.findall("<h2>(.*?)</h2>", report)[-2:] == ["Methods", "Distances from the mean"]
    assert all(name in report for name in ("Gower", "Twining", "Winkler"))
    named = re.findall(r"This is (.*?\.(?:png|svg))\.", report)
    assert len(named) == 6 and all((study[0] / name).is_file() for name in named)


def test_each_scans_surface_is_closed_and_corresponds(study):
    folder, result, masks = study
    mean, mean_lps, _ = read_surface(folder / "mean.vtk")
    aligned = [read_surface(folder / "aligned" / f"{shape.id}.vtk")[1] for shape in result.shapes]
    assert np.abs(np.mean(aligned, axis=0) - mean_lps).max() < 1e-3
    model, vertices, _ = read_surface(folder / "surfaces" / "s3.vtk")
    assert model.GetPolys().IsHomogeneous() == 3 and model.GetNumberOfPolys() == mean.GetNumberOfPolys()
    assert 2 * len(vertices) - model.GetNumberOfPolys() == 4, "a sphere's topology"
    mass = vtk.vtkMassProperties()
    mass.SetInputData(model)
    assert mass.GetVolume() == pytest.approx(masks[3].sum(), rel=0.02)
    assert np.linalg.norm(vertices - (0, 4, 0) - aligned[3], axis=1).max() < 1.5


def test_the_mean_is_no_one_scans(tmp_path):
    """Each scan has a bump of its own, of which the mean has a fifth."""
    sites = (0, 0, 8), (0, 0, -8), (0, 19, 0), (0, -19, 0), (12, 0, 0)
    brainshape.shapes(cohort_of(tmp_path / "in", [ellipsoid(site_lps=s) for s in sites]), tmp_path, label=1, knots=4)
    far = {
        name: np.linalg.norm(read_surface(tmp_path / name)[1] / RADII_MM, axis=1).max()
        for name in ("mean.vtk", *(f"surfaces/s{n}.vtk" for n in range(5)))
    }
    assert far.pop("mean.vtk") < 1.1 and min(far.values()) > 1.15


def test_the_first_mode_is_what_was_varied(tmp_path):
    masks = [ellipsoid((12, 19, height)) for height in (6, 7, 8, 9, 10, 11)]
    brainshape.shapes(cohort_of(tmp_path / "in", masks), tmp_path, label=1, knots=4)
    _, vertices, arrays = read_surface(tmp_path / "mean.vtk")
    top = vertices[:, 2].argmax()
    assert abs(arrays["mode_1_mm"][top]) == pytest.approx(arrays["deviation_mm"][top], rel=0.1)
    assert 1.4 < arrays["deviation_mm"][top] < 2  # of 1.87 mm, removing the size takes a little


def test_a_stretch_is_found(tmp_path):
    random = np.random.default_rng(0)
    masks = [ellipsoid(RADII_MM * random.uniform(0.97, 1.03, 3) * (1, 1, 1 + 0.15 * (n % 2))) for n in range(16)]
    assert brainshape.shapes(cohort_of(tmp_path, masks, "ab" * 8), label=1, knots=4, test="group").test.p < 0.01


def test_islands_and_holes_do_not_move_the_points(tmp_path):
    masks = [ellipsoid(RADII_MM * (1, 1, 1 + n / 20)) for n in range(5)]
    clean = read_members([cohort_of(tmp_path / "clean", masks)], 1, None, SILENT)
    masks[0][1:3, 1:3, 1:3] = masks[1][:7, :9, :9] = True
    masks[2][13:21, 20:32, 14:26] = masks[3][:, 26, 20] = False
    marred = read_members([cohort_of(tmp_path / "marred", masks)], 1, None, SILENT)
    moved_mm = np.linalg.norm(marred.meshes.vertices_lps - clean.meshes.vertices_lps, axis=2)
    assert moved_mm.mean() < 0.05 and moved_mm.max() < 0.5
    assert [(remark.code, "s1" in remark) for remark in marred.warnings] == [("pieces_left_out", True)]


def test_a_surface_that_the_mean_cannot_reach_is_named(tmp_path):
    masks = [ellipsoid((6, 9, 5)) for _ in range(4)]
    masks[2][16:19, 25:28, 1:39] = masks[2][1:33, 25:28, 19:22] = True
    (remark,) = read_members([cohort_of(tmp_path, masks)], 1, None, SILENT).warnings
    assert remark.code == "poor_fit" and remark.endswith(": s2.")


def test_a_tiny_label_takes_only_few_points(tmp_path):
    folder = cohort_of(tmp_path / "in", [ellipsoid((0.5, n, 0.5)) for n in (0.5, 0.5, 1.5)])
    assert_refused(run_cli("shapes", folder, "--label", 1, "-o", tmp_path), "room for only 6 points")
    assert len(brainshape.shapes(folder, tmp_path, label=1, points=4).mean.names) == 4


def test_the_surface_of_a_scan_that_has_gone_goes_too(tmp_path):
    for count in (4, 3):
        folder = cohort_of(tmp_path / f"in{count}", [ellipsoid((6, 9, 4 + n / 2)) for n in range(count)])
        assert "files_kept" not in [r.code for r in brainshape.shapes(folder, tmp_path, label=1, knots=4).remarks]
    assert sorted(file.name for file in (tmp_path / "surfaces").iterdir()) == ["s0.vtk", "s1.vtk", "s2.vtk"]


def test_landmarks_have_a_map_for_each_group(cohort, tmp_path):
    random, lines = np.random.default_rng(0), ["id,image,landmarks,group"]
    base = brainshape.read_landmarks(cohort / "atlas1.mrk.json")
    for n in range(18):
        points = base.points_lps + random.normal(0, 0.2, base.points_lps.shape)
        points[n % 3, 2] += 4 * bool(n % 3)
        brainshape.write(Landmarks(base.names, points), tmp_path / f"s{n}.mrk.json")
        lines.append(f"s{n},{cohort / 'atlas1.nii.gz'},s{n}.mrk.json,{'abc'[n % 3]}")
    (tmp_path / "scans.csv").write_text("\n".join(lines))
    brainshape.add(tmp_path / "collection", tmp_path / "scans.csv")
    brainshape.shapes(tmp_path / "collection", tmp_path / "out", test="group")
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for n, group in ((1, "b"), (2, "c")):
        assert re.search(rf"For {group} against a, [^.]* {base.names[n]} lies [\d.]+ mm further superior", report)
        assert (tmp_path / "out" / f"effects_{n}_{group}.svg").is_file()


@pytest.mark.parametrize(
    ("view", "title", "across", "up"),
    [
        (View(2, 1), "From above", "right", "anterior"),
        (View(2, -1), "From below", "left", "anterior"),
        (View(0, 1), "From the left", "posterior", "superior"),
        (View(1, -1), "From the front", "left", "superior"),
    ],
)
def test_no_view_is_a_mirror_image(view, title, across, up):
    assert (view.title, direction(view.frame[0]), direction(view.frame[1])) == (title, across, up)


def test_the_other_labels_tell_which_way_a_round_structure_faces(cohort, tmp_path):
    image, labels = (
        brainshape.read_image(cohort / "atlas1.nii.gz"),
        brainshape.read_labels(cohort / "atlas1_labels.nii.gz"),
    )
    turns = [np.eye(4), turn((0, 0, 1), 90), turn((1, 1, 0), 170)]
    grids = [Grid(image.grid.size, one @ image.grid.index_to_lps) for one in turns]
    brainshape.add(
        tmp_path,
        [
            {"id": f"s{n}", "image": replace(image, grid=one), "labels": replace(labels, grid=one)}
            for n, one in enumerate(grids)
        ],
    )
    points_lps = read_members([tmp_path], 11, 20, SILENT).points_lps
    assert points_lps == pytest.approx(np.array([points_lps[0] @ one[:3, :3].T for one in turns]), abs=1.5)
