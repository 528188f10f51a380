"""Stand-ins for Slicer's MRML widgets."""

import shiboken6
import slicer
from PySide6.QtCore import Qt
from PySide6.QtGui import QStandardItem, QStandardItemModel
from PySide6.QtWidgets import QComboBox, QPushButton, QTableView, QWidget

from .ctk_widgets import row_of
from .pythonqt import Stored, emit, wrap


class _Watch:
    """Calls a widget's method on events of VTK objects, for as long as the widget exists."""

    def __init__(self, method):
        self._method, self._tags = method, []

    def only(self, subjects, *events):
        for subject, tag in self._tags:
            subject.RemoveObserver(tag)
        self._tags = [(s, s.AddObserver(event, self._call)) for s in subjects if s is not None for event in events]

    def _call(self, *_):
        if shiboken6.isValid(self._method.__self__):
            self._method()


class _HasScene:
    _signals = ("mrmlSceneChanged(vtkMRMLScene*)",)
    _scene = None

    def mrmlScene(self):
        return self._scene

    def setMRMLScene(self, scene):
        if scene is not self._scene:
            self._scene = scene
            emit(self, "mrmlSceneChanged(vtkMRMLScene*)", scene)


class qMRMLWidget(QWidget, _HasScene):
    pass


class qMRMLNodeComboBox(QWidget):
    _signals = (
        "currentNodeChanged(vtkMRMLNode*)",
        "currentNodeChanged(bool)",
        "currentNodeIDChanged(QString)",
        "nodeAdded(vtkMRMLNode*)",
        "nodeAddedByUser(vtkMRMLNode*)",
        "nodeAboutToBeRemoved(vtkMRMLNode*)",
    )
    nodeTypes = Stored([], "_refresh")
    hideChildNodeTypes = Stored([], "_refresh")
    showChildNodeTypes = Stored(True, "_refresh")
    showHidden = Stored(False, "_refresh")
    noneEnabled = Stored(False, "_refresh")
    noneDisplay = Stored("None", "_refresh")
    baseName = Stored("")
    addEnabled, removeEnabled, selectNodeUponCreation = Stored(True), Stored(True), Stored(True)
    editEnabled, renameEnabled = Stored(False), Stored(False)
    interactionNodeSingletonTag = Stored("Singleton")

    def __init__(self, parent=None):
        super().__init__(parent)
        self._scene, self._current, self._nodes, self._attributes = None, None, [], []
        self._scene_watch, self._node_watch = _Watch(self._refresh), _Watch(self._refresh)
        self._import_watch, self._box = _Watch(self._reset), QComboBox()
        row_of(self, self._box)
        self.setEnabled(False)  # until it has a scene

    @property
    def currentNodeID(self):
        return self._current.GetID() if self._current else ""

    @currentNodeID.setter
    def currentNodeID(self, node_id):
        self.setCurrentNodeID(node_id)

    def mrmlScene(self):
        return self._scene

    def setMRMLScene(self, scene):
        if scene is not self._scene:
            self._scene, kind = scene, slicer.vtkMRMLScene
            self._scene_watch.only([scene], kind.NodeAddedEvent, kind.NodeRemovedEvent, kind.EndBatchProcessEvent)
            self._import_watch.only([scene], kind.EndImportEvent)
            self._refresh()
            self.setEnabled(scene is not None)

    def currentNode(self):
        return self._current

    def setCurrentNode(self, node):
        self._select(node if node in self._nodes else None)

    def setCurrentNodeID(self, node_id):
        self._select(next((node for node in self._nodes if node.GetID() == node_id), None))

    def setCurrentNodeIndex(self, index):
        self._select(self.nodeFromIndex(index))

    def nodeCount(self):
        return len(self._nodes)

    def nodeFromIndex(self, index):
        return self._nodes[index] if 0 <= index < len(self._nodes) else None

    def addAttribute(self, node_type, name, value=None):
        self._attributes.append((node_type, name, value))
        self._refresh()

    def addNode(self, node_type=None):
        node_type = node_type or self.nodeTypes[0]
        if node_type not in self.nodeTypes:
            return None
        node = self._scene.AddNewNodeByClass(node_type, self.baseName and self._scene.GenerateUniqueName(self.baseName))
        for _, name, value in self._attributes:
            node.SetAttribute(name, value or "")
        if self.selectNodeUponCreation:
            self.setCurrentNode(node)
        emit(self, "nodeAddedByUser(vtkMRMLNode*)", node)
        return node

    def _has_type(self, node):
        if not self.showChildNodeTypes:
            return node.GetClassName() in self.nodeTypes
        return any(map(node.IsA, self.nodeTypes)) and not any(map(node.IsA, self.hideChildNodeTypes))

    def _is_listed(self, node):
        return (self.showHidden or not node.GetHideFromEditors()) and all(
            node.GetAttribute(name) is not None and value in (None, node.GetAttribute(name))
            for node_type, name, value in self._attributes
            if node.IsA(node_type)
        )

    def _reset(self):
        """After an import the list is built anew, and the choice is lost."""
        self._nodes = []
        self._select(None)
        self._refresh()

    def _refresh(self):
        candidates = [node for node in self._scene.GetNodes() if self._has_type(node)] if self._scene else []
        self._node_watch.only(candidates, "ModifiedEvent")
        before, self._nodes = self._nodes, [node for node in candidates if self._is_listed(node)]
        for node in before:
            if node not in self._nodes:
                emit(self, "nodeAboutToBeRemoved(vtkMRMLNode*)", node)
        current = self._current
        if current in before and current not in self._nodes:
            # As in any combo box, a neighbour takes the place of a current item that goes.
            current = self.nodeFromIndex(min(before.index(current), len(self._nodes) - 1))
        elif not before and not self.noneEnabled:
            current = self.nodeFromIndex(0)
        self._select(current)
        for node in self._nodes:
            if node not in before:
                emit(self, "nodeAdded(vtkMRMLNode*)", node)

    def _caption(self):
        return self._current.GetName() if self._current else self.noneDisplay if self.noneEnabled else "Select a node"

    def _select(self, node):
        changed, self._current = node is not self._current, node
        self._box.clear()
        self._box.addItem(self._caption())
        if changed:
            emit(self, "currentNodeChanged(vtkMRMLNode*)", node)
            emit(self, "currentNodeChanged(bool)", node is not None)
            emit(self, "currentNodeIDChanged(QString)", self.currentNodeID)


