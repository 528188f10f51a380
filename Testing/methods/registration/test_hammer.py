import numpy as np
import pytest

from brainshape import Grid, Image, InputError
from brainshape._core.grid import apply_matrix
from brainshape._core.thread_budget import thread_limit
from brainshape._kernels.matches import WIDTH, best_shifts, shift_similarities, trial_shifts
from brainshape._kernels.spheres import FULL, entropy, sphere_invariants
from brainshape._methods.moment_attributes.scales import OURS, PUBLISHED, best_scales, lattice, places, smooth_choice
from brainshape._methods.moment_attributes.similarity import moment_similarity
from brainshape._methods.moment_attributes.tissues import edge_types, tissue_centres
from brainshape._methods.preparation.work_grid import prepare
from brainshape._methods.registration import register_pair
from brainshape._methods.validation.phantoms import phantom
from brainshape._methods.validation.simulation import simulate


@pytest.fixture(scope="module")
def image():
    return phantom(1, spacing_mm=3.0).image


@pytest.fixture(scope="module")
def scan(image):
    return prepare(image)


def test_invariants_follow_their_definition():
    shares = np.random.default_rng(0).integers(0, 256, (1, 9, 9, 9), np.uint8)
    shares[0, :4, :5] = 0
    offsets = np.indices((9, 9, 9)).reshape(3, -1) - 4
    ball = (offsets**2).sum(axis=0) <= 16
    offsets, mass = offsets[:, ball], shares.ravel()[ball] / 255
    a, b, c = np.linalg.eigvalsh(offsets * mass @ offsets.T / (offsets[0] ** 2).sum())
    expected = mass.mean(), (a + b + c) / 3, (a * b + a * c + b * c) / 3, a * b * c
    np.testing.assert_allclose(sphere_invariants(shares, 4)[4, 4, 4] / FULL, expected, atol=1e-4)


def test_entropy_runs_from_one_bin_to_all():
    values = np.arange(0, 256, 16, np.uint8)[:, None]
    np.testing.assert_allclose(entropy(values, np.array([[3] * 16, [0, 9] * 8, range(16)])), [0, 0.25, 1], atol=1e-6)


def test_edge_types_name_both_tissues():
    assert edge_types(np.uint8([[[40, 40, 140, 140, 140, 240, 240]]])).ravel().tolist() == [0, 1, 3, 4, 5, 7, 8]


def test_the_search_finds_a_shift_but_never_across_edge_types():
    first = np.random.default_rng(0).integers(0, 256, (1, 12, 12, 12, WIDTH), np.uint8)
    first[..., 0] = 1
    second, nodes, shifts = np.roll(first, 1, axis=3), np.ones((6, 6, 6), bool), trial_shifts(1)
    rest = np.zeros(nodes.shape, int), np.zeros((3, 6, 6, 6), np.float32), nodes, shifts, 8, 0
    best = best_shifts(shift_similarities((first, second), *rest), shifts, nodes, 4)
    np.testing.assert_allclose(best[:, 3, 3, 3], [1, 0, 0, 1, 1, 1], atol=0.01)
    second[..., 0] = 2
    assert not shift_similarities((first, second), *rest).any()


@pytest.mark.parametrize("noise", [0, 8])
def test_two_tissues_are_refused(noise):
    voxels = np.zeros((40, 40, 40))
    voxels[5:35, 5:35, 5:35], voxels[10:30, 10:30, 10:30] = 100, 200
    voxels += (voxels > 0) * np.random.default_rng(0).normal(0, noise, voxels.shape)
    with pytest.raises(InputError, match="box: three tissues"):
        tissue_centres(prepare(Image(voxels, Grid((40, 40, 40), np.eye(4)))), "box")


def test_smoothness_overrules_a_weak_preference_only():
    cost = np.full((6, 8, 8, 8), 0.5, np.float32)
    cost[0], cost[5, 2, 2, 2], cost[5, 6, 6, 6] = 0, -0.05, -5
    best = smooth_choice(cost.reshape(6, -1), np.ones((8, 8, 8), bool), PUBLISHED.radii)
    assert np.argwhere(best).tolist() == [[6, 6, 6]]


def test_a_radius_on_which_samples_disagree_is_avoided(scan):
    samples = np.zeros((8, 3, 6, places(scan).sum(), 12), np.uint8)
    samples[:, :, 0] = 88 + 11 * np.arange(8)[:, None, None, None]
    alone, learned = (
        (s.radii[0][places(scan)] == 4).mean()
        for s in (best_scales(scan, [PUBLISHED] * 3, given) for given in ([], list(samples)))
    )
    assert learned < alone / 4


def test_a_wider_sphere_is_chosen_only_where_the_smallest_sees_nothing():
    voxels = phantom(1, spacing_mm=2.0).image.voxels.copy()
    index, middle = np.indices(voxels.shape), np.argwhere(voxels > 0).mean(axis=0)
    flat = np.linalg.norm(index - middle[:, None, None, None], axis=0) < 7
    voxels[flat] = np.percentile(voxels[voxels > 0], 90)
    scan = prepare(Image(voxels, Grid(voxels.shape[::-1], np.diag([2.0, 2, 2, 1]))))
    radii = best_scales(scan, [OURS] * 3).radii[0]
    at = np.rint(apply_matrix(lattice(scan).lps_to_index, 2 * middle[::-1])).astype(int)[::-1]
    assert radii[tuple(at)] > 2 and np.mean(radii[places(scan)] == 2) > 0.7


def test_a_point_is_most_like_itself(scan):
    index = np.argwhere(scan.mask)[len(scan.inside) // 3]
    similarity = moment_similarity(scan, scan, apply_matrix(scan.grid.index_to_lps, index[::-1]), None)
    assert similarity[tuple(index)] == similarity.max() > 0.99
    assert np.median(similarity[scan.mask]) < 0.5


def test_a_known_warp_is_recovered_on_any_threads(image, scan):
    warp = simulate(image, 1)
    moved, truth = prepare(warp.image), warp.to_original.move(warp.anatomy_lps)
    affine, hammer = (register_pair(scan, moved, method) for method in ("affine", "hammer"))
    before, after = (
        np.linalg.norm(f.reversed().move(warp.anatomy_lps) - truth, axis=1).mean() for f in (affine, hammer)
    )
    assert after < 0.7 * before
    with thread_limit(1):
        np.testing.assert_equal(vars(register_pair(scan, moved, "hammer")), vars(hammer))
