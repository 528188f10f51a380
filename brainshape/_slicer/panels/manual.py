"""The manual that is installed with the extension, in a window of its own. It needs no network."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any

import qt
from slicer.i18n import tr as _

_DOCS = Path(__file__).parents[3] / "docs"


def show_manual(heading: str) -> Any:
    """Open the tutorial at one of its headings, and return its window. Its links lead to the other pages."""
    window = _window()
    window.source = qt.QUrl.fromLocalFile(str(_DOCS / "tutorials" / "slicer.md"))
    window.show()
    window.activateWindow()
    window.moveCursor(qt.QTextCursor.End)  # searching backward brings the heading to the top
    window.find(heading, qt.QTextDocument.FindBackward)
    return window


@functools.cache
def _window() -> Any:
    window = qt.QTextBrowser()
    window.windowTitle, window.openExternalLinks = _("BrainShape manual (Alt+Left goes back)"), True
    window.resize(900, 800)
    return window
