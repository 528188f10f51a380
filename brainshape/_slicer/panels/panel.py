"""The base of each module's panel."""

from __future__ import annotations

import json
import traceback
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import qt
import slicer
import vtk
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleWidget
from slicer.util import VTKObservationMixin

from ..._core.errors import BrainShapeError, Cancelled
from ..nodes.geometry import Node
from ..runtime import packages
from ..runtime.folders import new_scratch_folder
from ..runtime.jobs import Job, watch_application
from .logic import Logic
from .status import Status

# For each kind of setting, its widget's property and the signals of a change.
INTEGER = "value", "valueChanged(int)"
REAL = "value", "valueChanged(double)"
CHECK = "checked", "toggled(bool)"
CHOICE = "currentText", "currentIndexChanged(int)"
TEXT = "text", "textChanged(QString)"
PATH = "currentPath", "currentPathChanged(QString)", "validInputChanged(bool)"  # only the second tells of an empty one
_SCAN = "vtkMRMLScalarVolumeNode"
_COMPILING = "The first job after an install is slower, while BrainShape compiles its code."


class Panel(ScriptedLoadableModuleWidget, VTKObservationMixin):
    """Loads `UI/<module>.ui`, keeps its widgets in step with the parameter node, and runs one job at a time.

    A module sets `logicClass`. In `setupPanel` it calls `bind`, `bindNode` and `addAction`, and in `updatePanel` it
    shows its results. Its actions hand the logic's methods to `run`.
    """

    logicClass: type[Logic] = Logic

    def __init__(self, parent: Any = None) -> None:
        self.parameters: Node | None = None
        self.job: Job | None = None
        self._settings: dict[str, tuple[Any, str, Any]] = {}
        self._selectors: dict[str, Any] = {}
        self._scanRoles: list[str] = []
        self._actions: list[tuple[Any, Callable[[], str | None], Any]] = []
        self._updating = self._entered = False
        self._sceneChanges = 0  # that have begun and not ended
        self._watches: dict[Callable[..., None], list[tuple[Node, int]]] = {}
        VTKObservationMixin.__init__(self)  # first, as Slicer's constructor calls `setup` if there is no parent
        ScriptedLoadableModuleWidget.__init__(self, parent)

    def setupPanel(self) -> None:
        raise NotImplementedError

    def updatePanel(self) -> None:
        """Show what the parameter node holds beyond the bound widgets."""

    def setup(self) -> None:
        ScriptedLoadableModuleWidget.setup(self)
        watch_application()
        self.logic = self.logicClass()
        form = slicer.util.loadUI(self.resourcePath(f"UI/{self.moduleName}.ui"))
        self.layout.addWidget(form)
        self.layout.addStretch(1)
        self.ui = slicer.util.childWidgetVariables(form)
        self.status = Status(self.ui, lambda: self.job.cancel() if self.job else None)
        self.status.moveBeside(form)
        self.progressBar, self.cancelButton = self.status.progressBar, self.status.cancelButton
        self.statusLabel = self.status.label
        self._soon = qt.QTimer()
        self._soon.setSingleShot(True)
        self._soon.connect("timeout()", self.refresh)
        self._scanAdded = False
        self.setupPanel()
        scene = slicer.mrmlScene
        self.addObserver(scene, scene.StartCloseEvent, self._onSceneClosing)
        self.addObserver(scene, scene.NodeAddedEvent, self._onNodeAdded)
        # Before and after the selectors' own observers.
        for event in (scene.NodeAboutToBeRemovedEvent, scene.StartBatchProcessEvent):
            self.addObserver(scene, event, self._onSceneChanging, priority=1000.0)
        for event in (scene.NodeRemovedEvent, scene.EndBatchProcessEvent):
            self.addObserver(scene, event, self._onSceneChanged, priority=-1000.0)
        self.enter()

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
        if self.job is not None:
            self.job.onChange = None
            self.job.cancel()
        self._soon.stop()
        self.removeObservers()
        self.parameters = None

    # Settings and nodes, saved with the scene

    def bind(self, name: str, widget: Any, kind: tuple[str, ...]) -> None:
        """Keep a widget's value in the parameter node. The value that it has now is the default."""
        attribute, *signals = kind
        self._settings[name] = widget, attribute, getattr(widget, attribute)
        for signal in signals:
            widget.connect(signal, lambda *_: self._edited(self.setSetting, name, getattr(widget, attribute)))

    def bindNode(self, role: str, selector: Any, *, pickScan: bool = False) -> None:
        """Keep a selector's node in the parameter node. With `pickScan`, an empty one takes the scan on view."""
        self._selectors[role] = selector
        self._scanRoles += [role] * pickScan
        selector.setMRMLScene(slicer.mrmlScene)
        selector.connect("currentNodeChanged(vtkMRMLNode*)", lambda node: self._edited(self.setNode, role, node))

    def setting(self, name: str) -> Any:
        default = self._settings[name][2]
        try:
            value = json.loads(self.parameters.GetParameter(name)) if self.parameters else default
        except ValueError:  # not set
            return default
        return value if isinstance(value, str) == isinstance(default, str) else default

    def setSetting(self, name: str, value: Any) -> None:
        self.logic.getParameterNode().SetParameter(name, json.dumps(value))
        self.refresh()

    def node(self, role: str) -> Node | None:
        return self.parameters.GetNodeReference(role) if self.parameters else None

    def setNode(self, role: str, node: Node | None) -> None:
        self.logic.getParameterNode().SetNodeReferenceID(role, node.GetID() if node else None)
        self.refresh()

    def _edited(self, store: Callable[[str, Any], None], name: str, value: Any) -> None:
        # Selectors also change when a node is deleted or a scene is imported, which is not the user's choice.
        if self.parameters and not (self._updating or self._sceneChanges or slicer.mrmlScene.IsBatchProcessing()):
            store(name, value)

    # Buttons

    def addAction(
        self, button: Any, handler: Callable[[], None], problem: Callable[[], str | None], reasonLabel: Any = None
    ) -> None:
        """A button that is disabled during a job, and while `problem` returns a reason or raises an InputError."""
        self._actions.append((button, problem, reasonLabel))

        def clicked() -> None:
            self.status.moveBeside(button)
            self._showingErrors(handler)

        button.connect("clicked()", clicked)

    def needs(self, role: str) -> Callable[[], str | None]:
        """The `problem` of a button that shows a result."""
        return lambda: None if self.node(role) else "There is no result yet."

    def refresh(self) -> None:
        if self._updating or slicer.mrmlScene.IsBatchProcessing():
            return
        self._updating = True
        try:
            self.parameters = self.logic.getParameterNode()
            self._pickScans()
            self._updateBoundWidgets()
            self.updatePanel()
            for button, problem, reasonLabel in self._actions:
                reason = reason_from(problem)
                button.enabled = not reason and self.job is None
                if reasonLabel is not None:
                    reasonLabel.text, reasonLabel.visible = reason, bool(reason)
        finally:
            self._updating = False

    def _pickScans(self) -> None:
        empty = [role for role in self._scanRoles if self._scanAdded and self.node(role) is None]
        self._scanAdded = False
        for role in empty:
            self.setNode(role, _likely_scan())

    def _updateBoundWidgets(self) -> None:
        for name, (widget, attribute, _) in self._settings.items():
            if getattr(widget, attribute) != self.setting(name):  # setting it anyway would move the text cursor
                setattr(widget, attribute, self.setting(name))
        for role, selector in self._selectors.items():
            selector.setCurrentNode(self.node(role))
        # An input can become valid by being edited, as when a segmentation gets its first segment.
        nodes = {self.parameters, *map(self.node, self._selectors)} - {None}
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

    def _onSceneClosing(self, *_: object) -> None:
        self.parameters = None
        self.showStatus("")

    # Jobs

    def run(self, method: Callable[..., Job], /, *args: Any, then: Callable[[Any], str | None], **options: Any) -> None:
        """Start a method of the logic. `then` gets its result, and may return a line to show."""
        if self.job is not None:
            self.showStatus("Wait for this job, or cancel it.")
        elif not (names := self.logic.missingPackages()):
            self._follow(method(*args, wait=False, **options), then)
        elif slicer.util.confirmOkCancelDisplay(
            f"BrainShape needs these Python packages: {', '.join(names)}.\n\n"
            f"Download them and what they depend on into {packages.private_folder()}? They take about "
            f"{packages.SIZE_MB} MB. Slicer's own packages are not changed. {_COMPILING}"
        ):
            installing = self.logic.installPackages(wait=False)
            self._follow(installing, lambda _: self._follow(method(*args, wait=False, **options), then, _COMPILING))
        else:
            self.showStatus("Nothing was installed. BrainShape cannot work without those packages, and will ask again.")

    def showStatus(self, text: str) -> None:
        self.status.showText(text)

    def _follow(self, job: Job, then: Callable[[Any], str | None], note: str = "") -> None:
        def changed(job: Job) -> None:
            self.status.showProgress(job.fraction)
            self.showStatus("" if job.done else f"{job.text}\n{note}".strip())
            if job.done:
                self._setJob(None)
                self._showingErrors(lambda: self._conclude(job, then))

        self._setJob(job)
        job.onChange = changed
        changed(job)

    def _setJob(self, job: Job | None) -> None:
        self.job = job
        self.status.setBusy(job is not None)
        self.refresh()

    def _conclude(self, job: Job, then: Callable[[Any], str | None]) -> None:
        lines = [then(job.wait()), *(f"Warning: {warning}" for warning in job.warnings)]
        if self.job is None:
            self.showStatus("\n".join(filter(None, lines)))
        self.refresh()

    def _showingErrors(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Cancelled:
            self.showStatus("Cancelled." if self.parameters else "")
        except Exception as error:
            expected = isinstance(error, BrainShapeError | OSError)
            details = "\n".join(getattr(error, "__notes__", ())) if expected else traceback.format_exc()
            message = str(error) if expected else f"BrainShape met an error of its own: {error!r}."
            self.showStatus(message)
            slicer.util.errorDisplay(message, detailedText=details, textFormat=qt.Qt.PlainText)


def _likely_scan() -> Node | None:
    """The scalar volume that a slice view shows, or else the scene's first."""
    scans = [n for n in slicer.util.getNodesByClass(_SCAN) if n.GetClassName() == _SCAN and not n.GetHideFromEditors()]
    shown = {view.GetBackgroundVolumeID() for view in slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")}
    return max(scans, key=lambda scan: scan.GetID() in shown, default=None)


def reason_from(problem: Callable[[], str | None]) -> str:
    try:
        return problem() or ""
    except BrainShapeError as error:
        return str(error)


def open_report(text_node: Node) -> None:
    """Show a report in the web browser."""
    path = new_scratch_folder() / "report.html"
    path.write_text(text_node.GetText(), encoding="utf-8")
    qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(path)))


