"""Putting a job's result into a node that the user chose."""

from __future__ import annotations

import re
from collections.abc import Collection

import slicer
from slicer.i18n import tr as _

from ..._core.errors import InputError
from .geometry import Node, lies_under
from .parts import discard, fingerprint, is_edited, mark_unedited, own, parts_of, roles_of

_NAMED = "BrainShape.NamedAs"  # a name that the user has not chosen


class Output:
    """The node that the user chose for a job's result, or None for a new one.

    Make it before the work, so that an unfit node is refused early. The node is untouched until `deliver`.
    """

    def __init__(self, into: Node | None, class_name: str, *inputs: Node | None) -> None:
        self._into, self._inputs = into, [node for node in inputs if node is not None]
        if into is not None:
            check_output(into, class_name, self._inputs)
        self._state = into and fingerprint(into)

    def deliver(self, node: Node, **parts: Node | None) -> Node:
        """Move the new `node`'s content and `parts` into the chosen node, and return that.

        If none was chosen, or the user edited it during the job, the new node is returned with those parts.
        """
        into = self._into
        if into is None or fingerprint(into) != self._state:
            node.SetAttribute(_NAMED, node.GetName())
            return mark_unedited(own(node, **parts))
        name = into.GetName()
        if name == into.GetAttribute(_NAMED) and not re.fullmatch(rf"{re.escape(name)}_\d+", node.GetName()):
            name = node.GetName()  # it answers another question now
        node.SetAttribute(_NAMED, name if into.GetName() == into.GetAttribute(_NAMED) else "")
        earlier, parts = parts_of(into), parts_of(node) | parts
        own(into, **dict.fromkeys(earlier))
        own(node, **dict.fromkeys(parts))
        with slicer.util.NodeModify(into):
            into.CopyContent(node)
            for role in {*roles_of(node), *roles_of(into)} - {"display", "storage", "transform"}:
                into.SetNodeReferenceID(role, node.GetNodeReferenceID(role))
        if into.IsA("vtkMRMLTransformableNode") and not into.IsA("vtkMRMLTransformNode"):
            into.SetAndObserveTransformNodeID(node.GetTransformNodeID())
            into.CreateDefaultDisplayNodes()
        discard(node)
        into.SetName(name)
        for role, old in earlier.items():
            if not is_edited(old):
                discard(old, self._inputs)
            if (new := parts.get(role)) and not old.GetScene() and new.GetName().startswith(f"{old.GetName()}_"):
                new.SetName(old.GetName())  # it gained a number only because the old one was still there
        return mark_unedited(own(into, **parts))


def check_output(into: Node, class_name: str, inputs: Collection[Node]) -> None:
    """Refuse an output node of the wrong class, or one whose replacement would change an input."""
    remedy = _("Choose another output, or create a new one")
    if not isinstance(into, getattr(slicer, class_name)):
        raise InputError(_("the output"), _("it is not a {kind}").format(kind=class_name), remedy)
    if into in inputs:
        raise InputError(into.GetName(), _("it is an input too, and would be replaced"), remedy)
    for node in inputs:
        if lies_under(node, into):
            cause = _("{name} lies under it, so replacing it would move that input")
            raise InputError(into.GetName(), cause.format(name=node.GetName()), remedy)
