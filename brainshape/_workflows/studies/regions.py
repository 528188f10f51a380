"""The sums of labels that studies report beside the labels themselves."""

from __future__ import annotations

import re
from collections.abc import Mapping

from ..._core.image import Label
from ..._methods.fusion.labels import left_to_right

_LEFT = re.compile(r"(?<![a-z])(left|lh|l)(?![a-z])[\s_.-]*", re.IGNORECASE)


def sums_of(names: Mapping[int, Label]) -> dict[str, list[int]]:
    """By name: all the labels, and each pair whose names tell left from right."""
    sums = {"Whole brain (all labels)": list(names)} if len(names) > 1 else {}
    for left, right in left_to_right(names).items():
        name = _LEFT.sub("", names[left].name, 1).replace("()", "").strip(" _.,-")
        sums[f"{name}, left and right" if name else "Left and right"] = [left, right]
    return sums
