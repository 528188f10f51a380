"""Cancelling, and all that can happen to a job or its worker."""

import os
import signal
from pathlib import Path

import pytest
import slicer

from brainshape import BrainShapeError, Cancelled
from brainshape._slicer.runtime import commands


@pytest.fixture
def busy(host, load, collection):
    """GeodesicFlow's panel, in the middle of a job."""
    panel = host.open("GeodesicFlow")
    panel.ui.scanSelector.setCurrentNode(load("target"))
    panel.ui.collectionPath.currentPath = str(collection)
    host.click(panel.ui.applyButton)
    host.pump_until(lambda: panel.statusLabel.text.startswith("Registering"))
    assert panel.progressBar.value > 0
    return panel


def temporary_files():
    return list(Path(slicer.app.temporaryPath).glob("BrainShape*"))


def test_cancel_keeps_the_worker_and_adds_nothing(host, busy, finish, node_ids, monkeypatch):
    monkeypatch.setattr("brainshape._slicer.runtime.jobs._GRACE_SECONDS", 100)  # however slow this machine is
    before, worker, job = node_ids(), commands._worker, busy.job
    assert finish(busy, busy.cancelButton) == "Canceled."
    assert (node_ids(), job.folder.exists()) == (before, False)
    assert finish(busy, busy.ui.applyButton).startswith("Found")
    assert commands._worker is worker


def test_cancel_kills_a_worker_that_does_not_answer(busy, finish):
    process = commands._worker.process
    os.kill(process.pid, signal.SIGSTOP)
    assert finish(busy, busy.cancelButton) == "Canceled."
    assert process.returncode == -signal.SIGKILL
    assert busy.ui.applyButton.enabled


def test_a_worker_that_dies_is_reported_and_replaced(host, busy, finish, node_ids):
    before = node_ids()
    commands._worker.process.kill()
    assert "ended unexpectedly" in finish(busy)
    assert node_ids() == before
    assert finish(busy, busy.ui.applyButton).startswith("Found")


def test_deleting_the_scan_stops_its_job(host, busy, finish, node_ids):
    slicer.mrmlScene.RemoveNode(busy.node("Scan"))
    before = node_ids()
    assert finish(busy) == "Failed. target: it was deleted during the job. Load it and start again."
    assert node_ids() == before


@pytest.mark.parametrize("what", ["scene", "Slicer"])
def test_closing_leaves_no_process_or_file(what, host, busy, collection):
    process, job = commands._worker.process, busy.job
    waiting = busy.logic.segment(busy.node("Scan"), collection, wait=False)
    assert temporary_files()
    slicer.mrmlScene.Clear(0) if what == "scene" else host.quit()
    host.pump()
    assert process.returncode is not None
    assert (temporary_files(), host.dialogs, busy.job) == ([], [], None)
    assert [type(ended.error) for ended in (job, waiting)] == [Cancelled, Cancelled]


def test_jobs_take_turns(host, busy, finish, collection):
    logic, scan = host.open("BrainShapeSearch").logic, busy.node("Scan")
    dropped, search = (logic.search(collection, scan, k=2, wait=False) for _ in range(2))
    dropped.cancel()
    assert dropped.done
    assert search.wait().GetNumberOfRows() == 2
    assert finish(busy).startswith("Found")


def test_a_failure_while_making_nodes_leaves_none(host, load, node_ids, collection, monkeypatch):
    def fail(*_):
        raise BrainShapeError("no table")

    logic, scan = host.open("GeodesicFlow").logic, load("target")
    before = node_ids()
    monkeypatch.setattr("brainshape._slicer.flow.scan_logic.add_confidence", fail)
    with pytest.raises(BrainShapeError, match="no table"):
        logic.segment(scan, collection, k=1)
    assert (node_ids(), host.dialogs) == (before, [])
