"""Messages about bad input, each under the control that caused it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import qt
from slicer.i18n import tr as _

from ..._core.errors import InputError
from .bindings import BoundForm
from .status import TINTS
from .stored_scans import absolute


class Complaints:
    """Shows an InputError's message under the control that caused it.

    Such a control lies in a widget of its own, `<control>Field`, and has a `<control>Caption`.
    """

    def __init__(self, form: BoundForm) -> None:
        self._form, self._ui = form, form.ui
        self.sources: dict[str, Any] = {}
        """Controls by the source that an error gives for them, or by a quoted word in its cause."""
        self.labels: dict[str, Any] = {}

    def culprit(self, error: BaseException) -> str | None:
        """Return the name of the control that caused the error, if it belongs to the present task."""
        suspects = self._suspects(error) if isinstance(error, InputError) else ()
        return next((one.name for one in suspects if hasattr(self._ui, f"{one.name}Field") and in_use(one)), None)

    def pointer(self, control: str | None, message: str) -> str:
        """Return the text for beside the button: where the message is, or the message itself if that is hidden."""
        if control is None or _folded_away(getattr(self._ui, control)):
            return message
        caption = getattr(self._ui, f"{control}Caption").text.rstrip(":")
        return _('See the message under "{caption}".').format(caption=caption)

    def show(self, messages: Mapping[str, str]) -> None:
        for control in messages.keys() - self.labels.keys():
            label = self.labels[control] = qt.QLabel()
            label.wordWrap, label.textFormat, label.styleSheet = True, qt.Qt.PlainText, TINTS["fail"]
            getattr(self._ui, f"{control}Field").layout().addWidget(label)
        for control, label in self.labels.items():
            label.text, label.visible = messages.get(control, ""), control in messages

    def _suspects(self, error: InputError) -> Iterator[Any]:
        """Yield the controls whose node, text or path the error names, the likeliest first."""
        form = self._form
        if error.source in self.sources:
            yield self.sources[error.source]
        for role, selector in form.selectors.items():
            if (node := form.node(role)) and node.GetName() == error.source:
                yield selector
        texts = [
            (one, text.strip()) for name, one in form.settings.items() if isinstance(text := form.setting(name), str)
        ]
        yield from (one.widget for one, text in texts if text and not one.keys and repr(text) in error.cause)
        yield from (widget for word, widget in self.sources.items() if word[0] in "'\"" and word in error.cause)
        paths = [(one, absolute(text)) for one, text in texts if text and one.attribute == "currentPath"]
        for one, path in sorted(paths, key=lambda item: -len(item[1].parts)):
            if absolute(error.source).is_relative_to(path):
                yield one.widget


def in_use(widget: Any) -> bool:
    """Tell whether a widget belongs to the present task, which it does unless it lies on another task's tab."""
    return not any(one.name.endswith("TabContent") and one.isHidden() for one in _ancestors(widget))


def _folded_away(widget: Any) -> bool:
    """Tell whether a widget lies in a collapsed section."""
    return any(one.name.endswith("Section") and one.collapsed for one in _ancestors(widget))


def _ancestors(widget: Any) -> Iterator[Any]:
    """Yield a widget and its parents, up to but without the form's root."""
    while widget.className() != "qMRMLWidget":
        yield widget
        widget = widget.parent()
