"""A QUiLoader that knows the stand-ins.

Qt builds the form. The stand-ins' own properties and the form's connections are taken out of it first and applied
after, since PySide cannot give Qt their C++ types.
"""

from xml.etree import ElementTree

from PySide6 import QtUiTools
from PySide6.QtCore import QBuffer, QObject

from . import ctk_widgets, mrml_widgets
from .pythonqt import wrap

_STAND_INS = {kind.__name__: kind for kind in (*ctk_widgets.CLASSES, *mrml_widgets.CLASSES)}


class _Loader(QtUiTools.QUiLoader):
    def __init__(self):
        super().__init__()
        self.made = {}

    def createWidget(self, class_name, parent=None, name=""):
        kind = _STAND_INS.get(class_name)
        widget = self.made[name] = kind(parent) if kind else super().createWidget(class_name, parent, name)
        widget.setObjectName(name)
        return widget


def _value(element, kind):
    text = element.text or ""
    if element.tag in ("set", "enum"):
        value = 0
        for word in text.split("|"):
            value |= getattr(kind, word.split("::")[-1])
        return value
    if element.tag == "stringlist":
        return [item.text for item in element]
    return {"string": str, "number": int, "double": float, "bool": "true".__eq__}[element.tag](text)


def _take_own_properties(form, qt_classes):
    for widget in form.iter("widget"):
        kind = _STAND_INS.get(widget.get("class"))
        if kind is None and widget.get("class") not in (*qt_classes, "Line"):
            raise ValueError(f"The host has no widget class {widget.get('class')}")
        for element in widget.findall("property") if kind else ():
            name = element.get("name")
            if isinstance(getattr(kind, name, None), property):
                widget.remove(element)
                yield widget.get("name"), name, _value(element[0], kind)
            elif kind.staticMetaObject.indexOfProperty(name) < 0 and element.get("stdset") != "0":
                raise AttributeError(f"{kind.__name__} has no property {name!r}")


class QUiLoader(QObject):
    def load(self, file):
        form, loader = ElementTree.fromstring(bytes(file.readAll().data())), _Loader()
        properties = list(_take_own_properties(form, loader.availableWidgets()))
        connections = form.findall("connections/connection")
        for element in form.findall("connections"):
            form.remove(element)
        buffer = QBuffer()
        buffer.setData(ElementTree.tostring(form))
        root = loader.load(buffer)
        for widget, name, value in properties:
            setattr(loader.made[widget], name, value)
        for connection in connections:
            sender, signal, receiver, slot = map(connection.findtext, ("sender", "signal", "receiver", "slot"))
            method = getattr(wrap(loader.made[receiver]), slot.partition("(")[0])
            wrap(loader.made[sender]).connect(signal, (lambda m: lambda: m())(method) if "()" in slot else method)
        return root
