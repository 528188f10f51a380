import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import turn

from brainshape._core.grid import Grid, affine_matrix, apply_matrix
from brainshape._kernels.splines import KINDS, gram, least_jacobian
from brainshape._methods.splines import Ball, choose_knots, enclosing_ball, paths, solve_geodesic
from brainshape._methods.splines.alignment import align_points
from brainshape._methods.splines.field import sample_flow
from brainshape._methods.splines.plate import Metric, unit_knots

CLOSED_FORMS = {
    (2, "biharmonic"): np.arctanh,
    (2, "triharmonic"): lambda s: s / (1 - s * s) + np.arctanh(s),
    (3, "biharmonic"): np.arcsin,
    (3, "triharmonic"): lambda s: np.sqrt(3) * s / np.sqrt(1 - s * s),
}


def shapes(count, knots, dimensions, seed=0):
    random = np.random.default_rng(seed)
    return random.uniform(-40, 40, (knots, dimensions)) + random.normal(0, 5, (count, knots, dimensions))


def test_the_kernels_have_their_known_values():
    x, y = np.array([[0.5], [0.2], [-0.1]]), np.array([[0.2], [-0.1], [0.3]])
    assert gram(KINDS[3, "biharmonic"], x, y)[0, 0] == pytest.approx(0.154687216450, abs=1e-12)
    assert gram(KINDS[3, "triharmonic"], x, y)[0, 0] == pytest.approx(0.054339851395, abs=1e-12)


@pytest.mark.parametrize(("dimensions", "kernel"), KINDS)
@pytest.mark.parametrize("s", [0.01, 0.5, 0.8])
def test_one_knot_has_the_closed_form_distance(dimensions, kernel, s):
    ball = Ball(np.array([31.0, -200, 7])[:dimensions], 83)
    end = ball.centre_lps + s * 83 / np.sqrt(dimensions)
    geodesic = solve_geodesic(ball.centre_lps[None], end[None], ball, kernel)
    assert geodesic.converged and geodesic.distance == pytest.approx(CLOSED_FORMS[dimensions, kernel](s), rel=1e-5)


@pytest.mark.parametrize(("dimensions", "kernel"), KINDS)
def test_the_gradient_is_that_of_the_energy(dimensions, kernel):
    random, metric = np.random.default_rng(1), Metric(KINDS[dimensions, kernel])
    path, way = random.normal(0, 0.03, (2, 5, 3, 6))
    path[0] *= 8
    way[:2] = path[:, dimensions:] = way[:, dimensions:] = 0
    slope = (paths.energy(metric, path + 1e-5 * way)[0] - paths.energy(metric, path - 1e-5 * way)[0]) / 2e-5
    assert np.vdot(paths.energy(metric, path)[1], way[2:]) == pytest.approx(slope, rel=1e-5)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(list(KINDS)), st.integers(1, 8), st.integers(0, 10**6), st.floats(0.1, 0.9))
def test_the_distance_is_a_metric(key, knots, seed, time):
    a, b, c = shapes(3, knots, key[0], seed)
    ball = enclosing_ball(a, b, c)
    ab, ba, bc, ac = (solve_geodesic(*ends, ball, key[1]) for ends in ((a, b), (b, a), (b, c), (a, c)))
    assert ab.distance == pytest.approx(ba.distance, rel=1e-3)
    assert ac.distance <= ab.distance + bc.distance
    # The inequality is tight for a shape on the geodesic, which a path that is not the shortest would break.
    assert solve_geodesic(a, ab.knots_at(time), ball, key[1]).distance == pytest.approx(time * ab.distance, rel=2e-3)


@pytest.mark.parametrize(("dimensions", "kernel"), KINDS)
def test_the_flow_carries_knots_there_and_points_back(dimensions, kernel):
    source, target = shapes(2, 10, dimensions)
    ball, points = enclosing_ball(source, target), shapes(1, 300, dimensions, 1)[0]
    geodesic = solve_geodesic(source, target, ball, kernel)
    assert geodesic.move(source) == pytest.approx(target, abs=0.02)
    assert geodesic.move(source, 0.5) == pytest.approx(geodesic.paths_lps[10], abs=0.02)
    assert geodesic.move_back(geodesic.move(points, 0.7), 0.7) == pytest.approx(points, abs=0.05)
    assert np.array_equal(geodesic.move(points + 500), points + 500)


