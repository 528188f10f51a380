"""Start-up, the packages, the public atlases, Sample Data, the self-tests and the manual's examples."""

import functools
import http.server
import re
import shutil
import threading
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest
import SampleData
import slicer
from host.driving import unfold

import brainshape
from brainshape import BrainShapeError, InputError
from brainshape._slicer.runtime import commands, packages
from brainshape._slicer.runtime.folders import example_folder
from brainshape._workflows.collection.public_atlases import LICENCE

MODULES = ("AttributeMatch", "BrainShapeSearch", "GeodesicFlow", "GISWarp")


def test_start_up_loads_nothing_heavy_or_missing(host):
    heavy = {"numba", "sklearn", "scipy", "SimpleITK", "filelock", "h5py", "tqdm", "threadpoolctl"}
    assert "brainshape._slicer.panels.panel" in host.imported_at_startup
    assert not heavy & host.imported_at_startup


@pytest.mark.parametrize("name", MODULES)
def test_every_control_has_a_tooltip(name, host):
    form = ElementTree.parse(host.open(name).resourcePath(f"UI/{name}.ui"))
    plain = ("QLabel", "QWidget", "qMRMLWidget", "ctkCollapsibleButton", "QTabWidget")
    controls = [widget for widget in form.iter("widget") if widget.get("class") not in plain]
    assert controls
    assert all(
        tab.findtext("attribute[@name='toolTip']/string") for tab in form.iterfind(".//*[@name='taskTabs']/widget")
    )
    assert [c.get("name") for c in controls if not c.findtext("property[@name='toolTip']/string")] == []


def test_the_worker_gets_every_dependency_that_slicer_lacks(pytestconfig):
    project = tomllib.loads((pytestconfig.rootpath / "pyproject.toml").read_text())["project"]
    needed = dict(line.split(">=") for line in project["dependencies"])
    not_installed = ("numpy", "scipy", "pillow", "SimpleITK", "tqdm")  # tqdm draws only in a terminal
    assert {name: low for name, low in needed.items() if name not in not_installed} == packages.REQUIRED


def test_packages_are_installed_privately_after_asking(host, finish, load, collection, tmp_path, monkeypatch):
    """The real pip, with no index, installs a wheel of ours that marks any process that imports it."""
    monkeypatch.setattr(packages, "REQUIRED", {"threadpoolctl": "999"})
    monkeypatch.setattr(packages, "data_folder", lambda: tmp_path / "private")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path))
    panel, own_version = host.open("BrainShapeSearch"), metadata.version("threadpoolctl")
    panel.ui.querySelector.setCurrentNode(load("target"))
    panel.ui.collectionPath.currentPath = str(collection)
    with pytest.raises(BrainShapeError, match="needs the Python packages threadpoolctl"):
        panel.logic.search(collection, panel.node("Query"))
    assert host.dialogs == []

    host.answer(False, True, True)
    assert finish(panel, panel.ui.searchButton).startswith("Nothing was installed.")
    assert "could not be installed" in finish(panel, panel.ui.searchButton)
    assert "threadpoolctl" in panel.ui.logText.plainText
    assert "650 MB" in host.messages("question")[0] and "compiles" in host.messages("question")[0]
    assert list((tmp_path / "private").glob("*")) == []

    stand_in = "import contextlib\nthreadpool_limits = lambda *_: contextlib.nullcontext()\n"
    with zipfile.ZipFile(tmp_path / "threadpoolctl-999-py3-none-any.whl", "w") as wheel:
        wheel.writestr("threadpoolctl.py", f"open({str(tmp_path / 'used')!r}, 'w').close()\n" + stand_in)
        wheel.writestr(
            "threadpoolctl-999.dist-info/METADATA", "Metadata-Version: 2.1\nName: threadpoolctl\nVersion: 999\n"
        )
        wheel.writestr(
            "threadpoolctl-999.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
        )
        wheel.writestr("threadpoolctl-999.dist-info/RECORD", "")
    finish(panel, panel.ui.searchButton)
    assert panel.ui.matchesTable.rowCount == 4
    assert (tmp_path / "used").exists()
    assert (packages.missing(), metadata.version("threadpoolctl")) == ([], own_version)

    (packages.private_folder() / "threadpoolctl.py").unlink()
    unfold(panel)
    host.answer(True)
    assert finish(panel, panel.ui.reinstallButton) == "The packages are installed."
    assert (packages.private_folder() / "threadpoolctl.py").exists()


