"""The base of each module's panel."""

from __future__ import annotations

import logging
import time
import traceback
from collections.abc import Callable
from typing import Any, Protocol

import slicer
from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleWidget

from ..._core.errors import BrainShapeError, Cancelled
from ..nodes.geometry import Node
from ..nodes.parts import holds_work
from ..runtime import packages
from ..runtime.jobs import Job, watch_application
from .bindings import TAB, BoundForm
from .complaints import Complaints, in_use
from .logic import Logic
from .manual import show_manual
from .status import Status
from .views import start_placing
from .wording import in_panel_words

Problem = Callable[[], "str | None"]


class Section(Protocol):
    """A part of a form that has a class of its own."""

    def update(self) -> None: ...


class Panel(BoundForm):
    """Loads `UI/<module>.ui`, which has a tab for each task, and runs one job at a time.

    A module sets `logicClass` and its `manualHeading`. In `setupPanel` it calls `bind`, `bindNode` and `addAction`, and
    in `updatePanel` it shows its results. Its actions hand the logic's methods to `run`.
    """

    logicClass: type[Logic] = Logic
    manualHeading = ""

    def __init__(self, parent: Any = None) -> None:
        self.job: Job | None = None
        self.sections: list[Section] = []
        self._actions: list[tuple[Any, Problem, Any]] = []
        self._failure: dict[str, str] | None = None  # if the last job failed, its message by the control to blame
        super().__init__(parent)

    def setupPanel(self) -> None:
        raise NotImplementedError

    def updatePanel(self) -> None:
        """Show what the parameter node holds beyond the bound widgets."""

    def onExample(self) -> None:
        raise NotImplementedError

    def setup(self) -> None:
        ScriptedLoadableModuleWidget.setup(self)
        watch_application()
        self.logic = self.logicClass()
        form = slicer.util.loadUI(self.resourcePath(f"UI/{self.moduleName}.ui"))
        self.layout.addWidget(form)
        self.layout.addStretch(1)
        ui = self.ui = slicer.util.childWidgetVariables(form)
        self.status, self.complaints = Status(ui, lambda: self.job.cancel() if self.job else None), Complaints(self)
        self.status.moveBeside(form)
        self.progressBar, self.cancelButton = self.status.progressBar, self.status.cancelButton
        self.statusLabel = self.status.label
        self._tasks = [ui.taskTabs.widget(n).name.removesuffix("Tab") for n in range(ui.taskTabs.count)]
        self.bind("Task", ui.taskTabs, TAB, self._tasks)
        ui.taskTabs.connect("currentChanged(int)", self._onTaskChanged)
        ui.manualButton.connect("clicked()", lambda: show_manual(self.manualHeading))
        self.addAction(ui.exampleButton, self.onExample, lambda: None)
        self.addAction(ui.reinstallButton, self.onReinstall, lambda: None, ui.reinstallReason)
        self.setupPanel()
        self.observeScene()
        self.enter()

    def cleanup(self) -> None:
        if self.job is not None:
            self.job.onChange = None
            self.job.cancel()
        super().cleanup()

    def update(self) -> None:
        for task in self._tasks:  # or every tab would be as tall as the tallest
            getattr(self.ui, f"{task}TabContent").visible = task == self.setting("Task")
        self.updatePanel()
        for section in self.sections:
            section.update()
        complaints = dict(self._failure or {})
        for button, problem, reasonLabel in self._actions:
            try:
                reason = problem() or ""
            except BrainShapeError as error:
                reason = in_panel_words(str(error))
                if reasonLabel is not None and in_use(button) and (control := self.complaints.culprit(error)):
                    complaints[control], reason = reason, self.complaints.pointer(control, reason)
            button.enabled = not reason and self.job is None
            if reasonLabel is not None:
                reasonLabel.text, reasonLabel.visible = reason, bool(reason)
        self.complaints.show(complaints)

    @property
    def showsVerdicts(self) -> bool:
        """False during a job or after a failed one, when an earlier result's verdict would be taken for its own."""
        return self.job is None and self._failure is None

    def onEdited(self) -> None:
        if self._failure is not None:
            self._failure = None
            self.showStatus("")

    def onSceneClosing(self, *event: object) -> None:
        super().onSceneClosing(*event)
        self._failure = None
        self.showStatus("")

    def _onTaskChanged(self) -> None:
        if self.job is not None:  # Cancel stays in sight
            self.status.moveBeside(getattr(self.ui, f"{self._tasks[self.ui.taskTabs.currentIndex]}TabContent"))

    # Buttons

    def addAction(self, button: Any, handler: Callable[[], None], problem: Problem, reasonLabel: Any = None) -> None:
        """Connect a button that is disabled during a job, and while `problem` returns or raises a reason."""
        self._actions.append((button, problem, reasonLabel))

        def clicked() -> None:
            self.onEdited()
            self.status.moveBeside(button)
            self._showingErrors(handler)

        button.connect("clicked()", clicked)

    def addViewAction(self, button: Any, show: Callable[[Node], None], node: Callable[[], Node | None]) -> None:
        """Connect a button that shows a result once there is one. It leaves the last job's status line as it is."""
        self._actions.append((button, lambda: None if node() else _("There is no result yet."), None))
        button.connect("clicked()", lambda: self._showingErrors(lambda: show(node())))

    def addPlaceAction(self, button: Any, role: str, before: Callable[[], None] = lambda: None) -> None:
        """Connect a button that starts placing points in the role's list, which it makes if there is none."""

        def place() -> None:
            before()
            start_placing(self.node(role) or self.selectors[role].addNode())
            self.showStatus(_("Click in a view to place points. Right-click to stop."))

        self.addAction(button, place, lambda: None)

    def inputProblem(self, role: str, check: Callable[[Node], None], missing: str | None = None) -> str | None:
        """Return `missing` if no node is chosen for the role. `check` raises an InputError if the node is unfit."""
        if node := self.node(role):
            check(node)
        return None if node else missing

    def mayReplace(self, output: Node | None) -> bool:
        """Tell whether a job may overwrite this node. If it holds the user's own work, the user is asked."""
        if output is None or not holds_work(output):
            return True
        question = _("{name} has been edited, or was not made by this job. Replace what it holds?")
        return slicer.util.confirmOkCancelDisplay(question.format(name=output.GetName()))

    # Jobs

    def run(self, method: Callable[..., Job], /, *args: Any, then: Callable[[Any], str | None], **options: Any) -> None:
        """Start a method of the logic. `then` gets its result, and may return a line to show."""

        def start(note: str = "") -> None:
            self._follow(method(*args, wait=False, **options), then, note)

        if self.job is not None:
            self.showStatus(_("Wait for this job, or cancel it."))
        elif not (names := self.logic.missingPackages()):
            start()
        elif not self._install(names, lambda result: start(_first_job_note())):
            self.showStatus(_("Nothing was installed. BrainShape needs those packages, and will ask again."))

    def onReinstall(self) -> None:
        self._install(list(packages.REQUIRED), lambda result: _("The packages are installed."))

    def showStatus(self, text: str, failed: bool = False) -> None:
        self.status.showText(in_panel_words(text), failed)

    def log(self, text: str) -> None:
        if text:
            self.ui.logText.appendPlainText(f"{time.strftime('%H:%M:%S')} {in_panel_words(text)}")

    def _install(self, names: list[str], then: Callable[[Any], str | None]) -> bool:
        """Ask whether to install these packages, and start that job if so. Returns the user's answer."""
        question = _(
            "BrainShape needs these Python packages: {names}.\n\nDownload them and what they depend on into {folder}? "
            "They take about {size} MB. Slicer's own packages are not changed."
        ).format(names=", ".join(names), folder=packages.private_folder(), size=packages.SIZE_MB)
        if agreed := slicer.util.confirmOkCancelDisplay(f"{question} {_first_job_note()}"):
            self._follow(self.logic.installPackages(wait=False), then)
        return agreed

    def _follow(self, job: Job, then: Callable[[Any], str | None], note: str = "") -> None:
        """Show a job's progress with `note` under it, and pass its result to `then` when it ends."""
        step = ""

        def changed(job: Job) -> None:
            nonlocal step
            if step != (step := job.text):
                self.log(step)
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
        """Pass a finished job's result to `then`, and show the line that it returns with the job's warnings."""
        text = "\n".join(filter(None, [then(job.wait()), *as_warnings(job)]))
        self.log("\n".join([text, *job.notes]).strip())
        if self.job is None:
            self.showStatus(text)
        self.refresh()

    def _showingErrors(self, work: Callable[[], None]) -> None:
        """Call `work`, and show any error in the status line, in the log, and under the control that caused it."""
        try:
            work()
        except Cancelled:
            self.showStatus(_("Canceled.") if self.parameters else "")
        except Exception as error:
            expected = isinstance(error, BrainShapeError | OSError)
            details = "\n".join(getattr(error, "__notes__", ())) if expected else traceback.format_exc()
            own = _("BrainShape met an error of its own: {error}.").format(error=repr(error))
            message = in_panel_words(str(error)) if expected else own
            self.log(f"{message}\n{details}".strip())
            logging.error("%s\n%s", message, details)
            control = self.complaints.culprit(error)
            self._failure = {control: message} if control else {}
            lines = _("Failed."), self.complaints.pointer(control, message)
            self.showStatus(" ".join((*lines, _("The log under Advanced has details.")) if details else lines), True)
            self.refresh()


def as_warnings(job: Job) -> list[str]:
    return [_("Warning: {text}").format(text=warning) for warning in job.warnings]


def reason_from(problem: Problem) -> str:
    """Return the reason that `problem` returns or raises, or "" if there is none."""
    try:
        return problem() or ""
    except BrainShapeError as error:
        return in_panel_words(str(error))


def _first_job_note() -> str:
    return _("The first job after an install is slower, while BrainShape compiles its code.")
