"""A job's progress, its Cancel button and its last words, shown beside the button that started it."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import qt
from slicer.i18n import tr as _

_LEAST_SECONDS, _LEAST_FRACTION = 5.0, 0.1  # before which no guess of the time left is worth showing

# Both colors are given, so that they read in a dark theme too.
TINTS = {
    qc: f"color: black; background-color: {color}; padding: 3px"
    for qc, color in {"pass": "#d5efd5", "check": "#ffe9a8", "fail": "#ffd6d2"}.items()
}


class Status:
    """A progress bar, a Cancel button and a line of text, which move together.

    Their places are the form's empty widgets whose names end in Status. The form's root must have one.
    """

    def __init__(self, ui: Any, cancel: Callable[[], None]) -> None:
        self._places = {widget.parent().name: widget for name, widget in vars(ui).items() if name.endswith("Status")}
        self.progressBar, self.cancelButton, self.label = qt.QProgressBar(), qt.QPushButton(_("Cancel")), qt.QLabel()
        self.cancelButton.toolTip = _("Stop the job. Finished registrations are kept for the next time.")
        self.cancelButton.connect("clicked()", cancel)
        self.label.wordWrap, self.label.textFormat = True, qt.Qt.PlainText
        self._box, row = qt.QWidget(), qt.QHBoxLayout()
        column = qt.QVBoxLayout(self._box)
        column.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.progressBar)
        row.addWidget(self.cancelButton)
        column.addLayout(row)
        column.addWidget(self.label)
        self._began = 0.0
        self.label.visible = False
        self.setBusy(False)

    def moveBeside(self, widget: Any) -> None:
        """Move to the place in the innermost section around this widget that has one."""
        while widget.name not in self._places:
            widget = widget.parent()
        self._places[widget.name].layout().addWidget(self._box)
        for name, place in self._places.items():
            place.visible = name == widget.name

    def setBusy(self, busy: bool) -> None:
        self._began = time.monotonic()
        self.progressBar.visible = self.cancelButton.visible = busy

    def showProgress(self, fraction: float) -> None:
        self.progressBar.value = round(100 * fraction)
        self.progressBar.format = ", ".join(filter(None, ("%p%", time_left(fraction, time.monotonic() - self._began))))

    def showText(self, text: str, failed: bool = False) -> None:
        self.label.text, self.label.visible, self.label.styleSheet = text, bool(text), TINTS["fail"] * failed


def show_verdict(label: Any, qc: str | None, text: str) -> None:
    """Show the text in a QLabel in the verdict's color, or hide the label if there is no verdict."""
    label.text, label.visible, label.styleSheet = text, qc in TINTS, TINTS.get(qc or "", "")


def time_left(fraction: float, seconds: float) -> str:
    if seconds < _LEAST_SECONDS or fraction < _LEAST_FRACTION:
        return ""
    left = seconds * (1 - fraction) / fraction
    if left > 90:
        return _("about {count} min left").format(count=round(left / 60))
    return _("about {count} s left").format(count=5 * max(round(left / 5), 1))
