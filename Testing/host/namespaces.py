"""Puts `qt`, `ctk`, `SampleData` and the application's part of `slicer` where imports find them."""

import importlib
import sys
from types import ModuleType

import slicer
from PySide6 import QtCore, QtGui, QtWidgets

from . import ctk_widgets, dialogs, modules, mrml_widgets, sample_data
from .pythonqt import wrap, wrapper_class
from .ui_loader import QUiLoader

# Only classes that Qt 5.15 has too.
_QT_CLASSES = {
    QtCore: "Qt QByteArray QDateTime QDir QEventLoop QFile QFileInfo QItemSelectionModel QLocale QObject QPoint "
    "QSettings QSize QStandardPaths QTimer QUrl",
    QtGui: "QAction QBrush QColor QCursor QFont QIcon QImage QPalette QPixmap QTextCursor QTextDocument",
    QtWidgets: "QAbstractButton QAbstractItemView QApplication QButtonGroup QCheckBox QComboBox QDoubleSpinBox "
    "QFormLayout QFrame QGridLayout QGroupBox QHBoxLayout QHeaderView QLabel QLineEdit QListWidget QListWidgetItem "
    "QMenu QPlainTextEdit QProgressBar QPushButton QRadioButton QSizePolicy QSlider QSpinBox QStyle QTableView "
    "QTableWidget QTableWidgetItem QTableWidgetSelectionRange QTabWidget QTextBrowser QTextEdit QToolButton "
    "QVBoxLayout QWidget",
}


def _offer(name, **members):
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(members)
    return module


def _wrapped(*kinds):
    return {kind.__name__: wrapper_class(kind) for kind in kinds}


def install(application):
    kinds = [getattr(home, name) for home, names in _QT_CLASSES.items() for name in names.split()]
    box = QtWidgets.QMessageBox  # its constants only: a real one would wait for ever
    constants = {name: wrap(value) for name, value in (box.Icon.__members__ | box.StandardButton.__members__).items()}
    _offer(
        "qt",
        **_wrapped(*kinds, QUiLoader),
        QMessageBox=type("QMessageBox", (), constants),
        QFileDialog=dialogs.QFileDialog,
        QDesktopServices=dialogs.QDesktopServices,
    )
    _offer("ctk", **_wrapped(*ctk_widgets.CLASSES))
    _offer("SampleData", SampleDataLogic=sample_data.SampleDataLogic, downloadSample=sample_data.downloadSample)
    scripted_kinds = (modules.qSlicerScriptedLoadableModule, modules.qSlicerScriptedLoadableModuleWidget)
    vars(slicer).update(
        _wrapped(*mrml_widgets.CLASSES, *scripted_kinds),
        app=wrap(application),
        mrmlScene=application.mrmlScene(),
        modules=_offer("slicer.modules", sampleDataSources={}),
        i18n=_offer("slicer.i18n", tr=lambda text: text, translate=lambda context, text: text),
        selfTests={},
    )
    slicer.util.messageBox = dialogs.message_box
    scripted = importlib.import_module(".scripted", __package__)  # it imports qt
    slicer.ScriptedLoadableModule = sys.modules["slicer.ScriptedLoadableModule"] = scripted
