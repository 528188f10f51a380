import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from brainshape._kernels import lanes as v
from brainshape._kernels.lanes import WIDTH

_, load_eight, _ = v.of_width(8)


@numba.njit
def everything(a, whole, out):
    x, y, n = v.load(a, 0), v.load(a, WIDTH), v.load(whole, 1)
    results = (
        2 - x * y / 3 + n,
        v.where((x < y) | (n == 4), v.minimum(x, 0.5), v.maximum(y, v.absolute(x - 1))),
        v.floats((v.ints(9 * x) << 2 | 1) >> 1 & 5),
        v.float_power(x * 1e-9, -0.7) * 1e-6,
        v.evens(x, y) + 2 * v.odds(x, y),
        v.zipped(v.load_half(a, 0), v.load_half(a, WIDTH)),
        v.gather(a, n, 2) + v.gather_pairs(whole, v.arange(), 1)[1],
        v.as_floats(n + 127 << 23),
    )
    for row, result in enumerate(results):
        v.store(out, WIDTH * row, result)
    return v.bits(x > y), v.lowest_bit(v.bits(x > y)), v.lane(y, 3)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_lanes_compute_what_numpy_does(dtype, random):
    a, whole = random.random(2 * WIDTH, np.float32), random.integers(0, 9, WIDTH + 2).astype(dtype)
    a[2], whole[3], out = 1.5, 4, np.empty((8, WIDTH), np.float32)
    x, y, n = a[:WIDTH], a[WIDTH:], whole[1:-1]
    assert everything(a, whole, out) == ((x > y) @ 2 ** np.arange(WIDTH), np.argmax(x > y), y[3])
    expected = [
        2 - x * y / 3 + n,
        np.where((x < y) | (n == 4), np.minimum(x, 0.5), np.maximum(y, np.abs(x - 1))),
        ((9 * x).astype(int) << 2 | 1) >> 1 & 5,
        (x * 1e-9) ** -0.7 * 1e-6,
        a[::2] + 2 * a[1::2],
        a.reshape(2, WIDTH).T.ravel()[:WIDTH],
        a[n + 2] + whole[2:],
        2.0**n,
    ]
    np.testing.assert_allclose(out, expected, rtol=3e-5)


def test_lanes_of_eight_are_transposed():
    @numba.njit
    def sixth_column(a, out):
        x, y = load_eight(a, 0), load_eight(a, 8)
        v.store(out, 0, v.transposed((x, y, x, x, y, x, x, y))[6])

    sixth_column(np.arange(16, dtype=np.float32), out := np.zeros(9, np.float32))
    assert out.tolist() == [6, 14, 6, 6, 14, 6, 6, 14, 0]


def test_a_part_of_the_lanes_touches_nothing_beyond_it():
    copy = numba.njit(lambda a, b, count: v.store_some(b, 1, v.load_some(a, 0, count - 1) + 1, count))
    for count in range(2, WIDTH + 3):
        a, b = np.arange(-5, WIDTH, dtype=np.int16), np.full(WIDTH + 4, 7, np.int16)
        copy(a, b, count)
        assert b.tolist() == [7, *[*(a[: count - 1] + 1), 1][:WIDTH], *[7] * (WIDTH + 3 - min(count, WIDTH))]


@pytest.mark.skipif(WIDTH == 8, reason="this processor's lanes are the narrow ones, which the other tests have run")
def test_the_kernels_pass_their_tests_on_narrow_lanes_too(tmp_path):
    names = "lanes", "votes", "warp", "sampling", "correlation", "neighbours", "strain", "network", "fields"
    files = [Path(__file__).with_name(f"test_{name}.py") for name in names]
    older = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma", "NUMBA_CACHE_DIR": str(tmp_path)}
    line = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *files]
    done = subprocess.run(line, env=os.environ | older, capture_output=True, text=True)
    assert done.returncode == 0 and "1 skipped" in done.stdout, done.stdout
