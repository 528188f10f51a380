"""The sums of labels that studies report beside the labels themselves."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ..._core.image import Label
from ..._core.remarks import Remark
from ..._core.results import Table
from ..._methods.fusion.labels import left_to_right, twins_of
from ..._methods.fusion.map_values import MapValues
from ..._methods.fusion.volumes import LabelVolume

S = TypeVar("S", bound=Any)

_LEFT = re.compile(r"(?<![a-z])(left|lh|l)(?![a-z])[\s_.-]*", re.IGNORECASE)
_FLUID = re.compile(r"(?<![a-z])(ventricles?|vent|csf|fluid)(?![a-z])", re.IGNORECASE)
_A_BRAIN = 3  # labels
_DOUBTFUL_SHARE = 0.05
HEADLINE = "Brain without ventricles"
"""Ventricles grow as the brain shrinks, so a sum with them hides atrophy."""


@dataclass(frozen=True)
class SumVolume:
    """Several labels together, described as one label is. It is `doubtful` if over a twentieth of it is."""

    name: str
    labels: tuple[int, ...]
    volume_mm3: float
    doubtful: bool
    maps: Mapping[str, MapValues] = field(default_factory=dict, hash=False)
    percentile: float | None = None


def covers_brain(remarks: Iterable[Remark]) -> bool:
    """Whether the labels of a result with these remarks may be called a whole brain."""
    return all(remark.code != "part_of_brain" for remark in remarks)


def without_side(name: str) -> str:
    """A left label's name without that word."""
    return _LEFT.sub("", name, 1).replace("()", "").strip(" _.,-")


def sums_of(names: Mapping[int, Label], whole_brain: bool) -> dict[str, list[int]]:
    """By name: all the labels, those that are no fluid, each group, and each pair whose names tell left from right."""
    sums = {"Whole brain (all labels)" if whole_brain else "All labels": list(names)} if len(names) > 1 else {}
    solid = [value for value, label in names.items() if not any(map(_FLUID.search, (label.name, *label.groups)))]
    if _A_BRAIN <= len(solid) < len(names):
        sums[HEADLINE if whole_brain else "All labels but fluid"] = solid
    spelt: dict[str, str] = {}
    for value, label in names.items():
        for group in label.groups:
            sums.setdefault(spelt.setdefault(group.casefold(), group), []).append(value)
    for left, right in left_to_right(names).items():
        name = without_side(names[left].name)
        sums[f"{name}, left and right" if name else "Left and right"] = [left, right]
    return sums


def with_absent_twins(volumes: Sequence[LabelVolume], table: Mapping[int, Label]) -> dict[int, LabelVolume]:
    """The rows by label, and an empty one for each missing twin. Without it, a lost side would hide both."""
    rows = {row.label: row for row in volumes}
    twins = [twin for label, twin in twins_of(table).items() if label in rows]
    return dict(sorted(({n: LabelVolume(n, table[n].name, 0.0, 0.0, False) for n in twins} | rows).items()))


def sum_volumes(volumes: Sequence[LabelVolume], table: Mapping[int, Label], whole_brain: bool) -> Table[SumVolume]:
    by_label, rows = with_absent_twins(volumes, table), []
    names = {label: table.get(label, Label(row.name)) for label, row in by_label.items()}
    for name, labels in sums_of(names, whole_brain).items():
        doubtful, mm3 = np.array([(by_label[n].doubtful, by_label[n].volume_mm3) for n in labels]).T
        rows.append(SumVolume(name, tuple(labels), float(mm3.sum()), bool(is_doubtful(doubtful, mm3))))
    return Table(rows, SumVolume)


def headline(sums: Sequence[S]) -> Sequence[S]:
    """The one sum that stands for the brain, if there is any."""
    return [one for one in sums if one.name == HEADLINE] or sums[:1]


def is_doubtful(doubtful: np.ndarray, sizes_mm3: np.ndarray) -> np.ndarray:
    """Whether more than a small part of a sum is doubtful, from which of its [..., label] are, and their sizes."""
    return doubtful @ sizes_mm3 > _DOUBTFUL_SHARE * sizes_mm3.sum()
