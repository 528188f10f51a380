"""The host, and what the tests of the modules share."""

import numpy as np
import pytest
import slicer
from host.driving import complaint
from host.fixtures import *  # noqa: F403


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """No test may reach the atlases' address or a package index. Port 9 of the loopback address has no server."""
    monkeypatch.setenv("BRAINSHAPE_ATLAS_SOURCE", "http://127.0.0.1:9")
    monkeypatch.setenv("PIP_NO_INDEX", "1")


@pytest.fixture(autouse=True)
def no_remembered_collection(host):
    yield
    slicer.app.userSettings().remove("BrainShape")


@pytest.fixture(scope="module")
def one_worker():
    """Closing a scene would end the worker, whose start takes longer than most tests."""
    from brainshape._slicer.runtime import jobs

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jobs, "_tidy", lambda: None)
        yield
    jobs.shut_down()


@pytest.fixture(autouse=True)
def folded_and_without_error_dialogs(host):
    yield
    for name in host.module_names:
        widgets = vars(panel.ui) if (panel := getattr(slicer.modules, f"{name}Widget", None)) else {}
        if "advancedSection" in widgets:
            widgets["advancedSection"].collapsed = True
    assert host.messages("error") == []


@pytest.fixture
def load(cohort):
    """Loads a phantom as Slicer's own reader does."""

    def load(name):
        reader = slicer.util.loadLabelVolume if name.endswith("_labels") else slicer.util.loadVolume
        return reader(str(cohort / f"{name}.nii.gz"), {"name": name})

    return load


@pytest.fixture
def finish(host):
    """Presses a button, waits for the job that it starts, and gives what the panel then says of it."""

    def finish(panel, button=None):
        if button is not None:
            host.click(button)
        host.pump_until(lambda: panel.job is None)
        return complaint(panel) or panel.statusLabel.text

    return finish


@pytest.fixture
def node_ids():
    """Gives the scene's nodes, less those that Slicer makes on first use."""

    def node_ids():
        nodes = (node for node in slicer.mrmlScene.GetNodes() if not node.IsA("vtkMRMLSubjectHierarchyNode"))
        return {node.GetID() for node in nodes if not node.GetSingletonTag()}

    return node_ids


@pytest.fixture
def put_under():
    """Puts a node under a new linear transform, given in LPS."""

    def put_under(node, to_world_lps):
        flip = np.diag([-1.0, -1, 1, 1])
        parent = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
        slicer.util.updateTransformMatrixFromArray(parent, flip @ to_world_lps @ flip)
        node.SetAndObserveTransformNodeID(parent.GetID())
        return parent

    return put_under
