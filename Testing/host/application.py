"""slicer.app and the main window."""

import platform
import sys

from PySide6.QtCore import QObject, QProcessEnvironment, QSettings
from PySide6.QtWidgets import QApplication, QMainWindow

from . import mrml
from .modules import qSlicerModuleManager
from .pythonqt import Stored
from .views import qSlicerLayoutManager


def _constant(value):
    return property(lambda self: value)


class qSlicerCommandOptions(QObject):
    noMainWindow = _constant(False)
    testingEnabled = _constant(False)


class qSlicerModuleSelectorToolBar(QObject):
    def __init__(self, manager):
        super().__init__()
        self._manager, self._selected = manager, ""

    @property
    def selectedModule(self):
        return self._selected

    def selectModule(self, name):
        if name and not self._manager.module(name):
            raise LookupError(f"The host has no module {name!r}")
        if name != self._selected:
            self._set_entered(False)
            self._selected = name
            self._set_entered(True)

    def _set_entered(self, entered):
        if self._selected and (panel := self._manager.module(self._selected).widgetRepresentation()):
            panel._set_entered(entered)


class qSlicerMainWindow(QMainWindow):
    def __init__(self, manager):
        super().__init__(objectName="qSlicerMainWindow")
        self._selector = qSlicerModuleSelectorToolBar(manager)

    def moduleSelector(self):
        return self._selector


class qSlicerApplication(QApplication):
    _signals = ("startupCompleted()",)
    majorVersion, minorVersion, revision = _constant(5), _constant(12), _constant("34645")
    os = _constant({"darwin": "macosx", "win32": "win"}.get(sys.platform, "linux"))
    arch = _constant({"x86_64": "amd64"}.get(platform.machine(), platform.machine()))
    temporaryPath, cachePath = Stored(""), Stored("")

    def __init__(self, home, startup_environment):
        super().__init__(["Slicer", "-platform", "offscreen", "-style", "fusion"])
        self.setOrganizationName("slicer.org")
        self.setApplicationName("Slicer")
        self.setApplicationVersion("5.12.4")
        QSettings.setDefaultFormat(QSettings.IniFormat)
        QSettings.setPath(QSettings.IniFormat, QSettings.UserScope, str(home))
        self._home, self._startup_environment, self._settings = home, startup_environment, QSettings()
        self._revision_settings = QSettings(
            str(home / "slicer.org" / f"Slicer-{self.revision}.ini"), QSettings.IniFormat
        )
        for name in ("temporary", "cache"):
            (home / name).mkdir()
            setattr(self, f"{name}Path", str(home / name))
        self._scene, self._logic, self._logics = mrml.make_scene(self.temporaryPath, self.cachePath)

    def _start_modules(self):
        self._io, self._options = mrml.qSlicerCoreIOManager(self._scene, self._logics), qSlicerCommandOptions()
        self._manager = qSlicerModuleManager(self._logics)
        self._layouts = qSlicerLayoutManager(self._logic)
        self._window = qSlicerMainWindow(self._manager)

    @property
    def slicerHome(self):
        return str(self._home)

    @property
    def defaultScenePath(self):
        return str(self._home / "Documents")

    @property
    def extensionsInstallPath(self):
        return str(self._home / "slicer.org" / f"Extensions-{self.revision}")

    @property
    def slicerUserSettingsFilePath(self):
        return self._settings.fileName()

    @property
    def slicerRevisionUserSettingsFilePath(self):
        return self._revision_settings.fileName()

    def userSettings(self):
        return self._settings

    def revisionUserSettings(self):
        return self._revision_settings

    def startupEnvironment(self):
        environment = QProcessEnvironment()
        for name, value in self._startup_environment.items():
            environment.insert(name, value)
        return environment

    def mrmlScene(self):
        return self._scene

    def applicationLogic(self):
        return self._logic

    def coreIOManager(self):
        return self._io

    def moduleManager(self):
        return self._manager

    def commandOptions(self):
        return self._options

    def testingEnabled(self):
        return False  # or slicer.util would skip the dialogs that the tests look for

    def layoutManager(self):
        return self._layouts
