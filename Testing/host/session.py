"""One running Slicer, and what a test does to it in the user's place."""

import os
import runpy
import shlex
import sys
import time
from pathlib import Path

import slicer
from PySide6.QtCore import QEvent

from . import dialogs, namespaces
from .application import qSlicerApplication
from .pythonqt import emit, unwrap

ROOT = Path(__file__).resolve().parents[2]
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
        module_names: The modules that were found.
        imported_at_startup: The names in sys.modules when start-up had finished.
    """

    def __init__(self, home, module_folders):
        self.home, self.module_folders = Path(home), [Path(folder) for folder in module_folders]
        self.dialogs, self.opened_urls, self._errors = dialogs.shown, dialogs.opened_urls, []
        _hide_checkout()
        self._app = qSlicerApplication(self.home, dict(os.environ))
        _add_python_slicer(self.home / "bin")
        namespaces.install(self._app)
        self._app._start_modules()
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
        button.click()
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

    def render(self, name, path, width_px=480, height_px=None):
        """Save a module's panel as a PNG."""
        panel = unwrap(self.open(name).parent)
        for _ in range(2):  # wrapped text knows its height only once it has its width
            needed_px = max(panel.heightForWidth(width_px), panel.sizeHint().height())
            panel.resize(width_px, height_px or needed_px)
            self.pump()
        assert panel.grab().save(str(path)), f"Could not write {path}"

    def reset(self):
        """Close the scene, leave the module, and forget the dialogs. Panels stay, as they do in Slicer."""
        try:
            slicer.mrmlScene.Clear(0)
            slicer.util.selectModule("")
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
