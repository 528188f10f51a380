"""Wavelet attribute vectors and the statistical models of landmarks."""

import numpy as np
import pytest
from scipy import ndimage
from support import turn

from brainshape._kernels.filters import gaussian
from brainshape._kernels.sampling import sample
from brainshape._methods.wavelet_attributes import vectors as wavelet
from brainshape._methods.wavelet_attributes.models import LandmarkModel, fit_gaussian, fit_shape
from brainshape._methods.wavelet_attributes.vectors import RINGS, WaveletAttributes

CENTRE = np.full(3, 32.0)


def exact_vector(volume, point, levels=wavelet.RESOLUTIONS):
    """Equation 5 with equal weights, from a window centred on the point: each level's detail, then the low-pass."""
    side = 2 * RINGS * 2**levels
    low = sample(volume, np.indices((side,) * 3)[::-1] + (point - (side - 1) / 2)[:, None, None, None])
    images = []
    for _ in range(levels):
        detail, low = wavelet._haar(low, 2)
        images.append(detail)
    cells = [image[tuple((wavelet._CELLS + len(image) // 2).T[::-1])] for image in (*images, low)]
    rings = [values[ring == wavelet._RING_OF_CELL] for values in cells for ring in range(RINGS)]
    return np.array([(ring.mean(), ring.std()) for ring in rings]).ravel()


FORMS = {"exact": exact_vector, "multi-resolution": lambda volume, point: WaveletAttributes(volume).at(point)}


@pytest.fixture(scope="module")
def texture():
    return ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 1000, (65,) * 3), 3).astype(np.float32)


def test_a_ramp_has_its_slope_as_detail_and_its_middle_as_low_pass():
    z, y, x = np.indices((65,) * 3, np.float32)
    vector = exact_vector(2 * x + 3 * y + 6 * z, CENTRE).reshape(4, RINGS, 2)
    # The slope is 7, and a level's half-difference spans 2 ** (level - 1) voxels.
    np.testing.assert_allclose(vector[:3, :, 0], np.outer([3.5, 7, 14], np.ones(RINGS)), rtol=1e-5)
    np.testing.assert_allclose(vector[:3, :, 1], 0, atol=1e-3)
    np.testing.assert_allclose(vector[3, :, 0], 11 * 32, rtol=1e-5)
    assert vector[3, 0, 1] == pytest.approx(7 * 4)


def test_each_resolution_is_the_exact_form_on_its_level_of_the_pyramid(texture):
    point, level = np.array([30.0, 34.0, 30.0]), texture
    for n, found in enumerate(WaveletAttributes(texture).at(point + 0.5).reshape(3, -1)):
        level = gaussian(level[::2, ::2, ::2] if n else level, wavelet._BLUR_VOXELS)
        # At half-voxel places the window holds whole voxels; elsewhere the two forms interpolate in another order.
        exact = exact_vector(level, (point + 0.5) / 2**n, levels=1)
        np.testing.assert_allclose(found, exact, atol=(0.1 if n else 1e-4) * np.abs(exact).max())


@pytest.mark.parametrize("form", FORMS)
def test_vectors_follow_shifts_and_tolerate_rotations(texture, form):
    vector = FORMS[form]
    here = vector(texture, CENTRE)
    elsewhere = np.mean(
        [np.linalg.norm(vector(texture, CENTRE + 5 * step) - here) for step in (*np.eye(3), *-np.eye(3))]
    )

    def change(volume, point=CENTRE):
        return np.linalg.norm(vector(np.ascontiguousarray(volume), point) - here) / elsewhere

    assert change(np.rot90(texture)) < 1e-3
    for shift in ((1, 0, 0), (1, 2, 3), (0.5, 0.3, -1.4)):
        assert change(ndimage.shift(texture, shift[::-1], mode="nearest"), CENTRE + shift) < 0.1
    # The exact form decimates without a blur, so it aliases more.
    for degrees, limit in ((5, 0.3), (15, 0.7)) if form == "exact" else ((5, 0.15), (15, 0.35)):
        assert change(ndimage.affine_transform(texture, turn((1, 2, 3), degrees, CENTRE), mode="nearest")) < limit


def test_few_samples_give_the_main_direction_and_the_residual():
    random = np.random.default_rng(1)
    deviations = np.array([30.0] + [1.0] * 35)
    fitted = fit_gaussian(random.normal(size=(10, 36)) * deviations, 1e-6)
    assert abs(fitted.components[0, 0]) > 0.99
    assert fitted.residual == pytest.approx(1, rel=0.4)
    fresh = random.normal(size=(500, 36)) * deviations
    assert fitted.energy(fresh).mean() == pytest.approx(36, rel=0.3)
    covariance = fitted.components.T * (fitted.variances - fitted.residual) @ fitted.components
    inverse, centred = np.linalg.inv(covariance + fitted.residual * np.eye(36)), fresh[0] - fitted.mean
    assert fitted.energy(fresh[0]) == pytest.approx(centred @ inverse @ centred)


def test_the_shape_model_keeps_learned_variation_and_draws_in_a_stray_point():
    random = np.random.default_rng(2)
    mean, mode = random.normal(0, 30, (20, 3)), random.normal(0, 3, (20, 3))
    shapes = mean + random.normal(size=(15, 1, 1)) * mode + random.normal(0, 0.2, (15, 20, 3))
    model = LandmarkModel((), 1.0, np.empty(0), np.empty(0), (), fit_shape(shapes))
    true = (mean + 1.5 * mode) @ turn((0, 0, 1), 10)[:3, :3] * 1.1 + 20
    assert np.linalg.norm(model.plausible(true) - true, axis=1).max() < 1  # the mode moved them by about 8
    strayed = true.copy()
    strayed[0, 0] += 10
    assert np.linalg.norm(model.plausible(strayed)[0] - true[0]) < 4
