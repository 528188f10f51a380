import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from brainshape._core.progress import SILENT
from brainshape._core.thread_budget import thread_count, thread_limit
from brainshape._kernels.threads import _pool, at_once, over_planes
from brainshape._workflows.jobs.running import side_by_side


@pytest.mark.parametrize("planes", [0, 1, 2, 7, 50])
@pytest.mark.parametrize("threads", [1, 3])
def test_each_plane_is_visited_once(planes, threads):
    visits = []
    with thread_limit(threads):
        over_planes(lambda first, last: visits.extend(range(first, last)), planes)
    assert sorted(visits) == list(range(planes))


def test_no_limit_keeps_the_outer_one():
    before = thread_count()
    with thread_limit(5), thread_limit(None):
        assert thread_count() == 5
    assert thread_count() == before


def test_a_helpers_error_reaches_the_caller():
    caller, both = threading.current_thread(), threading.Barrier(2, timeout=30)

    def work(first, last):
        both.wait()
        if threading.current_thread() is not caller:
            raise ZeroDivisionError

    with thread_limit(2), pytest.raises(ZeroDivisionError):
        over_planes(work, 2)


def test_callers_side_by_side_each_get_their_helpers():
    all_four, met = threading.Barrier(4, timeout=30), []

    def call(_):
        with thread_limit(2):
            over_planes(lambda first, last: met.append(all_four.wait()), 2)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(call, range(2)))
    np.testing.assert_array_equal(sorted(met), range(4))


@pytest.mark.parametrize(("threads", "share"), [(1, 1), (2, 1), (3, 1), (8, 4)])
def test_items_at_once_keep_their_order_and_share_the_threads(threads, share):
    with thread_limit(threads):
        assert at_once(lambda item: (item, thread_count()), "ab") == [("a", share), ("b", share)]


def test_the_last_item_gets_all_threads_but_only_once_it_is_alone():
    last_began, seen = threading.Event(), []

    def work(n, _):
        if n == 1:
            assert last_began.wait(30)
        if n == 2:
            seen.append(thread_count())
            last_began.set()
            deadline = time.monotonic() + 30
            while thread_count() < 2 and time.monotonic() < deadline:
                time.sleep(0.001)
            seen.append(thread_count())

    with thread_limit(2):
        list(side_by_side(work, range(3), SILENT))
    assert seen == [1, 2]


def test_a_busy_pool_does_not_keep_the_arguments_alive():
    """Its queue holds a cancelled call until a thread is free to drop it."""
    array, free = np.zeros(8), threading.Event()
    reference = weakref.ref(array)
    _pool(1).submit(free.wait, 30)
    try:
        with thread_limit(2):
            over_planes(lambda first, last, planes: planes[first:last].fill(1), 8, array)
        assert array.all()
        del array
        assert reference() is None
    finally:
        free.set()
