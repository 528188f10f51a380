"""Tasks on a real Dask scheduler and workers, all on the loopback address."""

import errno
import json
import os
import shutil
import socket
import subprocess
import sys
import time

import pytest
from support import assert_refused, contents, run_cli

import brainshape
from brainshape._core.errors import BrainShapeError, Cancelled, InputError
from brainshape._core.progress import SILENT, Progress
from brainshape._files.disk.temporary import PREFIX
from brainshape._workflows.jobs.executors import executor
from brainshape._workflows.segment.demo import write_cohort

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
TASKS = """
import os, time

def linger(folder, progress):
    (folder / "started").touch()
    try:
        while True:
            progress.report(0)
            time.sleep(0.02)
    finally:
        (folder / "stopped").touch()

def fail_at_first(item, progress):
    path, error = item
    if not path.exists():
        path.touch()
        raise error
    return path.name


def pause(item, progress):
    from distributed import get_worker
    from distributed.core import Status

    if (worker := get_worker()).address in item:
        worker.loop.add_callback(setattr, worker, "status", Status.paused)
    time.sleep(0.2)
    return 1


def die_once(path, progress):
    if not path.exists():
        path.touch()
        os.kill(os.getpid(), 9)
    return path.name
"""


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Dask:
    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def start(self, *words, path=None):
        env = {**os.environ, "PYTHONPATH": str(path or self.folder), "DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        env["DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT"] = "5s"  # how long a dead worker is asked for its results
        line = [sys.executable, "-m", "dask", *words, *LOOPBACK]
        self.processes.append(subprocess.Popen(line, env=env, cwd=path or self.folder, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def worker(self, path=None):
        return self.start("worker", self.address, "--no-nanny", "--nthreads", "2", path=path)


@pytest.fixture
def dask(tmp_path, monkeypatch):
    """A scheduler with no workers yet."""
    cluster, file = Dask(tmp_path), tmp_path / "scheduler.json"
    (tmp_path / "cluster_tasks.py").write_text(TASKS)
    monkeypatch.syspath_prepend(tmp_path)
    try:
        cluster.scheduler = cluster.start("scheduler", "--port", "0", "--scheduler-file", str(file))
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        cluster.address = json.loads(file.read_text())["address"]
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


def run(dask, function, items, callback=None):
    with executor(dask.address, dask.folder, SILENT) as execute:
        return list(execute(function, items, Progress(callback)))


def test_propagate_gives_the_local_result_though_a_worker_is_killed(dask, tmp_path):
    victim, _ = dask.worker(), dask.worker()
    write_cohort(tmp_path, 4, SILENT, spacing_mm=4.0)
    rows = [f"atlas{n},atlas{n}.nii.gz," + f"atlas{n}_labels.nii.gz" * (n < 3) for n in range(1, 5)]
    (tmp_path / "scans.csv").write_text("\n".join(["id,image,labels", *rows]))
    here, there = tmp_path / "here", tmp_path / "there"
    brainshape.add(here / "scans", tmp_path / "scans.csv")
    shutil.copytree(here, there)
    local = brainshape.propagate(here / "scans", here / "out")

    def kill(fraction, step):
        if any((there / "scans" / "cache").glob("[!.]*.npz")):
            victim.kill()

    assert brainshape.propagate(there / "scans", there / "out", scheduler=dask.address, progress=kill) == local
    assert victim.poll() is not None and len(local.scans) == 4
    results = [{k: v for k, v in contents(side / "out").items() if ".done" not in k} for side in (here, there)]
    assert results[0] == results[1]


def test_segment_gives_a_cohort_the_local_files(dask, cohort, collection, tmp_path):
    dask.worker()
    for side, scheduler in (("here", None), ("there", dask.address)):
        brainshape.segment_cohort(
            collection, [cohort / "target.nii.gz"], tmp_path / side / "out", k=1, scheduler=scheduler
        )
    assert contents(tmp_path / "here") == contents(tmp_path / "there")


def test_add_and_reindex_give_the_local_files(dask, cohort, collection, tmp_path, monkeypatch):
    dask.worker()
    there = tmp_path / "there"
    monkeypatch.chdir(cohort)  # the worker is elsewhere
    assert run_cli("add", there, "atlases.csv", "--label-names", "names.csv", "--scheduler", dask.address).code == 0
    assert contents(there) == contents(collection)
    assert run_cli("reindex", there, "--scheduler", dask.address).code == 0
    brainshape.reindex(collection)
    assert contents(there) == contents(collection)


def test_waiting_cancelling_a_dying_worker_and_a_lost_scheduler(dask, tmp_path):
    from cluster_tasks import die_once, linger

    def cancel_waiting(fraction, step):
        if step == "Waiting for workers":
            raise Cancelled

    def cancel_running(fraction, step):
        if (tmp_path / "started").exists():
            raise Cancelled

    with pytest.raises(Cancelled):
        run(dask, linger, [tmp_path], cancel_waiting)
    dask.worker(), dask.worker()
    assert run(dask, die_once, [tmp_path / "fatal", tmp_path]) == ["fatal", tmp_path.name]
    with pytest.raises(AttributeError, match="exists"):
        run(dask, die_once, [None])

    with pytest.raises(Cancelled):
        run(dask, linger, [tmp_path], cancel_running)
    until((tmp_path / "stopped").exists)

    with executor(dask.address, tmp_path, SILENT) as execute, pytest.raises(InputError, match="cannot see"):
        min(tmp_path.glob(f"{PREFIX}*")).unlink()  # as on a machine with a folder of its own
        list(execute(die_once, [tmp_path], SILENT))

    (tmp_path / "started").unlink()
    with pytest.raises(BrainShapeError, match="was lost"):
        run(dask, linger, [tmp_path], lambda *_: (tmp_path / "started").exists() and dask.scheduler.kill())
    assert not list(tmp_path.glob(f"{PREFIX}*"))


def test_a_task_outlives_the_workers_that_a_wall_time_ends(tmp_path, monkeypatch, request):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    dask = request.getfixturevalue("dask")
    from cluster_tasks import die_once

    dask.worker(), dask.worker()
    assert run(dask, die_once, [tmp_path / "fatal"]) == ["fatal"]


def test_a_worker_without_this_brainshape_is_named(dask, tmp_path):
    package = tmp_path / "other" / "brainshape"
    (package / "_core").mkdir(parents=True)
    (package / "__init__.py").write_text("raise ImportError('not here')")
    (package / "_core" / "version.py").write_text("VERSION = '0.0.1'")
    dask.worker(package.parent)
    with pytest.raises(InputError, match=r"worker at tcp://127.0.0.1.*cannot import BrainShape"):
        run(dask, max, [1])
    (package / "__init__.py").write_text("")
    with pytest.raises(InputError, match=r"has BrainShape 0\.0\.1"):
        run(dask, max, [1])


def test_an_unreachable_scheduler_is_refused(collection, tmp_path, monkeypatch):
    monkeypatch.setattr("brainshape._workflows.jobs.dask_client._CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        refused = run_cli("propagate", collection, "-o", tmp_path / "out", "--scheduler", address)
    assert_refused(refused, address, "no Dask scheduler")


def test_missing_dask_is_explained(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="Dask is not installed"), executor("unused", tmp_path, SILENT):
        pass


def test_local_jobs_do_not_import_dask():
    code = """
import sys, brainshape
from brainshape._workflows.jobs.executors import executor
brainshape.propagate
with executor(None, None, None):
    assert not {"dask", "distributed"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_passing_faults_and_workers_that_are_paused_for_memory(dask, tmp_path, monkeypatch):
    import cluster_tasks
    from distributed import Client

    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE", "False")  # or they would resume, having memory
    monkeypatch.setattr("brainshape._workflows.jobs.dask_client._PAUSED_SECONDS", 2)
    dask.worker(), dask.worker()
    with Client(dask.address, set_as_default=False) as client:
        client.wait_for_workers(2)
        both = list(client.nthreads())
    faults = [(tmp_path / "a", OSError(errno.ESTALE, "Stale file handle")), (tmp_path / "b", RuntimeError())]
    assert run(dask, cluster_tasks.fail_at_first, faults) == ["a", "b"]
    assert run(dask, cluster_tasks.pause, [both[:1]] * 12) == [1] * 12
    with pytest.raises(BrainShapeError, match="paused for lack of memory"):
        run(dask, cluster_tasks.pause, [both] * 12)