class Rows:
    """A QTableWidget that is filled anew only when its content changes, so that the selection stays."""

    def __init__(self, table: Any) -> None:
        self._table = table
        self._content: object = None

    def show(self, header: Sequence[str], rows: Sequence[Sequence[object]], pngs: Sequence[bytes] = ()) -> None:
        """`pngs` are pictures for the first column."""
        if self._content == (header, rows, pngs):
            return
        self._content, table = (header, rows, pngs), self._table
        table.setRowCount(0)
        table.setColumnCount(len(header))
        table.setHorizontalHeaderLabels(list(header))
        table.setRowCount(len(rows))
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                item = qt.QTableWidgetItem(f"{cell:.3f}" if isinstance(cell, float) else str(cell))
                if column == 0 and row < len(pngs):
                    item.setIcon(_icon(pngs[row]))
                table.setItem(row, column, item)
        table.resizeColumnsToContents()
        if pngs:
            table.resizeRowsToContents()

    def selected(self) -> list[int]:
        return sorted({item.row() for item in self._table.selectedItems()})


def _icon(png: bytes) -> Any:
    path = new_scratch_folder() / "icon.png"
    path.write_bytes(png)
    icon = qt.QIcon(qt.QPixmap(str(path)))
    path.unlink()
    path.parent.rmdir()
    return icon
