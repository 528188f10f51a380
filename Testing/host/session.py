"""One running Slicer, and what a test does to it in the user's place."""

import os
import runpy
import shlex
import sys
import time
from pathlib import Path

import slicer
from PySide6.QtCore import QEvent, QRect

from . import dialogs, namespaces
from .application import qSlicerApplication
from .ctk_widgets import ctkPathLineEdit
from .pythonqt import emit, unwrap
from .views import PlotView

ROOT = Path(__file__).resolve().parents[2]
WIDTH_PX, HEIGHT_PX = 400, 700
_LAUNCHER = Path(__file__).with_name("launcher")


def _hide_checkout():
    if "brainshape" in sys.modules:
        raise RuntimeError("brainshape is already imported. The host needs a process of its own: see its README.md.")
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != ROOT]
    runpy.run_path(str(_LAUNCHER / "sitecustomize.py"))


def _add_python_slicer(folder):
    folder.mkdir()
    program = folder / "PythonSlicer"
    path = f"{shlex.quote(str(_LAUNCHER))}${{PYTHONPATH:+:$PYTHONPATH}}"
    program.write_text(f'#!/bin/sh\nexport PYTHONPATH={path}\nexec {shlex.quote(sys.executable)} "$@"\n')
    program.chmod(0o755)
    os.environ["PATH"] = f"{folder}{os.pathsep}{os.environ['PATH']}"


class Host:
    """Starts Slicer with these module folders. A process can do that once.

    Attributes:
        dialogs: Every dialog shown, as (kind, text, details).
        opened_urls: What QDesktopServices was asked to open.
        clicks: How many it took to open modules, press buttons and pick entries. Those inside dialogs do not count.
        module_names: The modules that were found.
        imported_at_startup: The names in sys.modules when start-up had finished.
    """

    def __init__(self, home, module_folders):
        self.home, self.module_folders = Path(home), [Path(folder) for folder in module_folders]
        self.dialogs, self.opened_urls, self._errors = dialogs.shown, dialogs.opened_urls, []
        self.clicks = 0
        _hide_checkout()
        self._app = qSlicerApplication(self.home, dict(os.environ))
        _add_python_slicer(self.home / "bin")
        namespaces.install(self._app)
        self._app._start_modules()
        self._plot = PlotView()
        # Exceptions in slots and in VTK observers end here; Slicer would only print them.
        sys.excepthook = lambda kind, error, trace: self._errors.append(error)
        try:
            self.module_names = [name for folder in module_folders for name in self.load(folder)]
            emit(self._app, "startupCompleted()")
            self.pump()
        except BaseException:
            sys.excepthook = sys.__excepthook__
            raise
        self.imported_at_startup = frozenset(sys.modules)

    def load(self, folder):
        """Load the modules in a folder, and return their names."""
        return self._app.moduleManager()._load(folder)

    def open(self, name):
        """Switch to a module, and return its Widget object."""
        self.clicks += 1
        slicer.util.selectModule(name)
        self.pump()
        return slicer.util.getModuleWidget(name)

    def answer(self, *answers):
        """Script the next dialogs: a bool for a question, a path or a list of paths for a file dialog ("" cancels)."""
        for answer in answers:
            is_list = isinstance(answer, list)
            dialogs.answers.append(
                answer if isinstance(answer, bool) else [*map(str, answer)] if is_list else str(answer)
            )

    def messages(self, kind):
        """The texts of the dialogs of one kind: error, warning, info, question or file."""
        return [dialog.text for dialog in self.dialogs if dialog.kind == kind]

    def click(self, button):
        assert button.enabled, f"{button.name} is disabled"
        assert button.visible, f"{button.name} is hidden"
        section = unwrap(button)
        while section := section.parentWidget():
            assert not getattr(section, "collapsed", False), f"{button.name} is in a collapsed section"
        self.clicks += 1
        button.click()
        self.pump()

    def pick(self, widget, text):
        """Click on a tab, or open a combo box and click on an entry."""
        assert widget.enabled and widget.visible, f"{widget.name} cannot be used"
        is_tabs = widget.className() == "QTabWidget"
        widget.currentIndex = [*map(widget.tabText if is_tabs else widget.itemText, range(widget.count))].index(text)
        self.clicks += 1 if is_tabs else 2
        self.pump()

    def browse(self, path_edit):
        """Press a path's button, which opens a file dialog."""
        self.clicks += 1
        path_edit.browse()
        self.pump()

    def pump(self):
        """Handle pending events, and raise what any slot or observer has raised."""
        self._app.processEvents()
        self._app.sendPostedEvents(None, QEvent.DeferredDelete)
        errors, self._errors[:] = list(self._errors), []
        if errors:
            raise errors[0] if len(errors) == 1 else BaseExceptionGroup("Slots raised", errors)

    def pump_until(self, condition, timeout_s=240):
        """Run the event loop until the condition holds. The default allows for compiling the kernels."""
        deadline = time.monotonic() + timeout_s
        self.pump()
        while not condition():
            assert time.monotonic() < deadline, f"Still waiting after {timeout_s} s. Dialogs: {self.dialogs}"
            time.sleep(0.01)
            self.pump()

    def lay_out(self, name):
        """Give a module's panel a laptop's width, and the height that it then needs. Returns the Qt widget."""
        panel = unwrap(self.open(name).parent)
        for _ in range(3):  # wrapped text knows its height only once it has its width
            panel.resize(WIDTH_PX, max(panel.heightForWidth(WIDTH_PX), panel.minimumSizeHint().height(), HEIGHT_PX))
            self._app.sendPostedEvents(None, QEvent.LayoutRequest)
        return panel

    def render(self, name, path):
        """Save what a laptop shows of a module's panel as a PNG. Paths are shown from the host's home."""
        panel = self.lay_out(name)
        for edit in panel.findChildren(ctkPathLineEdit):
            edit._line.setText(edit.currentPath.replace(str(self.home), "~").replace("slicer.org/", ""))
        assert panel.grab(QRect(0, 0, WIDTH_PX, HEIGHT_PX)).save(str(path)), f"Could not write {path}"

    def pixels(self, view="Red"):
        """What the view "Red", "Green", "Yellow", "3D" or "Plot" shows, as [row, column, (red, green, blue)]."""
        layouts = self._app.layoutManager()
        return self._plot.pixels() if view == "Plot" else (layouts.sliceWidget(view) or layouts._three_d)._pixels()

    def places_ras(self, view="Red"):
        """The place that each of a slice view's pixels shows."""
        return self._app.layoutManager().sliceWidget(view)._ras()

    def reset(self):
        """Close the scene, leave the module, and forget the dialogs. Panels stay, as they do in Slicer."""
        try:
            slicer.mrmlScene.Clear(0)
            slicer.util.selectModule("")
            self._app.layoutManager().setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView)
            self.pump()
            assert not dialogs.answers, f"No dialog asked for {list(dialogs.answers)}"
        finally:
            for record in (self.dialogs, self.opened_urls, dialogs.answers):
                record.clear()

    def quit(self):
        """Do what closing Slicer does: aboutToQuit, then each panel's cleanup. `open` makes a new panel afterwards."""
        slicer.util.selectModule("")
        emit(self._app, "aboutToQuit()")
        self._app.moduleManager()._destroy_panels()
        self.pump()
