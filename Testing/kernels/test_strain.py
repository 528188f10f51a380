"""The variance of a field's slopes, against numpy."""

import numpy as np
import pytest

from brainshape._kernels.strain import gradient_variances, word_sum


@pytest.mark.parametrize("shape", [(2, 2, 2), (5, 9, 7)])
@pytest.mark.parametrize("unknown", [0, 0.03])
def test_it_is_that_of_numpys_gradient_where_that_is_known(shape, unknown, on_any_threads):
    random = np.random.default_rng(1)
    (query, *others), inside = random.normal(size=(4, 3, *shape)).astype(np.float16), random.random(shape) < 0.8
    others[0][:, random.random(shape) < unknown], others[0][0, 0, 0] = np.nan, 3e-6
    rows = np.array([[7, *one.ravel()] for one in others], np.float16)
    found = on_any_threads(lambda: gradient_variances(query, rows, np.array([2, 0]), inside))
    for other, variance, count, checksum in zip(others[::-2], *found, strict=True):
        slopes = np.concatenate(np.gradient(query.astype(float) - other, axis=(1, 2, 3)))
        known = inside & np.isfinite(slopes).all(axis=0)
        assert (variance, count) == (pytest.approx(slopes[:, known].var(axis=1).sum(), 1e-5), known.sum())
        assert checksum == word_sum(other)


def test_an_affine_map_and_an_unknown_one_have_none():
    shifts, inside = np.tensordot(np.arange(9).reshape(3, 3), np.indices((4, 5, 6)), 1), np.ones((4, 5, 6), bool)
    rows = np.repeat(np.float16([[0], [np.nan]]), shifts.size, axis=1)
    np.testing.assert_equal(gradient_variances(shifts, rows, np.arange(2), inside)[:2], ([0, 0], [120, 0]))
    with pytest.raises(ValueError, match="shape"):
        gradient_variances(shifts, rows, np.arange(2), inside[1:])