class qMRMLCheckableNodeComboBox(qMRMLNodeComboBox):
    _signals = ("checkedNodesChanged()",)
    addEnabled, removeEnabled = Stored(False), Stored(False)
    _checked = frozenset()

    def checkedNodes(self):
        return [node for node in self._nodes if node in self._checked]

    def uncheckedNodes(self):
        return [node for node in self._nodes if node not in self._checked]

    def allChecked(self):
        return not self.uncheckedNodes()

    def noneChecked(self):
        return not self.checkedNodes()

    def checkState(self, node):
        return Qt.Checked if node in self._checked else Qt.Unchecked

    def setCheckState(self, node, state):
        self._check_only(self._checked | {node} if wrap(state) else self._checked - {node})

    def check(self, node):
        self.setCheckState(node, Qt.Checked)

    def uncheck(self, node):
        self.setCheckState(node, Qt.Unchecked)

    def _check_only(self, nodes):
        before, self._checked = self._checked, nodes & set(self._nodes)
        self._select(self._current)
        if self._checked != before:
            emit(self, "checkedNodesChanged()")

    def _refresh(self):
        super()._refresh()
        self._check_only(self._checked)

    def _caption(self):
        return ", ".join(node.GetName() for node in self.checkedNodes()) or "None"


class qMRMLTableView(QTableView, _HasScene):
    firstRowLocked, firstColumnLocked = Stored(False), Stored(False)

    def __init__(self, parent=None):
        super().__init__(parent)
        self._node, self._watch, self._cells = None, _Watch(self._refresh), QStandardItemModel(self)
        self.setModel(self._cells)

    def mrmlTableNode(self):
        return self._node

    def setMRMLTableNode(self, node):
        self._node = node
        self._watch.only([node], "ModifiedEvent")
        self._refresh()

    def _refresh(self):
        self._cells.clear()
        if node := self._node:
            columns = range(node.GetNumberOfColumns())
            self._cells.setHorizontalHeaderLabels([node.GetColumnName(column) for column in columns])
            for row in range(node.GetNumberOfRows()):
                self._cells.appendRow([QStandardItem(node.GetCellText(row, column)) for column in columns])


class qMRMLSegmentEditorWidget(qMRMLWidget):
    _segmentation = _volume = None

    def segmentationNode(self):
        return self._segmentation

    def setSegmentationNode(self, node):
        self._segmentation = node

    def sourceVolumeNode(self):
        return self._volume

    def setSourceVolumeNode(self, node):
        self._volume = node


class qMRMLSegmentationShow3DButton(QPushButton):
    """Without its menu of smoothing. The surfaces are smoothed by Slicer's default."""

    def __init__(self, parent=None):
        super().__init__("Show 3D", parent, checkable=True, enabled=False)
        self._node, self._watch = None, _Watch(self._refresh)
        self.toggled.connect(self._toggled)

    def segmentationNode(self):
        return self._node

    def setSegmentationNode(self, node):
        self._node = node
        self._watch.only([node], slicer.vtkSegmentation.ContainedRepresentationNamesModified)
        self._refresh()

    def _toggled(self, on):
        if on:
            self._node.CreateClosedSurfaceRepresentation()
        else:
            self._node.RemoveClosedSurfaceRepresentation()

    def _refresh(self):
        segmentation = self._node and self._node.GetSegmentation()
        self.setEnabled(bool(segmentation and segmentation.GetNumberOfSegments()))
        blocked = self.blockSignals(True)
        self.setChecked(bool(segmentation and segmentation.ContainsRepresentation("Closed surface")))
        self.blockSignals(blocked)


CLASSES = (qMRMLSegmentationShow3DButton, qMRMLWidget, qMRMLNodeComboBox, qMRMLCheckableNodeComboBox, qMRMLTableView)
