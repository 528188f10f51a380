"""Finding and loading modules, and the C++ objects that stand for them."""

import importlib.util
import sys
from pathlib import Path
from types import SimpleNamespace

import slicer
from PySide6.QtCore import QObject
from PySide6.QtGui import QIcon
from PySide6.QtWidgets import QVBoxLayout

from .mrml_widgets import qMRMLSegmentEditorWidget, qMRMLWidget
from .pythonqt import Stored, emit, wrap


class qSlicerAbstractCoreModule(QObject):
    def __init__(self, name, logic=None):
        super().__init__()
        self._name, self._logic, self._panel = name, logic, None

    @property
    def name(self):
        return self._name

    def logic(self):
        return self._logic

    def widgetRepresentation(self):
        return self._panel


class qSlicerScriptedLoadableModuleWidget(qMRMLWidget):
    def __init__(self):
        super().__init__()
        self._python, self._entered = None, False
        self.setLayout(QVBoxLayout())
        self.setMRMLScene(slicer.mrmlScene)

    @property
    def isEntered(self):
        return self._entered

    def self(self):
        return self._python

    def _set_entered(self, entered):
        self._entered = entered
        self.setVisible(entered)
        if method := getattr(self._python, "enter" if entered else "exit", None):
            method()


class qSlicerScriptedLoadableModule(qSlicerAbstractCoreModule):
    title, helpText, acknowledgementText = Stored(""), Stored(""), Stored("")
    categories, contributors, dependencies = Stored([]), Stored([]), Stored([])
    hidden, icon = Stored(False), Stored(QIcon())

    def __init__(self, path):
        super().__init__(path.stem)
        self._path = path

    @property
    def path(self):
        return str(self._path)

    def widgetRepresentation(self):
        kind = getattr(sys.modules[self.name], f"{self.name}Widget", None)
        if self._panel is None and kind:
            self._panel = qSlicerScriptedLoadableModuleWidget()
            self._panel._python = kind(wrap(self._panel))
            setattr(slicer.modules, kind.__name__, self._panel._python)
            self._panel._python.setup()
        return self._panel


class qSlicerModuleManager(QObject):
    _signals = ("moduleAboutToBeUnloaded(QString)",)

    def __init__(self, logics):
        super().__init__()
        self._modules = {}
        for name in ("Data", "SampleData", "SegmentEditor", *logics):
            self._add(qSlicerAbstractCoreModule(name, logics.get(name)))
        editor = self._modules["SegmentEditor"]._panel = qSlicerScriptedLoadableModuleWidget()
        editor._python = slicer.modules.SegmentEditorWidget = SimpleNamespace(editor=wrap(qMRMLSegmentEditorWidget()))

    def module(self, name):
        return self._modules.get(name)

    def modulesNames(self):
        return list(self._modules)

    def _add(self, module):
        self._modules[module.name] = module
        setattr(slicer.modules, module.name.lower(), wrap(module))

    def _load(self, folder):
        """Load every X.py directly in the folder, which must define class X. Returns the names."""
        paths = [path for path in sorted(Path(folder).glob("*.py")) if not path.read_bytes().startswith(b"#!")]
        sys.path.append(str(folder))
        for path in paths:
            spec = importlib.util.spec_from_file_location(path.stem, path)
            source = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(source)
            module = qSlicerScriptedLoadableModule(path)
            setattr(slicer.modules, f"{path.stem}Instance", getattr(source, path.stem)(wrap(module)))
            self._add(module)  # only now: a module's constructor does not find itself in slicer.modules
        for path in paths:
            if missing := set(self._modules[path.stem].dependencies) - set(self._modules):
                raise LookupError(f"{path.stem} depends on modules that the host lacks: {sorted(missing)}")
        return [path.stem for path in paths]

    def _destroy_panels(self):
        for module in self._modules.values():
            if isinstance(module, qSlicerScriptedLoadableModule) and module._panel:
                emit(self, "moduleAboutToBeUnloaded(QString)", module.name)
                delattr(slicer.modules, f"{module.name}Widget")
                module._panel.deleteLater()
                module._panel = None
