"""The user's side of every dialog: what was shown is recorded, and questions take their answers from a script."""

from collections import deque
from typing import NamedTuple

from PySide6.QtWidgets import QMessageBox

from .pythonqt import unwrap, wrap


class Dialog(NamedTuple):
    kind: str  # error, warning, info, question or file
    text: str
    details: str = ""


shown: list[Dialog] = []
answers: deque = deque()
opened_urls: list[str] = []

_KINDS = {QMessageBox.Critical: "error", QMessageBox.Warning: "warning", QMessageBox.Question: "question"}


def _answer(text, kind):
    assert answers, f"No answer was scripted for the dialog {text!r}"
    assert isinstance(answers[0], kind), f"{answers[0]!r} is no answer to the dialog {text!r}"
    return answers.popleft()


def message_box(text, parent=None, **properties):
    """Takes the place of slicer.util.messageBox, where errorDisplay, confirmOkCancelDisplay and their kin end."""
    kind = _KINDS.get(unwrap(properties.get("icon")), "info")
    shown.append(Dialog(kind, str(text), properties.get("detailedText", "")))
    if kind != "question":
        return wrap(QMessageBox.Ok)
    yes, no = (
        QMessageBox.Ok | QMessageBox.Yes | QMessageBox.Retry,
        QMessageBox.Cancel | QMessageBox.No | QMessageBox.Close,
    )
    return properties["standardButtons"] & wrap(yes if _answer(text, bool) else no)


def choose_path(parent=None, caption="", folder="", option=None, /):
    if not isinstance(caption, str) or not isinstance(folder, str):
        raise TypeError("A file dialog's caption and folder are strings")
    shown.append(Dialog("file", caption))
    return _answer(caption, str)


class QFileDialog:
    """PythonQt returns the path alone, not PySide's (path, filter)."""

    getExistingDirectory = getOpenFileName = getSaveFileName = staticmethod(choose_path)

    @staticmethod
    def getOpenFileNames(parent=None, caption="", folder="", name_filter="", /):
        shown.append(Dialog("file", caption))
        return tuple(_answer(caption, list))


class QDesktopServices:
    @staticmethod
    def openUrl(url, /):
        opened_urls.append(url.toString())
        return True