def test_pips_output_is_put_plainly():
    lines = "Collecting scikit-learn>=1.4", "  Using cached a.whl", "Installing collected packages: a, b"
    assert list(map(packages.pip_step, lines)) == ["Downloading scikit-learn", None, "Unpacking the packages"]


def test_on_windows_new_packages_stay_out_of_the_roaming_profile(tmp_path, monkeypatch):
    monkeypatch.setattr(packages, "data_folder", lambda: tmp_path / "Roaming")
    roaming = packages.private_folder()
    monkeypatch.setattr(packages, "sys", SimpleNamespace(platform="win32", implementation=packages.sys.implementation))
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path / "Local"))
    assert packages.private_folder() == tmp_path / "Local" / "BrainShape" / roaming.name
    roaming.mkdir(parents=True)
    assert packages.private_folder() == roaming


def test_the_download_shows_the_licence_and_reports_a_failure(host, finish, collection, tmp_path, monkeypatch):
    asked = []

    class Empty(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    (tmp_path / "served").mkdir()
    with http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Empty, directory=tmp_path / "served")) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        monkeypatch.setenv("BRAINSHAPE_ATLAS_SOURCE", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        assert commands._worker is None  # so the next one takes this address
        panel = host.open("GeodesicFlow")
        panel.ui.collectionPath.currentPath = str(collection)
        brainshape.add(collection := tmp_path / "unlabeled", brainshape.export(panel.collection, "atlas1").image)
        panel.ui.collectionPath.currentPath = str(collection)
        with pytest.raises(InputError, match="licence"):
            panel.logic.downloadAtlases(tmp_path / "new")
        host.answer(False, True)
        finish(panel, panel.ui.downloadButton)
        assert (LICENCE in host.messages("question")[0], asked) == (True, [])
        assert str(collection) not in host.messages("question")[0]
        message = finish(panel, panel.ui.downloadButton)
        server.shutdown()
    assert asked
    assert "the download failed" in message
    assert (panel.ui.downloadButton.enabled, panel.collection) == (True, str(collection))


def test_sample_data_is_ready_to_apply(host, finish):
    (source,) = SampleData.SampleDataLogic.sampleDataSourcesByCategory("BrainShape")
    source.customDownloader(source)
    panel = slicer.util.getModuleWidget("GeodesicFlow")
    assert finish(panel).endswith("Press Apply.")
    assert (panel.node("Scan").GetName(), panel.ui.applyButton.enabled) == ("GeneratedBrain", True)
    assert panel.ui.studyButton.enabled and panel.ui.changeButton.enabled
    host.click(panel.ui.applyButton)
    finish(panel, panel.cancelButton)
    assert panel.ui.downloadButton.visible and not slicer.app.userSettings().value("BrainShape/LastCollection")


@pytest.mark.parametrize(("name", "button"), [("AttributeMatch", "register"), ("BrainShapeSearch", "search")])
def test_the_example_is_ready_to_apply(name, button, host, finish):
    panel = host.open(name)
    assert finish(panel, panel.ui.exampleButton).endswith("Press Apply.")
    assert getattr(panel.ui, f"{button}Button").enabled


@pytest.mark.parametrize("name", MODULES)
def test_self_test(name):
    slicer.selfTests[name](msec=0)


@pytest.mark.parametrize(("n", "printed"), list(enumerate(["24 labels", "['mine']", "mm3", "Left putamen", "twisted"])))
def test_the_manuals_console_examples(n, printed, pytestconfig, capsys):
    text = (pytestconfig.rootpath / "docs/how-to/slicer.md").read_text(encoding="utf-8")
    exec(re.findall(r"```python\n(.*?)```", text, re.DOTALL)[n], {"slicer": slicer})
    assert printed in capsys.readouterr().out


def test_no_collection_stays_in_the_cache_that_slicer_prunes(host, collection):
    old = Path(slicer.app.cachePath) / "BrainShape-example-0.1.0"  # where that release made it
    slicer.app.userSettings().setValue(
        "BrainShape/LastCollection", str(shutil.copytree(collection, old / "collection"))
    )
    panel = host.open("GeodesicFlow")
    panel.refresh()
    shutil.rmtree(old)
    assert len(panel.catalogue().scans) == 4 and not Path(panel.collection).is_relative_to(slicer.app.cachePath)
    assert not example_folder().is_relative_to(slicer.app.cachePath)
