"""What quality control said of a result. It is kept on the result's node, and so in a saved scene."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from .geometry import Node

_QUALITY = "BrainShape.Quality"


class Quality(NamedTuple):
    qc: str | None = None
    expected_dice: float | None = None
    intracranial_ml: float | None = None
    contrast: str | None = None


def set_quality(node: Node, result: Mapping[str, Any]) -> Node:
    node.SetAttribute(_QUALITY, json.dumps([result.get(name) for name in Quality._fields]))
    return node


def quality_of(node: Node | None) -> Quality:
    return Quality(*json.loads((node and node.GetAttribute(_QUALITY)) or "[]"))
