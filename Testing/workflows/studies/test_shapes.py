import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree
from support import assert_refused, run_cli, turn

import brainshape
from brainshape import InputError, Landmarks
from brainshape._core.grid import apply_matrix
from brainshape._core.progress import SILENT
from brainshape._workflows.studies.members import read_members

NAMES = tuple("abcdefgh")
# Two rows, 3 mm apart, like the walls of a thin ventricle.
WALLS = np.array([(x, y, 0.0) for y in (0, 3) for x in (0, 12, 24, 40)])


def walls(count=10):
    """In many poses. In the last, the walls nearly touch."""
    points = WALLS + np.random.default_rng(0).normal(0, (0.4, 0.15, 0), (count, 8, 3))
    points[-1, 5] = points[-1, 1] + (0, 0.2, 0)
    return [Landmarks(NAMES, apply_matrix(turn((0, 0, 1), 40 * n), p) + 5 * n) for n, p in enumerate(points)]


def saved(shapes, folder):
    for n, shape in enumerate(shapes):
        brainshape.write(shape, folder / f"s{n}.mrk.json")
    return folder


@pytest.mark.parametrize("options", [(), ("--2d",)])
def test_the_pinched_shape_alone_is_illegal(tmp_path, options):
    output = tmp_path / "out"
    result = run_cli("shapes", saved(walls(), tmp_path / "in"), "-o", output, "--json", *options).json
    assert [shape["id"] for shape in result["shapes"] if not shape["legal"]] == ["s9"]
    assert result["warnings"] == []
    mean = brainshape.read_landmarks(output / "mean.mrk.json")
    assert mean.names == NAMES
    assert np.abs(mean.points_lps - WALLS).max() < 0.6
    assert np.linalg.norm(mean.points_lps - result["ball"][:3], axis=1).max() < result["ball"][3]
    table = list(csv.DictReader((output / "shapes.csv").read_text().splitlines()))
    assert [float(row["geodesic"]) for row in table] == [shape["geodesic"] for shape in result["shapes"]]
    report = (output / "report.html").read_text(encoding="utf-8")
    assert "Of 10 shapes, 1 is unusual: s9." in report and "legal" not in report
    drawn = (output / "unusual.svg").read_text(encoding="utf-8")
    assert re.search(r">(s\d)<", drawn)[1] == "s9"
    assert "From above" in drawn and ("From the left" in drawn) == (not options)


def test_the_order_of_points_and_the_threads_do_not_matter():
    shapes = walls(4)
    expected = brainshape.shapes(shapes, threads=1).shapes
    shapes[2] = Landmarks(NAMES[::-1], shapes[2].points_lps[::-1])
    assert brainshape.shapes(shapes, threads=2).shapes == expected
    assert len({shape.id for shape in expected}) == 4


@pytest.mark.parametrize("rows", [[0], [0, 1, 2], [0, 0, 1, 5]], ids=["one point", "a line", "a repeated point"])
def test_copies_of_a_degenerate_shape_are_at_no_distance(rows, tmp_path):
    copies = [Landmarks(NAMES[: len(rows)], WALLS[rows] + n) for n in range(3)]
    for shape in brainshape.shapes(copies, tmp_path).shapes:
        assert (shape.geodesic, shape.mahalanobis, shape.legal) == pytest.approx((0, 0, True), abs=1e-6)


def moved(row, to):
    points = WALLS.copy()
    points[row] = to
    return Landmarks(NAMES, points)


@pytest.mark.parametrize(
    ("odd", "options", "phrases"),
    [
        (Landmarks(NAMES[:7], WALLS[:7]), (), ("s3", "lacks h")),
        (Landmarks((*NAMES[:7], "z"), WALLS), (), ("s3", "adds z")),
        (moved(2, WALLS[6]), (), ("s3", "coincide", "c, g")),
        (moved(2, (24, 0, 3)), ("--2d",), ("s3", "axial slice")),
        (moved(2, WALLS[2]), ("--ball", 10, 0, 0, 20), ("outside the ball: d, h",)),
        (moved(2, WALLS[2]), ("--ball", 0, 0, 0, 0), ("radius above 0",)),
        (moved(2, WALLS[2]), ("--label", 4), ("only to a collection",)),
        (moved(2, WALLS[2]), ("--points", 40), ("only to a label",)),
        (moved(2, WALLS[2]), ("--knots", 0), ("knots", "1 or more")),
    ],
)
def test_bad_input_is_named(tmp_path, odd, options, phrases):
    folder = saved([*walls()[:3], odd], tmp_path / "in")
    assert_refused(run_cli("shapes", folder, "-o", tmp_path / "out", *options), *phrases)
    assert not (tmp_path / "out").exists()


def test_too_few_shapes_are_refused():
    with pytest.raises(InputError, match="3 or more"):
        brainshape.shapes(walls(2))


@pytest.mark.parametrize("nowhere", [np.nan, np.inf])
def test_a_point_that_one_shape_lacks_is_left_out_of_all(nowhere):
    found = brainshape.shapes([*walls(3), replace(moved(1, nowhere), source="odd")])
    assert found.mean.names == tuple("acdefgh") and any("not placed in odd: b" in text for text in found.warnings)


def test_an_earlier_mean_in_the_folder_is_no_member(tmp_path):
    folder = saved(walls(3), tmp_path)
    assert brainshape.shapes(folder, folder).shapes == brainshape.shapes(folder, folder).shapes


def test_a_label_gives_points_on_each_scans_own_surface(collection, cohort):
    labels = brainshape.read_labels(cohort / "atlas1_labels.nii.gz")
    value = int(np.bincount(labels.voxels.ravel())[1:].argmax()) + 1
    members = read_members([collection], value, 40, SILENT)
    assert list(members.shapes) == ["atlas1", "atlas2", "atlas3", "atlas4"]
    for name, shape in members.shapes.items():
        labels = brainshape.read_labels(cohort / f"{name}_labels.nii.gz")
        for side in (labels.voxels == value, labels.voxels != value):
            voxels_lps = apply_matrix(labels.grid.index_to_lps, np.argwhere(side)[:, ::-1])
            assert np.median(KDTree(voxels_lps).query(shape.points_lps)[0]) < labels.grid.spacing_mm.min()
    result = brainshape.shapes(collection, label=value, points=40, knots=10)
    assert (len(result.mean.names), len(result.knots)) == (40, 10)
    assert all(shape.geodesic > 0 for shape in result.shapes)


def test_a_collections_own_landmarks_are_taken(cohort, tmp_path):
    names = "atlas1", "atlas2", "atlas3"
    lines = [f"{name},{cohort / name}.nii.gz,{cohort / name}.mrk.json" for name in names]
    (tmp_path / "scans.csv").write_text("\n".join(["id,image,landmarks", *lines]))
    brainshape.add(tmp_path / "collection", tmp_path / "scans.csv")
    from_files = brainshape.shapes([cohort / f"{name}.mrk.json" for name in names])
    assert brainshape.shapes(tmp_path / "collection").shapes == from_files.shapes


@pytest.mark.parametrize(("label", "phrase"), [("Pineal", "no label named"), (999, "too few"), (0, "background")])
def test_a_label_that_is_not_there_is_refused(shared_collection, tmp_path, label, phrase):
    assert_refused(run_cli("shapes", shared_collection, "-o", tmp_path, "--label", label), phrase)
