import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest
from support import turn

from brainshape import Grid, Image
from brainshape._core.grid import affine_matrix, apply_matrix, cropped
from brainshape._core.pointmap import PointMap
from brainshape._core.resample import resample
from brainshape._core.thread_budget import thread_limit
from brainshape._methods.head.examination import examined_scan
from brainshape._methods.preparation.work_grid import prepare
from brainshape._methods.registration import poor_fit, register_pair
from brainshape._methods.validation.phantoms import phantom, random_warp


@pytest.fixture(scope="module")
def image():
    return phantom(1, 3.0).image


@pytest.fixture(scope="module")
def scan(image):
    return prepare(image)


@pytest.fixture(scope="module")
def other():
    return prepare(phantom(2, 3.0, atrophy=0.6).image)


@pytest.fixture(scope="module")
def found(scan, other):
    return register_pair(scan, other)


def brain_points(scan):
    return apply_matrix(scan.grid.index_to_lps, np.argwhere(scan.mask)[::7, ::-1])


def misses_mm(found, first, truth):
    points = brain_points(first)
    return np.linalg.norm(found.point_map(first.grid).move(points) - truth.move(points), axis=1)


def test_a_known_matrix_is_recovered(image, scan):
    matrix = turn([1, 2, 3], 12, scan.centre_lps) @ affine_matrix([1.06, 1.0, 1.1], [4, -3, 2])
    moved = prepare(resample(image, image.grid, PointMap((matrix,))))
    assert misses_mm(register_pair(moved, scan, "affine"), moved, PointMap((matrix,))).mean() < 1


@pytest.mark.parametrize(("axis", "degrees"), [([1, 0, 0], 45), ([0, 1, 0], -45), ([0, 0, 1], 45)])
def test_a_tilted_head_far_away_is_found(image, scan, axis, degrees):
    matrix = affine_matrix(1.0, [300, -200, 900]) @ turn(axis, degrees)
    tilted = prepare(Image(image.voxels, Grid(image.grid.size, matrix @ image.grid.index_to_lps)))
    assert misses_mm(register_pair(scan, tilted, "affine"), scan, PointMap((matrix,))).mean() < 0.5


def test_a_partial_view_stays_where_it_belongs(image, scan):
    nz, ny, nx = image.grid.shape
    box = (slice(nz * 2 // 5, nz), slice(0, ny), slice(0, nx))
    part = prepare(Image(image.voxels[box], cropped(image.grid, box)))
    assert misses_mm(register_pair(part, scan), part, PointMap((np.eye(4),))).mean() < 0.5


def test_a_known_warp_is_recovered(image, scan):
    truth = PointMap((random_warp(image.grid, 3, 3.0),))
    moved = prepare(resample(image, image.grid, truth))
    affine, fast = (misses_mm(register_pair(moved, scan, method), moved, truth).mean() for method in ("affine", "fast"))
    assert fast < min(1.5, affine / 2)


def test_a_scan_maps_to_itself_by_the_identity(scan):
    found = register_pair(scan, scan)
    assert misses_mm(found, scan, PointMap((np.eye(4),))).max() < 0.1
    assert found.fit > 0.99


def test_swapping_the_scans_gives_exactly_the_inverse(scan, other, found):
    np.testing.assert_equal(vars(register_pair(other, scan).reversed()), vars(found))


def test_the_result_does_not_depend_on_the_threads(scan, other, found):
    for threads in (1, 3):
        with thread_limit(threads):
            np.testing.assert_equal(vars(register_pair(scan, other)), vars(found))


def test_the_exported_fields_do_not_fold_and_end_at_zero(scan, other, found):
    for field in (found.point_map(scan.grid).steps[0], found.reversed().point_map(other.grid).steps[0]):
        shifts = field.vectors_lps @ field.grid.lps_to_index[:3, :3].T
        jacobian = np.eye(3) + np.stack(np.gradient(shifts, axis=(2, 1, 0)), axis=-1)
        assert np.linalg.det(jacobian).min() > 0
        assert np.abs(shifts).max() > 1
        assert max(np.abs(shifts.take([0, -1], axis)).max() for axis in range(3)) < 1e-3


def test_a_round_trip_returns(scan, other, found):
    points = brain_points(scan)
    back = found.reversed().point_map(other.grid).move(found.point_map(scan.grid).move(points))
    assert np.linalg.norm(back - points, axis=1).mean() < 0.05 * scan.spacing_mm


def test_noise_fits_poorly_and_another_brain_does_not(image, scan, found):
    noise = np.random.default_rng(0).uniform(1, 100, image.grid.shape) * (image.voxels > 0)
    assert poor_fit(register_pair(scan, prepare(Image(noise, image.grid))))
    assert not poor_fit(found)


@pytest.mark.parametrize(("method", "contrast"), [("hammer", "same"), ("coarse", "T2"), ("coarse", "FLAIR")])
def test_registered_scans_are_freed_without_the_garbage_collector(real_brains, method, contrast):
    """What a scan holds of its derived data must not refer back to it."""
    scans = [examined_scan(real_brains[0][0]), replace(examined_scan(real_brains[1][0]), contrast=contrast)]
    references = [weakref.ref(one) for one in scans]
    gc.disable()
    try:
        register_pair(*scans, method)
        scans.clear()
        assert [reference() for reference in references] == [None, None]
    finally:
        gc.enable()
