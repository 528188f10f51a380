"""`shapes --test`, on balls of which one group has a dent."""

import numpy as np
import pandas
import pytest
from bumps import read_surface
from statsmodels.multivariate.manova import MANOVA
from support import assert_refused, run_cli

import brainshape
from brainshape import Grid, LabelMap
from brainshape._core.grid import affine_matrix
from brainshape._core.progress import SILENT
from brainshape._methods.statistics.linear_model import Design
from brainshape._methods.statistics.permutation import permutation_test


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """The dent is at the top. The grid is left-handed."""
    folder, random, rows = tmp_path_factory.mktemp("balls"), np.random.default_rng(0), []
    z, y, x = np.indices((40, 48, 56)) - np.array([20, 24, 28]).reshape(3, 1, 1, 1)
    for n in range(20):
        a, b, c = np.array([20, 15, 11]) * random.uniform(0.96, 1.04, 3)
        dent = (n % 2) * 0.3 * np.exp(-(x**2 + y**2) / 60) * (z > 0)
        ball = np.sqrt((x / a) ** 2 + (y / b) ** 2 + (z / c) ** 2) < 1 - dent
        grid = Grid((56, 48, 40), affine_matrix([-1, 1, 1], [28, -24, -20]))
        brainshape.write(LabelMap(ball.astype(np.uint8), grid), folder / f"s{n}" / "labels.nii.gz")
        rows.append((f"s{n}", ("control", "patient")[n % 2], random.uniform(20, 80), ball.sum()))
    pandas.DataFrame(rows, columns=["id", "group", "age", "Ball [1] mm3"]).to_csv(folder / "volumes.csv", index=False)
    return folder


def test_the_dent_is_found_where_it_is(results, tmp_path):
    words = "--label", "ball", "--points", 100, "--knots", 8, "--test", "group", "--adjust", "age", "--json"
    assert run_cli("shapes", results, *words, "-o", tmp_path).json["test"]["p"] < 0.01
    _, points, arrays = read_surface(tmp_path / "difference.vtk")
    outward_mm = arrays["significant_outward_mm"]
    assert outward_mm.min() < -1.5 and np.linalg.norm(points[outward_mm.argmin()] - (0, 0, 9)) < 6
    assert "differs" in " ".join(brainshape.read_landmarks(tmp_path / "difference.mrk.json").descriptions)
    assert "depends on group, adjusted for age" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_bad_question_is_refused(results, shared_collection, cohort, tmp_path):
    assert_refused(run_cli("shapes", results, "--label", 1, "--test", "sex", "-o", tmp_path), "no column 'sex'")
    assert_refused(run_cli("shapes", results, "--label", 1, "--adjust", "age", "-o", tmp_path), "only to a test")
    assert_refused(run_cli("shapes", shared_collection, "--label", 2, "--test", "sex", "-o", tmp_path), "'sex'")
    assert_refused(run_cli("shapes", cohort, "--test", "age", "-o", tmp_path), "no column 'age'")


def test_one_point_has_the_p_of_statsmodels():
    random = np.random.default_rng(1)
    other = random.normal(size=60)
    tested = other + random.normal(size=60)
    points = random.normal(size=(60, 1, 3)) + (3 * other + 0.1 * tested)[:, None, None]
    design = Design(tested[:, None], np.column_stack([np.ones(60), other]), np.arange(60))
    found = permutation_test(design, points, SILENT)
    theirs = MANOVA(points[:, 0], np.hstack([design.tested, design.adjusted])).mv_test()["x0"]["stat"]
    assert 0.002 < found.p == pytest.approx(theirs.loc["Pillai's trace", "Pr > F"], abs=0.015)


def test_an_adjusted_effect_is_no_finding():
    random, found = np.random.default_rng(0), []
    for _ in range(20):
        other = random.normal(size=25)
        design = Design((other + random.normal(size=25))[:, None], np.column_stack([np.ones(25), other]), np.arange(25))
        points = random.normal(size=(25, 6, 3)) + 5 * other[:, None, None]
        found.append(permutation_test(design, points, SILENT).p)
    assert 0.3 < np.mean(found) < 0.7
