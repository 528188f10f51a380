import numpy as np
import pytest

from brainshape._core.thread_budget import thread_limit


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def on_any_threads():
    """Runs a function on 1 and on 3 threads, checks that its arrays are the same to the bit, and returns them."""

    def run(function):
        with thread_limit(1):
            alone = function()
        with thread_limit(3):
            np.testing.assert_equal(function(), alone)
        return alone

    return run
