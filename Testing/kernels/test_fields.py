import itertools

import numpy as np
import pytest

from brainshape._kernels.fields import adaptive_step, limit_gradient, pin_border


def steepest(field):
    """The largest operator norm of the gradient at any corner of any cell."""
    cells, norms = np.array(field.shape[1:]) - 1, []
    for corner in itertools.product((0, 1), repeat=3):
        columns = []
        for axis in range(3):
            box = [slice(None) if a == axis else slice(corner[a], corner[a] + cells[a]) for a in range(3)]
            columns.append(np.diff(field, axis=axis + 1)[:, *box])
        norms.append(np.linalg.norm(np.array(columns), 2, axis=(0, 1)).max())
    return max(norms)


@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 3, 19)])
def test_adaptive_step_follows_its_formula(shape, random, on_any_threads):
    force, momentum, field = random.normal(size=(3, 3, *shape)).astype(np.float32)
    power = random.random(shape, np.float32)

    def step():
        state = momentum.copy(), power.copy(), field.copy()
        adaptive_step(force, state[0], state[1], (0.5, 0.9, 2.0, 0.1, 0.3), state[2])
        return state

    new_power = 0.9 * power + 0.1 * (force**2).sum(axis=0)
    new_momentum = 0.5 * momentum + 0.5 * force / (np.sqrt(2 * new_power) + 0.1)
    expected = new_momentum, new_power, field + 0.3 * new_momentum
    for found, wanted in zip(on_any_threads(step), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-5)


@pytest.mark.parametrize("shape", [(3, 3, 3), (7, 12, 9)])
def test_a_wild_field_is_brought_under_the_limit(shape, random, on_any_threads):
    wild = random.normal(0, 3, (3, *shape)).astype(np.float32)
    pin_border(wild)

    def limited():
        limit_gradient(field := wild.copy(), 0.8)
        return field

    field = on_any_threads(limited)
    assert steepest(wild) > 0.8 >= steepest(field) > 0
    assert np.count_nonzero(field) == np.count_nonzero(field[:, 1:-1, 1:-1, 1:-1])


def test_only_the_steep_place_is_smoothed(random):
    field = random.normal(0, 0.02, (3, 9, 9, 21)).astype(np.float32)
    field[0, 4, 4, 4] = 2
    before = field.copy()
    limit_gradient(field, 0.8)
    assert steepest(field) <= 0.8
    np.testing.assert_array_equal(field[..., 9:], before[..., 9:])