@pytest.mark.parametrize(("dimensions", "kernel"), KINDS)
def test_a_clamped_plate_passes_through_its_knots(dimensions, kernel):
    source, target = shapes(2, 10, dimensions)
    ball, kind = enclosing_ball(source, target), KINDS[dimensions, kernel]
    knots, ends, _ = unit_knots(source, target, ball)
    moved = knots + Metric(kind).momenta(knots, ends - knots) @ gram(kind, knots, knots)
    assert ball.from_unit(moved.T, dimensions) == pytest.approx(target, abs=1e-6)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_knots_that_swap_places_go_round_each_other(dimensions):
    source = np.array([[10.0, 0, 0], [-10, 0, 0]])[:, :dimensions]
    geodesic = solve_geodesic(source, -source, Ball(np.zeros(dimensions), 50))
    assert geodesic.converged and np.linalg.norm(geodesic.paths_lps, axis=2).min() > 5


def test_inexact_matching_misses_by_about_what_it_is_allowed():
    source, target = shapes(2, 30, 3)
    exact, loose = (solve_geodesic(source, target, Ball(np.zeros(3), 120), inexact_mm=mm) for mm in (0, 2))
    assert np.sqrt(np.sum((loose.move(source) - target) ** 2, axis=1).mean()) == pytest.approx(2, rel=0.15)
    assert loose.distance < 0.9 * exact.distance


def test_few_knots_recover_a_warp_of_few_knots():
    source, target = shapes(2, 5, 3)
    ball, points = Ball(np.zeros(3), 120), shapes(1, 150, 3, 1)[0]
    moved = solve_geodesic(source, target, ball).move(points)
    chosen, errors, _ = choose_knots(points, moved, 25, ball)
    squares = np.sum((moved - points) ** 2, axis=1)
    assert chosen[0] == squares.argmax() and len(set(chosen)) == 25 and errors[-1] < 0.02 * squares.mean()


def test_the_sampled_field_is_the_flow():
    source, target = shapes(2, 6, 3)
    flow, grid = solve_geodesic(source, target, Ball(np.zeros(3), 90)).flow(), Grid((61, 50, 47), affine_matrix(2, -50))
    points = apply_matrix(grid.index_to_lps, np.indices(grid.shape).reshape(3, -1).T[::7, ::-1])
    assert np.abs(sample_flow(flow, grid).reshape(-1, 3)[::7] - (flow.move(points) - points)).max() < 0.03


def test_the_least_jacobian_finds_one_folded_node():
    linear = np.array([[0.2, 0.1, 0], [-0.3, 0, 0.1], [0.2, 0.4, -0.5]])
    shifts = (np.moveaxis(np.indices((4, 5, 6))[::-1], 0, -1) @ linear.T).astype(np.float32, order="C")
    assert least_jacobian(shifts) == pytest.approx(np.linalg.det(np.eye(3) + linear), rel=1e-5)
    shifts[2, 2, 2, 0] += 2
    assert least_jacobian(shifts) < 0


@pytest.mark.parametrize("kind", ["rigid", "similarity", "affine"])
@pytest.mark.parametrize("spread", [(1, 1, 1), (1, 1, 0), (1, 0, 0), (0, 0, 0)])
def test_alignment_recovers_its_kind_of_map_without_flattening(kind, spread):
    stretch = {"rigid": 1, "similarity": 1.3, "affine": (1.3, 0.8, 1.1)}[kind]
    source = shapes(1, 7, 3)[0] * spread
    target = apply_matrix(turn((1, 2, 3), 40, (5, 0, 9)) @ affine_matrix(stretch), source)
    linear, offset = align_points(source, target, kind)
    assert source @ linear.T + offset == pytest.approx(target, abs=1e-5) and np.linalg.det(linear) > 0.9
