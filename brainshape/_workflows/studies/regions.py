"""The sums of labels that studies report beside the labels themselves."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from ..._core.image import Label
from ..._methods.fusion.labels import left_to_right

_LEFT = re.compile(r"(?<![a-z])(left|lh|l)(?![a-z])[\s_.-]*", re.IGNORECASE)
_DOUBTFUL_SHARE = 0.05


def sums_of(names: Mapping[int, Label]) -> dict[str, list[int]]:
    """By name: all the labels, and each pair whose names tell left from right."""
    sums = {"Whole brain (all labels)": list(names)} if len(names) > 1 else {}
    for left, right in left_to_right(names).items():
        name = _LEFT.sub("", names[left].name, 1).replace("()", "").strip(" _.,-")
        sums[f"{name}, left and right" if name else "Left and right"] = [left, right]
    return sums


def is_doubtful(doubtful: np.ndarray, sizes_mm3: np.ndarray) -> np.ndarray:
    """Whether more than a small part of a sum is doubtful, from which of its [..., label] are, and their sizes."""
    return doubtful @ sizes_mm3 > _DOUBTFUL_SHARE * sizes_mm3.sum()
