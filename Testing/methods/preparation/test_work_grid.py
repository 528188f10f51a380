import itertools

import numpy as np
import pytest
from scipy.ndimage import binary_dilation, binary_erosion, binary_fill_holes

from brainshape import Grid, Image, InputError
from brainshape._core.grid import affine_matrix, apply_matrix, cropped, subgrid
from brainshape._methods.preparation import work_grid as preparation
from brainshape._methods.preparation.foreground import enclosed, find_foreground
from brainshape._methods.preparation.work_grid import BACKGROUND, UNKNOWN, prepare
from brainshape._methods.validation.phantoms import phantom


@pytest.fixture(scope="module")
def image():
    return phantom(1, 3.0).image


def assert_alike(found, expected, levels=0):
    assert found.grid.matches(expected.grid)
    np.testing.assert_array_equal(found.mask, expected.mask)
    assert np.abs(found.voxels.astype(int) - expected.voxels).max() <= levels


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_the_order_and_sense_of_the_axes_do_not_matter(image, order):
    voxels = image.voxels.transpose([2 - axis for axis in order[::-1]])[:, :, ::-1]
    linear = np.eye(3)[:, order]
    new_to_old = affine_matrix(linear * [-1, 1, 1], linear[:, 0] * (voxels.shape[2] - 1))
    stored = Image(voxels, Grid(voxels.shape[::-1], image.grid.index_to_lps @ new_to_old))
    assert_alike(prepare(stored), prepare(image))


@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (1e6, 0), (3, -1024), (1, 5000)])
def test_the_intensities_scale_and_offset_do_not_matter(image, gain, offset):
    assert_alike(prepare(Image(image.voxels.astype(float) * gain + offset, image.grid)), prepare(image), levels=1)


@pytest.mark.parametrize("missing", [np.nan, np.inf, -np.inf])
def test_voxels_that_are_not_finite_are_background(image, missing):
    voxels = np.where(find_foreground(image.voxels), image.voxels, missing)
    assert_alike(prepare(Image(voxels, image.grid)), prepare(image))


def test_noisy_air_is_background(image):
    brain = binary_fill_holes(image.voxels > 0)
    noise = np.random.default_rng(0).rayleigh(0.015 * image.voxels.max(), brain.shape)
    mask = find_foreground(image.voxels + noise)
    assert mask[binary_erosion(brain, iterations=2)].mean() > 0.999
    assert not mask[~binary_dilation(brain, iterations=3)].any()


def test_a_crop_is_all_foreground_and_nothing_is_known_beyond_it(image):
    box = tuple(slice(n // 2 - 8, n // 2 + 8) for n in image.grid.shape)
    crop = prepare(Image(image.voxels[box], cropped(image.grid, box)))
    assert crop.mask.shape == (16, 16, 16) and crop.mask.all()
    assert (crop.coverage[0][0] == UNKNOWN).all()
    assert (prepare(image).coverage[0][0] == BACKGROUND).all()


def test_thick_slices_become_isotropic_in_the_same_place(image):
    voxels = image.voxels[::3]
    thick, whole = prepare(Image(voxels, subgrid(image.grid, [0] * 3, voxels.shape[::-1], [1, 1, 3]))), prepare(image)
    np.testing.assert_allclose(thick.grid.spacing_mm, 3)
    np.testing.assert_allclose(thick.centre_lps, whole.centre_lps, atol=1)
    assert thick.mask.sum() == pytest.approx(whole.mask.sum(), rel=0.03)


def test_the_work_grid_is_cropped_and_capped(image, monkeypatch):
    voxels, whole = np.pad(image.voxels, 20), prepare(image)
    padded = Image(voxels, subgrid(image.grid, [-20] * 3, voxels.shape[::-1]))
    assert (np.array(prepare(padded).grid.size) <= np.array(whole.grid.size) + 12).all()
    monkeypatch.setattr(preparation, "MAX_WORK_VOXELS", 30_000)
    capped = prepare(padded)
    assert capped.voxels.size == pytest.approx(30_000, rel=0.1)
    np.testing.assert_allclose(capped.centre_lps, whole.centre_lps, atol=1)


def test_levels_of_the_pyramid_lie_in_the_same_place(image):
    scan, centres = prepare(image), []
    for spacing_mm in (3, 6, 12):
        voxels, grid = scan.level(spacing_mm)
        np.testing.assert_allclose(grid.spacing_mm, spacing_mm)
        index = np.average(np.indices(voxels.shape).reshape(3, -1), axis=1, weights=voxels.ravel())
        centres.append(apply_matrix(grid.index_to_lps, index[::-1]))
    assert np.ptp(centres, axis=0).max() < 0.3


def test_holes_are_filled_and_bays_are_not():
    mask = np.pad(np.ones((5, 5, 5), bool), 1)
    mask[2, 2, :4] = False
    holed = mask.copy()
    holed[4, 4, 4] = False
    np.testing.assert_array_equal(enclosed(holed), mask)


def test_a_slab_is_refused(image):
    box = (slice(25, 28), *(slice(0, n) for n in image.grid.shape[1:]))
    with pytest.raises(InputError, match="only 3 voxels thick"):
        prepare(Image(image.voxels[box], cropped(image.grid, box)))


def test_the_halo_of_a_resampled_scan_is_not_anatomy():
    import heads

    from brainshape._methods.validation.phantoms import phantom

    image = phantom(1, 3.0).image
    turned = heads.tilted(image, 45)[0]
    clean = np.count_nonzero(image.voxels)
    assert np.count_nonzero(turned.voxels) > 1.06 * clean
    assert abs(prepare(turned).mask.sum() / clean - 1) < 0.03
