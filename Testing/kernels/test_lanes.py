import numba
import numpy as np
import pytest

from brainshape._kernels import lanes as v


@numba.njit
def everything(a, whole, out):
    x, y, n = v.load(a, 0), v.load(a, 8), v.load(whole, 1)
    results = (
        2 - x * y / 3 + n,
        v.where((x < y) | (n == 4), v.minimum(x, 0.5), v.maximum(y, v.absolute(x - 1))),
        v.floats((v.ints(9 * x) << 2 | 1) >> 1 & 5),
        v.float_power(x * 1e-9, -0.7) * 1e-6,
        v.evens(x, y) + 2 * v.odds(x, y),
        v.zip_low(x, y) + 2 * v.zip_high(x, y),
        v.gather(a, n, 2) + v.gather_pairs(whole, v.arange(), 1)[1],
        v.transposed((x, y, x, x, y, x, x, y))[6],
    )
    for row, result in enumerate(results):
        v.store(out, 8 * row, result)
    return v.bits(x > y), v.lowest_bit(v.bits(x > y)), v.lane(y, 3)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_lanes_compute_what_numpy_does(dtype, random):
    a, whole, out = random.random(16, np.float32), random.integers(0, 9, 10).astype(dtype), np.empty((8, 8), np.float32)
    a[2], whole[3] = 1.5, 4
    x, y, n, zipped = a[:8], a[8:], whole[1:9], a.reshape(2, 8).T.ravel()
    assert everything(a, whole, out) == ((x > y) @ 2 ** np.arange(8), np.argmax(x > y), y[3])
    expected = [
        2 - x * y / 3 + n,
        np.where((x < y) | (n == 4), np.minimum(x, 0.5), np.maximum(y, np.abs(x - 1))),
        ((9 * x).astype(int) << 2 | 1) >> 1 & 5,
        (x * 1e-9) ** -0.7 * 1e-6,
        a[::2] + 2 * a[1::2],
        zipped[:8] + 2 * zipped[8:],
        a[n + 2] + whole[2:],
        a[[6, 14, 6, 6, 14, 6, 6, 14]],
    ]
    np.testing.assert_allclose(out, expected, rtol=3e-5)


def test_a_part_of_the_lanes_touches_nothing_beyond_it():
    copy = numba.njit(lambda a, b, count: v.store_some(b, 1, v.load_some(a, 0, count - 1) + 1, count))
    for count in range(2, 11):
        a, b = np.arange(-5, 6, dtype=np.int16), np.full(12, 7, np.int16)
        copy(a, b, count)
        assert b.tolist() == [7, *[*(a[: count - 1] + 1), 1][:8], *[7] * (11 - min(count, 8))]
