"""The worker that runs commands for Slicer."""

import json
import subprocess
import sys

import pytest
from support import run_cli


@pytest.fixture
def worker(tmp_path):
    (tmp_path / "scratch").mkdir()
    words = [sys.executable, "-m", "brainshape._cli.worker", tmp_path / "scratch"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        yield process
        process.kill()


def send(worker, *requests):
    worker.stdin.write("".join(json.dumps(request, default=str) + "\n" for request in requests).encode())


def answer(worker):
    return next(reply for reply in map(json.loads, worker.stdout) if "progress" not in reply)


def test_it_answers_as_the_command_line_does_and_outlives_errors(worker, shared_collection, cohort, tmp_path):
    search = ["search", shared_collection, cohort / "target.nii.gz"]
    send(worker, {"words": ["list", tmp_path]}, {"words": ["--help"]}, {"words": search}, {"cancel": True})
    assert answer(worker)["input"][:2] == [str(tmp_path), "it is not a BrainShape collection"]
    assert "SystemExit" in answer(worker)["error"]
    assert answer(worker) == {"cancelled": True}
    send(worker, {"words": search})
    assert answer(worker) == {"result": run_cli(*search, "--json").json}


def test_it_ends_and_tidies_up_when_its_parent_goes(worker, tmp_path):
    send(worker, {"words": ["demo", "-o", tmp_path / "demo"]})
    assert "progress" in json.loads(worker.stdout.readline())
    worker.stdin.close()
    assert worker.wait(60) == 0
    assert not (tmp_path / "scratch").exists()
    assert not (tmp_path / "demo" / "report.html").exists()
