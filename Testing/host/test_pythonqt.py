"""What works in PySide but not in Slicer must fail here, and the other way round."""

from pathlib import Path

import ctk
import pytest
import qt
import slicer

from host.pythonqt import unwrap


def test_properties_are_attributes_and_assigning_reaches_the_widget():
    label = qt.QLabel("before")
    label.text, label.enabled, label.alignment = "after", False, qt.Qt.AlignRight | qt.Qt.AlignTop
    assert (unwrap(label).text(), unwrap(label).isEnabled(), label.alignment) == ("after", False, 0x22)
    label.setText("again")
    assert label.text == "again"
    with pytest.raises(TypeError, match="not callable"):
        label.text()


def test_objects_that_qt_made_follow_the_same_rules():
    table = qt.QTableWidget(2, 3)
    item = qt.QTableWidgetItem("cell")
    item.setFlags(item.flags() & ~qt.Qt.ItemIsEditable)
    item.setData(qt.Qt.UserRole, "id")
    table.setItem(1, 2, item)
    table.selectionBehavior = qt.QAbstractItemView.SelectRows
    table.selectRow(1)
    assert (table.rowCount, table.horizontalHeader().stretchLastSection) == (2, False)
    assert [index.row() for index in table.selectionModel().selectedRows()] == [1]
    assert (table.item(1, 2).text(), table.item(1, 2).data(qt.Qt.UserRole)) == ("cell", "id")
    assert not item.flags() & qt.Qt.ItemIsEditable
    assert isinstance(table.horizontalHeader(), qt.QWidget)


@pytest.mark.parametrize(
    "code",
    [
        "qt.QLabel().txet = 'a'",
        "qt.QComboBox().count = 1",
        "qt.QLabel().setText(text='a')",
        "qt.QPixmap(Path('a.png'))",
        "qt.Qt.CheckState.Checked",
        "qt.QCheckBox().checkStateChanged",
        "qt.Signal",
        "qt.QPushButton().connect('pushed()', print)",
        "slicer.qMRMLNodeComboBox().setNodeTypes([])",
        "slicer.qMRMLNodeComboBox().currentText",
        "slicer.qMRMLNodeComboBox().currentNodeID()",
        "slicer.qMRMLNodeComboBox()._nodes",
        "ctk.ctkPathLineEdit().currentPath = Path('a')",
        "ctk.ctkCollapsibleButton().setCollapsed(True)",
        "slicer.app.temporaryPath()",
        "slicer.app.revision = '1'",
    ],
)
def test_what_slicer_lacks_is_refused(code):
    with pytest.raises((AttributeError, TypeError)):
        exec(code, {"qt": qt, "ctk": ctk, "slicer": slicer, "Path": Path})


def test_a_slot_gets_as_many_arguments_as_it_names():
    button, calls = qt.QCheckBox(), []
    button.connect("clicked()", lambda checked="none": calls.append(checked))
    button.click()
    button.disconnect("clicked()")
    button.connect("clicked(bool)", lambda: calls.append("no arguments"))
    button.clicked.connect(lambda checked="overwritten": calls.append(checked))
    button.click()
    assert calls == ["none", "no arguments", False]
    assert button.checkState() == qt.Qt.Unchecked == 0


def test_blocked_and_disconnected_signals_are_silent():
    edit, paths = ctk.ctkPathLineEdit(), []
    edit.connect("currentPathChanged(const QString&)", paths.append)
    edit.currentPath = "a"
    edit.blockSignals(True)
    edit.currentPath = "b"
    edit.blockSignals(False)
    assert edit.currentPathChanged.disconnect(paths.append)
    edit.currentPath = "c"
    assert paths == ["a"]


def test_exceptions_in_slots_timers_and_observers_reach_the_test(host):
    button, node = qt.QPushButton(), slicer.vtkMRMLTableNode()
    button.clicked.connect(lambda: 1 / 0)
    node.AddObserver("ModifiedEvent", lambda *_: 1 / 0)
    for cause in (button.click, node.Modified, lambda: qt.QTimer.singleShot(0, lambda: 1 / 0)):
        cause()
        with pytest.raises(ZeroDivisionError):
            host.pump()


def test_a_timer_runs_only_while_it_is_held(host):
    ticks, timers = [], {name: qt.QTimer() for name in ("held", "dropped")}
    timers["held"].timeout.connect(lambda: ticks.append("held"))
    timers["dropped"].timeout.connect(lambda: ticks.append("dropped"))
    timers["held"].start(1)
    timers.pop("dropped").start(1)
    host.pump_until(lambda: len(ticks) > 2)
    timers["held"].stop()
    assert set(ticks) == {"held"}


def test_a_class_still_works_after_one_of_its_objects_is_deleted(host):
    widget = slicer.qMRMLWidget()
    assert widget.enabled
    widget.deleteLater()
    host.pump()
    assert not widget
    assert type(unwrap(widget)).staticMetaObject.className() == "qMRMLWidget"
