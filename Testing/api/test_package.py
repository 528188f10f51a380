import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import brainshape
from brainshape._core.progress import Progress
from brainshape._core.thread_budget import thread_limit
from brainshape._methods import fitted
from brainshape._methods.fusion import weights
from brainshape._workflows.inputs import choices
from brainshape._workflows.jobs.running import job, side_by_side


def test_importing_loads_no_numerics():
    code = "import sys, brainshape._cli.main; brainshape.Transform, brainshape.read_image; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "brainshape" in loaded and not {"numba", "sklearn"} & set(loaded)


def test_every_public_name_is_documented():
    for name in set(brainshape.__all__) - {"__version__"}:
        assert not getattr(brainshape, name).__doc__.startswith(f"{name}("), name  # what dataclass writes
    assert not hasattr(brainshape, "unheard_of")


def test_the_command_line_offers_the_fusions_that_there_are():
    assert set(choices.FUSIONS) == set(weights.FUSIONS) == set(fitted.DICE_OFFSETS)


SETTINGS = """
import logging, os, sys, warnings
import numba, numpy, scipy.linalg, SimpleITK as sitk, threadpoolctl

def settings():
    pools = {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
    return dict(os.environ), itk_threads(), numba.config.CACHE_DIR, numpy.geterr(), logging.root.handlers[:], pools

itk_threads = sitk.ProcessObject.GetGlobalDefaultNumberOfThreads
sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(5)
threadpoolctl.threadpool_limits(2)
*before, pools = settings()

import brainshape
during = set()
options = {"threads": 1, "progress": lambda *_: during.add(itk_threads())}
brainshape.add(sys.argv[1], sys.argv[2] + "/atlases.csv", **options)
brainshape.segment(sys.argv[1], sys.argv[2] + "/target.nii.gz", k=1, **options)
*after, later_pools = settings()
assert after == before and during == {5} and pools.items() <= later_pools.items()
"""


def test_the_callers_settings_stay(cohort, tmp_path):
    clean = {name: value for name, value in os.environ.items() if not name.startswith("KMP_")}
    subprocess.run([sys.executable, "-c", SETTINGS, tmp_path / "atlases", cohort], check=True, env=clean)


def test_jobs_that_overlap_put_the_threads_back():
    def blas_threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    first, second = ExitStack(), ExitStack()
    with threadpool_limits(2), ThreadPoolExecutor(1) as other:
        other.submit(first.enter_context, job(1, None)).result()
        second.enter_context(job(1, None))
        other.submit(first.close).result()
        assert blas_threads() == {1}
        second.close()
        assert blas_threads() == {2}


def test_progress_rises_and_comes_on_the_callers_thread(collection, cohort, tmp_path):
    reports = []

    def note(fraction, step):
        reports.append((round(fraction, 9), threading.current_thread()))

    brainshape.segment(collection, cohort / "target.nii.gz", tmp_path / "out", k=2, threads=2, progress=note)
    fractions, threads = zip(*reports, strict=True)
    assert list(fractions) == sorted(fractions) and fractions[0] == 0 and 0.9 < fractions[-1] <= 1
    assert set(threads) == {threading.current_thread()}


def test_an_error_stops_the_items_that_are_left():
    started = []

    def work(n, progress):
        started.append(n)
        return 1 / (n - 2)

    results = []
    with thread_limit(2), pytest.raises(ZeroDivisionError):
        results.extend(side_by_side(work, range(50), Progress()))
    assert results == [-0.5, -1] and len(started) <= 5
