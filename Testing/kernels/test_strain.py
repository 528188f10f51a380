"""The variance of a field's slopes, against numpy."""

import numpy as np
import pytest

from brainshape._kernels.strain import gradient_variance


@pytest.mark.parametrize("shape", [(2, 2, 2), (5, 9, 7)])
@pytest.mark.parametrize("unknown", [0, 0.03])
def test_it_is_that_of_numpys_gradient_where_that_is_known(shape, unknown):
    random = np.random.default_rng(1)
    shifts, inside = random.normal(size=(3, *shape)).astype(np.float32), random.random(shape) < 0.8
    shifts[:, random.random(shape) < unknown] = np.nan
    slopes = np.concatenate(np.gradient(shifts, axis=(1, 2, 3)))
    known = inside & np.isfinite(slopes).all(axis=0)
    assert gradient_variance(shifts, inside) == (pytest.approx(slopes[:, known].var(axis=1).sum(), 1e-5), known.sum())


def test_an_affine_map_and_an_unknown_one_have_none():
    shifts, inside = np.tensordot(np.arange(9).reshape(3, 3), np.indices((4, 5, 6)), 1), np.ones((4, 5, 6), bool)
    assert gradient_variance(shifts, inside) == (0, 120)
    assert gradient_variance(shifts * np.nan, inside) == (0, 0)
    with pytest.raises(ValueError, match="shape"):
        gradient_variance(shifts, inside[1:])
