import shutil
import subprocess

import numpy as np
import pytest
import qt
import SampleData
import slicer
from PIL import Image

MODULE = """
import slicer
from slicer.ScriptedLoadableModule import *

class Probe(ScriptedLoadableModule):
    pass

class ProbeWidget(ScriptedLoadableModuleWidget):
    def setup(self):
        form = slicer.util.loadUI(self.resourcePath("Probe.ui"))
        self.layout.addWidget(form)
        self.ui, self.logic, self.calls = slicer.util.childWidgetVariables(form), ProbeLogic(), []
        form.setMRMLScene(slicer.mrmlScene)

    def enter(self):
        self.calls.append("enter")

    def exit(self):
        self.calls.append("exit")

    def cleanup(self):
        self.calls.append("cleanup")

class ProbeLogic(ScriptedLoadableModuleLogic):
    pass
"""
FORM = """<ui version="4.0"><class>Probe</class>
<widget class="qMRMLWidget" name="Probe"><layout class="QVBoxLayout">
 <item><widget class="ctkCollapsibleButton" name="section">
  <property name="text"><string>Inputs</string></property>
  <layout class="QVBoxLayout">
   <item><widget class="qMRMLNodeComboBox" name="connected">
    <property name="nodeTypes" stdset="0"><stringlist><string>vtkMRMLScalarVolumeNode</string></stringlist></property>
    <property name="showChildNodeTypes"><bool>false</bool></property>
   </widget></item>
   <item><widget class="qMRMLCheckableNodeComboBox" name="forgotten"/></item>
   <item><widget class="ctkPathLineEdit" name="folder">
    <property name="filters"><set>ctkPathLineEdit::Dirs|ctkPathLineEdit::Writable</set></property>
   </widget></item>
   <item><widget class="ctkSliderWidget" name="slider">
    <property name="value"><double>30</double></property>
   </widget></item>
   <item><widget class="qMRMLTableView" name="table"/></item>
  </layout>
 </widget></item>
</layout></widget>
<connections><connection>
 <sender>Probe</sender><signal>mrmlSceneChanged(vtkMRMLScene*)</signal>
 <receiver>connected</receiver><slot>setMRMLScene(vtkMRMLScene*)</slot>
</connection></connections></ui>"""


@pytest.fixture(scope="module")
def probe(running_host, tmp_path_factory):
    folder = tmp_path_factory.mktemp("modules")
    (folder / "Resources").mkdir()
    (folder / "Resources" / "Probe.ui").write_text(FORM)
    (folder / "Probe.py").write_text(MODULE)
    (folder / "Script.py").write_text("#!/usr/bin/env python-real\nraise SystemExit")
    assert running_host.load(folder) == ["Probe"]
    return "Probe"


def add_volume(name, kind="vtkMRMLScalarVolumeNode"):
    return slicer.util.addVolumeFromArray(np.arange(24, dtype=np.int16).reshape(2, 3, 4), None, name, kind)


def test_the_library_is_the_zips_and_python_slicer_must_be_told_where(host):
    import brainshape

    assert brainshape.__file__.startswith(str(host.module_folders[0]))
    command = [shutil.which("PythonSlicer"), "-c", "import brainshape; print(brainshape.__file__)"]
    assert b"No module named 'brainshape'" in subprocess.run(command, capture_output=True).stderr
    process = slicer.util.launchConsoleProcess(command, False, {"PYTHONPATH": str(host.module_folders[0])})
    assert process.communicate()[0].strip() == brainshape.__file__


def test_a_form_gets_its_properties_and_only_its_own_connections(host, probe):
    ui = host.open(probe).ui
    assert (ui.section.text, ui.folder.filters, ui.slider.value) == ("Inputs", 0x21, 30)
    assert (ui.connected.enabled, ui.forgotten.enabled, ui.forgotten.mrmlScene()) == (True, False, None)


@pytest.mark.parametrize("right, wrong", [("showChildNodeTypes", "showChildren"), ("ctkSliderWidget", "ctkDial")])
def test_a_form_with_an_unknown_name_is_refused(tmp_path, right, wrong):
    (tmp_path / "bad.ui").write_text(FORM.replace(right, wrong))
    with pytest.raises((AttributeError, ValueError), match=wrong):
        slicer.util.loadUI(str(tmp_path / "bad.ui"))


