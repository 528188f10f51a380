"""Stand-ins for CTK's widgets."""

from PySide6.QtCore import QRect, Qt
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QDoubleSpinBox, QHBoxLayout, QLineEdit, QSlider, QToolButton, QWidget

from . import dialogs
from .pythonqt import Stored, emit

_HEADER_PX = 24
_UNLIMITED_PX = 2**24 - 1


def row_of(owner, *parts):
    layout = QHBoxLayout(owner)
    layout.setContentsMargins(0, 0, 0, 0)
    for part in parts:
        layout.addWidget(part)


class ctkCollapsibleButton(QWidget):
    _signals = ("contentsCollapsed(bool)",)
    text = Stored("", "update")
    collapsed = Stored(False, "_fold")
    collapsedHeight = Stored(10)
    flat = Stored(False)

    def __init__(self, parent=None):
        super().__init__(parent)
        self.setContentsMargins(0, _HEADER_PX, 0, 0)

    def _fold(self):
        self.setMinimumHeight(_HEADER_PX if self.collapsed else 0)
        self.setMaximumHeight(_HEADER_PX if self.collapsed else _UNLIMITED_PX)
        emit(self, "contentsCollapsed(bool)", self.collapsed)

    def paintEvent(self, event):
        header = QRect(0, 0, self.width(), _HEADER_PX)
        with QPainter(self) as painter:
            painter.fillRect(header, self.palette().window().color().darker(112))
            arrow = (
                "\N{BLACK RIGHT-POINTING SMALL TRIANGLE}"
                if self.collapsed
                else "\N{BLACK DOWN-POINTING SMALL TRIANGLE}"
            )
            painter.drawText(header, Qt.AlignVCenter | Qt.TextShowMnemonic, f"  {arrow}  {self.text}")


class ctkPathLineEdit(QWidget):
    _signals = ("currentPathChanged(QString)", "validInputChanged(bool)")
    Dirs, Files, Drives, NoSymLinks, AllEntries = 0x1, 0x2, 0x4, 0x8, 0x7
    Readable, Writable, Executable, Hidden, AllDirs = 0x10, 0x20, 0x40, 0x100, 0x400
    NoDotAndDotDot, NoDot, NoDotDot, ShowDirsOnly = 0x1000, 0x2000, 0x4000, 0x1
    AdjustToContents, AdjustToContentsOnFirstShow, AdjustToMinimumContentsLength = range(3)

    currentPath = Stored("", "_path_changed")
    label = Stored("")
    filters = Stored(AllEntries)
    options = Stored(0)
    nameFilters = Stored([])
    settingKey = Stored("")
    showBrowseButton = Stored(True, "_show_button")
    showHistoryButton = Stored(True)
    sizeAdjustPolicy = Stored(AdjustToContentsOnFirstShow)
    minimumContentsLength = Stored(0)

    def __init__(self, parent=None):
        super().__init__(parent)
        self._line, self._button, self._valid = QLineEdit(), QToolButton(text="..."), False
        row_of(self, self._line, self._button)

    def setCurrentPath(self, path):
        self.currentPath = path

    def browse(self):
        self.currentPath = dialogs.choose_path(self, self.label) or self.currentPath

    def addCurrentPathToHistory(self):
        """The history only fills a drop-down list, which the stand-in lacks."""

    def _show_button(self):
        self._button.setVisible(self.showBrowseButton)

    def _path_changed(self):
        self._line.setText(self.currentPath)
        if self.currentPath:  # CTK announces only a path that is valid
            emit(self, "currentPathChanged(QString)", self.currentPath)
        if self._valid != bool(self.currentPath):
            self._valid = not self._valid
            emit(self, "validInputChanged(bool)", self._valid)


def _of_spin_box(name):
    setter = f"set{name[0].upper()}{name[1:]}"
    return property(lambda self: getattr(self._box, name)(), lambda self, value: getattr(self._box, setter)(value))


class ctkSliderWidget(QWidget):
    _signals = ("valueChanged(double)", "valueIsChanging(double)")
    value, minimum, maximum, singleStep = map(_of_spin_box, ("value", "minimum", "maximum", "singleStep"))
    decimals, prefix, suffix = map(_of_spin_box, ("decimals", "prefix", "suffix"))
    pageStep = Stored(10.0)
    tracking = Stored(True)

    def __init__(self, parent=None):
        super().__init__(parent)
        self._slider, self._box = QSlider(Qt.Horizontal, maximum=100), QDoubleSpinBox(maximum=99)
        row_of(self, self._slider, self._box)
        self._box.valueChanged.connect(self._moved)

    def setValue(self, value):
        self.value = value

    def setDecimals(self, decimals):
        self.decimals = decimals

    def reset(self):
        self.value = 0

    def _moved(self, value):
        self._slider.setValue(round(100 * (value - self.minimum) / (self.maximum - self.minimum or 1)))
        emit(self, "valueChanged(double)", value)


CLASSES = (ctkCollapsibleButton, ctkPathLineEdit, ctkSliderWidget)
