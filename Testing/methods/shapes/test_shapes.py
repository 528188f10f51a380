import numpy as np
import pytest
from scipy.spatial.distance import pdist
from support import turn

from brainshape import Grid
from brainshape._core.grid import apply_matrix
from brainshape._methods.shapes.legality import legal_limit
from brainshape._methods.shapes.mesh import boundary
from brainshape._methods.shapes.model import fit_model, held_out_mahalanobis
from brainshape._methods.shapes.procrustes import align_population, size_mm
from brainshape._methods.shapes.surface import Surface, spread_out
from brainshape._methods.shapes.template import Template, without_strays

BASE = np.random.default_rng(0).normal(0, 10, (12, 3))


def test_alignment_removes_pose_and_size_and_keeps_the_first_pose():
    copies = [BASE, apply_matrix(turn((1, 2, 3), 170), BASE) * 0.5 + 40, apply_matrix(turn((0, 1, 0), 60), BASE) * 1.5]
    assert np.allclose(align_population(np.array(copies)), BASE)


def test_alignment_never_reflects():
    first, mirrored = align_population(np.array([BASE, BASE * (-1, 1, 1)]))
    assert size_mm(first - mirrored) > 5


def test_the_model_finds_known_modes():
    rng = np.random.default_rng(1)
    modes = np.linalg.qr(rng.normal(size=(36, 2)))[0].T.reshape(2, 12, 3)
    noise = rng.normal(0, 0.05, (2000, 12, 3))
    model = fit_model(BASE + np.tensordot(rng.normal(0, (4, 2), (2000, 2)), modes, 1) + noise)
    assert [*model.deviations_mm, model.residual_mm] == pytest.approx([4, 2, 0.05], rel=0.05)
    assert np.abs(np.sum(model.modes * modes, axis=(1, 2))) == pytest.approx([1, 1], abs=0.01)
    assert model.mahalanobis(model.shape(np.array([3, 4]))) == pytest.approx(5)


@pytest.mark.parametrize("count", [10, 60])
def test_an_odd_shape_is_not_flattered_by_its_own_mode(count):
    shapes = BASE + np.random.default_rng(2).normal(0, 0.1, (count, 12, 3))
    shapes[4, 0] += 20
    distances = held_out_mahalanobis(shapes)
    assert distances[4] > 10 * np.delete(distances, 4).max()
    assert distances[4] > 10 * fit_model(shapes).mahalanobis(shapes[4])


def test_the_limit_is_not_dragged_up_by_the_shapes_it_should_catch():
    assert 1.3 < legal_limit(np.array([0.8, 0.9, 1, 1, 1.1, 1.2, 1.3, 5, 500])) < 5


def test_knots_are_distinct():
    assert len(spread_out(np.tile(BASE, (2, 1)), 20)) == 12


def test_points_settle_on_a_sphere_in_an_oblique_anisotropic_grid():
    grid = Grid((40, 40, 24), turn((1, 1, 0), 30) @ np.diag([1, -1, 1.5, 1]))
    centre = apply_matrix(grid.index_to_lps, [18, 21, 11])
    places = apply_matrix(grid.index_to_lps, np.indices(grid.shape).reshape(3, -1)[::-1].T)
    inside = np.linalg.norm(places - centre, axis=1).reshape(grid.shape) < 12
    surface = Surface(inside, grid)
    mesh = Template(surface).mesh
    settled = surface.settled(mesh, centre + 1.2 * (mesh.vertices_lps - centre) + 1)
    errors_mm = np.abs(np.linalg.norm(settled - centre, axis=1) - 12)
    assert pdist(settled[spread_out(mesh.vertices_lps, 100)]).min() > 2.5
    assert errors_mm.mean() < 0.25
    assert errors_mm.max() < grid.spacing_mm.max() / 2
    assert np.sum(mesh.normals * (mesh.vertices_lps - centre) / 12, axis=1).min() > 0.8
    assert mesh.areas_mm2.sum() == pytest.approx(4 * np.pi * 12**2, rel=0.03)


def test_a_blur_on_a_mesh_has_the_deviation_that_was_asked_for():
    inside = np.pad(np.ones((4, 40, 40), bool), 1)
    mesh = boundary(inside, Grid(inside.shape[::-1], np.eye(4)))
    gaps_mm = np.linalg.norm(mesh.vertices_lps - (20.5, 20.5, 4.5), axis=1)
    spread = mesh.blurred((gaps_mm == gaps_mm.min())[:, None].astype(float), 3)[:, 0]
    assert np.sqrt(np.average(gaps_mm**2, weights=spread) / 2) == pytest.approx(3, rel=0.05)


def test_a_paired_label_keeps_both_parts_and_loses_a_third():
    pair = np.zeros((10, 10, 40), bool)
    pair[2:8, 2:8, 2:8] = pair[2:8, 2:8, 14:20] = True
    three = pair.copy()
    three[3:7, 3:7, 30:34] = True
    grid = Grid((40, 10, 10), np.eye(4))
    kept = without_strays([Surface(inside, grid) for inside in (pair, three, pair)])
    assert [surface.volume_mm3 for surface in kept] == [2 * 6**3] * 3


def test_a_turned_first_shape_does_not_turn_the_mean():
    shape = np.random.default_rng(0).normal(size=(9, 3))
    shape -= shape.mean(axis=0)
    aligned = align_population(np.array([shape[:, [1, 2, 0]], shape, shape]))
    assert aligned.mean(axis=0) == pytest.approx(shape)
