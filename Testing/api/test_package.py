import ast
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import brainshape
from brainshape._core.cores import thread_limit
from brainshape._core.progress import Progress
from brainshape._workflows.common.jobs import side_by_side


def test_importing_loads_no_numerics():
    code = "import sys, brainshape._cli.main; brainshape.Transform, brainshape.read_image; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "brainshape" in loaded and not {"numba", "sklearn"} & set(loaded)


def test_type_checkers_see_the_public_names():
    tree = ast.parse(Path(brainshape.__file__).read_text())
    (block,) = (node for node in tree.body if isinstance(node, ast.If))
    assert {name.asname: line.module for line in block.body for name in line.names} == brainshape._HOME_OF
    for name in brainshape._HOME_OF:
        assert getattr(brainshape, name).__doc__
    assert not hasattr(brainshape, "unheard_of")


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