def test_a_selector_follows_the_scene(host, probe):
    selector, seen = host.open(probe).ui.connected, []
    selector.connect("currentNodeChanged(vtkMRMLNode*)", seen.append)
    add_volume("labels", "vtkMRMLLabelMapVolumeNode")
    first, second = add_volume("first"), add_volume("second")
    assert selector.nodeCount() == 2
    slicer.mrmlScene.RemoveNode(first)
    slicer.mrmlScene.Clear(0)
    assert seen == [first, second, None]


def test_a_checked_node_that_is_deleted_is_no_longer_checked():
    selector, changes = slicer.qMRMLCheckableNodeComboBox(), []
    selector.nodeTypes = ["vtkMRMLScalarVolumeNode"]
    selector.setMRMLScene(slicer.mrmlScene)
    selector.checkedNodesChanged.connect(lambda: changes.append(selector.checkedNodes()))
    node = add_volume("scan")
    selector.setCheckState(node, qt.Qt.Checked)
    slicer.mrmlScene.RemoveNode(node)
    assert changes == [(node,), ()]


def test_a_panel_is_entered_left_and_cleaned_up(host, probe):
    host.quit()
    widget = host.open(probe)
    assert widget.parent.isEntered and slicer.util.getModuleLogic(probe) is widget.logic
    slicer.util.selectModule("SegmentEditor")
    host.quit()
    assert widget.calls == ["enter", "exit", "cleanup"]
    assert not widget.parent and host.open(probe) is not widget


def test_a_collapsed_section_renders_shorter(host, probe, tmp_path):
    heights_px = []
    for collapsed in (True, False):
        host.open(probe).ui.section.collapsed = collapsed
        heights_px.append(host.lay_out(probe).sizeHint().height())
    host.render(probe, tmp_path / "panel.png")
    with Image.open(tmp_path / "panel.png") as picture:
        assert picture.size == (400, 700)
    assert heights_px[0] < 100 < heights_px[1]


def test_dialogs_are_recorded_and_take_scripted_answers(host):
    host.answer(True, False, "folder")
    assert slicer.util.confirmOkCancelDisplay("Install?")
    assert not slicer.util.confirmYesNoDisplay("Remove?")
    assert qt.QFileDialog.getExistingDirectory(None, "Scans") == "folder"
    with pytest.raises(KeyError), slicer.util.tryWithErrorDisplay("Failed.", waitCursor=True):
        raise KeyError
    qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile("/report.html"))
    assert [dialog.kind for dialog in host.dialogs] == ["question", "question", "file", "error"]
    assert host.opened_urls == ["file:///report.html"]
    with pytest.raises(AssertionError, match="No answer"):
        slicer.util.confirmOkCancelDisplay("Unexpected?")


def test_a_scene_comes_back_from_a_bundle(host, probe, tmp_path):
    logic, volume = host.open(probe).logic, add_volume("scan")
    logic.getParameterNode().SetNodeReferenceID("scan", volume.GetID())
    slicer.util.setSliceViewerLayers(background=volume, fit=True)
    assert slicer.util.saveScene(str(tmp_path / "scene.mrb"))
    slicer.mrmlScene.Clear(0)
    assert logic.getParameterNode().GetNodeReference("scan") is None
    slicer.util.loadScene(str(tmp_path / "scene.mrb"))
    loaded = logic.getParameterNode().GetNodeReference("scan")
    assert slicer.util.arrayFromVolume(loaded)[1, 2, 3] == 23
    assert slicer.util.getNode("vtkMRMLSliceCompositeNodeRed").GetBackgroundVolumeID() == loaded.GetID()


def test_a_label_map_goes_through_a_file_into_a_segmentation(tmp_path):
    assert slicer.util.saveNode(add_volume("labels"), str(tmp_path / "labels.nrrd"))
    labels = slicer.util.loadLabelVolume(tmp_path / "labels.nrrd")
    segmentation = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    assert slicer.modules.segmentations.logic().ImportLabelmapToSegmentationNode(labels, segmentation)
    assert segmentation.GetSegmentation().GetNumberOfSegments() == 23


def test_a_sample_needs_addresses_even_with_its_own_downloader():
    with pytest.raises(TypeError):
        SampleData.SampleDataLogic.registerCustomSampleDataSource(sampleName="Probe", customDownloader=print)
