"""Keeping a form's widgets in step with the module's parameter node, which is saved with the scene."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import qt
import slicer
import vtk
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleWidget
from slicer.util import VTKObservationMixin

from ..nodes.geometry import Node
from ..nodes.parts import parts_of

# For each kind of setting, its widget's property and the signals of a change.
INTEGER = "value", "valueChanged(int)"
REAL = "value", "valueChanged(double)"
CHECK = "checked", "toggled(bool)"
CHOICE = "currentText", "currentIndexChanged(int)"
TEXT = "text", "textChanged(QString)"
PATH = "currentPath", "currentPathChanged(QString)", "validInputChanged(bool)"  # only the second tells of an empty one
TAB = "currentIndex", "currentChanged(int)"
_SCAN = "vtkMRMLScalarVolumeNode"


@dataclass
class Setting:
    """One property of a widget that is kept in the parameter node.

    With `keys`, the property is an index into them and the key is stored, so that a scene does not depend on the
    language.
    """

    widget: Any
    attribute: str
    keys: Sequence[str] = ()
    about: str = ""

    def __post_init__(self) -> None:
        self.default = self.read()

    def read(self) -> Any:
        value = getattr(self.widget, self.attribute)
        return self.keys[value] if self.keys else value

    def accepts(self, value: Any) -> bool:
        return value in self.keys if self.keys else isinstance(value, str) == isinstance(self.default, str)

    def show(self, value: Any) -> None:
        if self.read() != value:  # setting it anyway would move the text cursor
            setattr(self.widget, self.attribute, self.keys.index(value) if self.keys else value)


class BoundForm(ScriptedLoadableModuleWidget, VTKObservationMixin):
    """A form whose widgets mirror the module's parameter node.

    A subclass has a `logic`, calls `observeScene` once its widgets are bound, and shows the rest in `update`.
    """

    def __init__(self, parent: Any = None) -> None:
        self.parameters: Node | None = None
        self.settings: dict[str, Setting] = {}
        self.selectors: dict[str, Any] = {}
        self._scanRoles: list[str] = []
        self._outputs: dict[str, Sequence[str]] = {}
        self._masks: dict[str, str] = {}
        self._offered: dict[str, list[str]] = {}
        self._updating = self._entered = self._scanAdded = False
        self._sceneChanges = 0  # that have begun and not ended
        self._watches: dict[Callable[..., None], list[tuple[Node, int]]] = {}
        self._soon = qt.QTimer()
        self._soon.setSingleShot(True)
        self._soon.connect("timeout()", self.refresh)
        VTKObservationMixin.__init__(self)  # first, as Slicer's constructor calls `setup` if there is no parent
        ScriptedLoadableModuleWidget.__init__(self, parent)

    def update(self) -> None:
        raise NotImplementedError

    def onEdited(self) -> None:
        """Called just before a setting or a node that the user has changed is stored."""

    def observeScene(self) -> None:
        scene = slicer.mrmlScene
        self.addObserver(scene, scene.StartCloseEvent, self.onSceneClosing)
        self.addObserver(scene, scene.NodeAddedEvent, self._onNodeAdded)
        # Before and after the selectors' own observers.
        for event in (scene.NodeAboutToBeRemovedEvent, scene.StartBatchProcessEvent):
            self.addObserver(scene, event, self._onSceneChanging, priority=1000.0)
        for event in (scene.NodeRemovedEvent, scene.EndBatchProcessEvent):
            self.addObserver(scene, event, self._onSceneChanged, priority=-1000.0)

    def enter(self) -> None:
        self._scanAdded = self._entered = True
        self.refresh()

    def exit(self) -> None:
        self._entered = False
        self.watch((), 0, self._onNodeChanged)

    def watch(self, nodes: Iterable[Node], event: int, method: Callable[..., None]) -> None:
        """Call the method for these nodes alone. Slicer's mixin would keep every node that it ever saw in memory."""
        for node, tag in self._watches.pop(method, ()):
            node.RemoveObserver(tag)
        self._watches[method] = [(node, node.AddObserver(event, method)) for node in nodes]

    def cleanup(self) -> None:
        for method in list(self._watches):
            self.watch((), 0, method)
        self._soon.stop()
        self.removeObservers()
        self.parameters = None

    def bind(self, name: str, widget: Any, kind: tuple[str, ...], keys: Sequence[str] = (), *, about: str = "") -> None:
        """Keep a widget's value in the parameter node. The value that it has now is the default.

        It returns to that when the node whose role it is `about` gives way to another.
        """
        attribute, *signals = kind
        setting = self.settings[name] = Setting(widget, attribute, keys, about)
        for signal in signals:
            widget.connect(signal, lambda *_: self._edited(self.setSetting, name, setting.read()))

    def bindChoice(self, name: str, box: Any, words: Mapping[str, str]) -> None:
        """A combo box that shows the words, and stores their keys."""
        box.addItems(list(words.values()))
        self.bind(name, box, ("currentIndex", "currentIndexChanged(int)"), list(words))

    def offer(self, name: str, choices: list[str]) -> None:
        """Fill a bound combo box whose choices come from the user's data. Its first entry is blank."""
        if self._offered.get(name) != choices:
            self._offered[name], box = choices, self.settings[name].widget
            box.clear()
            box.addItems(["", *choices])
            box.currentText = self.setting(name)

    def bindNode(
        self, role: str, selector: Any, *, pickScan: bool = False, outputOf: Sequence[str] = (), maskOf: str = ""
    ) -> None:
        """Keep a selector's node in the parameter node.

        With `pickScan`, an empty one takes the scan on view. An output is let go when one of the roles that it is
        `outputOf` gets another node, so that Apply does not replace one scan's result with another's. So is a
        mask when the scan that it is a `maskOf` gives way to another.
        """
        self.selectors[role], self._outputs[role] = selector, outputOf
        self._scanRoles += [role] * pickScan
        self._masks[role] = maskOf
        selector.setMRMLScene(slicer.mrmlScene)
        selector.connect("currentNodeChanged(vtkMRMLNode*)", lambda node: self._edited(self.setNode, role, node))

    def setting(self, name: str) -> Any:
        setting = self.settings[name]
        try:
            value = json.loads(self.parameters.GetParameter(name)) if self.parameters else setting.default
        except ValueError:  # not set
            return setting.default
        return value if setting.accepts(value) else setting.default

    def hasSetting(self, name: str) -> bool:
        return bool(self.parameters and self.parameters.GetParameter(name))

    def setSetting(self, name: str, value: Any) -> None:
        self.logic.getParameterNode().SetParameter(name, json.dumps(value))
        self.refresh()

    def node(self, role: str) -> Node | None:
        return self.parameters.GetNodeReference(role) if self.parameters else None

    def chosenNodes(self) -> set[Node]:
        return set(map(self.node, self.selectors)) - {None}

    def setNode(self, role: str, node: Node | None) -> None:
        self.setNodes(**{role: node})

    def setNodes(self, **nodes: Node | None) -> None:
        parameters = self.logic.getParameterNode()
        changed = {role for role, node in nodes.items() if parameters.GetNodeReference(role) is not node}
        outdated = [role for role, inputs in self._outputs.items() if changed.intersection(inputs)]
        outdated += [
            role for role, scan in self._masks.items() if scan in changed and parameters.GetNodeReference(scan)
        ]
        for name, setting in self.settings.items():
            if setting.about in changed and parameters.GetNodeReference(setting.about):
                parameters.UnsetParameter(name)
        for role, node in (dict.fromkeys(outdated) | nodes).items():
            parameters.SetNodeReferenceID(role, node.GetID() if node else None)
        self.refresh()

    def setOutput(self, role: str, result: Node, **inputs: Node | None) -> None:
        """Choose a job's result as the output, unless one of these inputs was changed while it ran."""
        if all(self.node(other) is node for other, node in inputs.items()):
            self.setNode(role, result)

    def _edited(self, store: Callable[[str, Any], None], name: str, value: Any) -> None:
        """Store a widget's new value, if it was the user who changed it."""
        # Selectors also change when a node is deleted or a scene is imported, which is not the user's choice.
        if self.parameters and not (self._updating or self._sceneChanges or slicer.mrmlScene.IsBatchProcessing()):
            self.onEdited()
            store(name, value)

    def refresh(self) -> None:
        """Update the whole form from the parameter node."""
        if self._updating or slicer.mrmlScene.IsBatchProcessing():
            return
        self._updating = True
        try:
            self.parameters = self.logic.getParameterNode()
            self._pickScans()
            self._updateBoundWidgets()
            self.update()
        finally:
            self._updating = False

    def _pickScans(self) -> None:
        """After a scan was loaded, choose one for each empty selector that was bound with `pickScan`."""
        empty = [role for role in self._scanRoles if self._scanAdded and self.node(role) is None]
        self._scanAdded = False
        for role in empty:
            self.setNode(role, _likely_scan())

    def _updateBoundWidgets(self) -> None:
        for name, setting in self.settings.items():
            setting.show(self.setting(name))
        for role, selector in self.selectors.items():
            selector.setCurrentNode(self.node(role))
        # An input can become valid by being edited, as when a segmentation gets its first segment.
        nodes = {self.parameters, *self.chosenNodes()}
        self.watch(nodes if self._entered else (), vtk.vtkCommand.AnyEvent, self._onNodeChanged)

    def _refreshSoon(self, *_: object) -> None:
        self._soon.start(0)

    def _onNodeChanged(self, *_: object) -> None:
        if not self._updating:
            self._refreshSoon()

    @vtk.calldata_type(vtk.VTK_OBJECT)
    def _onNodeAdded(self, scene: Any, event: str, node: Node) -> None:
        self._scanAdded |= node.GetClassName() == _SCAN
        self._refreshSoon()

    def _onSceneChanging(self, *_: object) -> None:
        self._sceneChanges += 1

    def _onSceneChanged(self, *_: object) -> None:
        self._sceneChanges = max(self._sceneChanges - 1, 0)
        self._refreshSoon()

    def onSceneClosing(self, *_: object) -> None:
        self.parameters = None


def _likely_scan() -> Node | None:
    """Return the scan that a slice view shows, or else the scene's first."""
    scans = [n for n in slicer.util.getNodesByClass(_SCAN) if n.GetClassName() == _SCAN and not n.GetHideFromEditors()]
    scans = [scan for scan in scans if not parts_of(scan)]  # not a job's map, nor a study's scan
    shown = {view.GetBackgroundVolumeID() for view in slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")}
    return max(scans, key=lambda scan: scan.GetID() in shown, default=None)
