"""A scan's structures as a reader looks for them: left beside right, and the best known first."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from ..._core.image import Label
from ..._methods.fusion.labels import left_to_right
from ..._methods.fusion.volumes import LabelVolume
from ..derived.sums import SumVolume, with_absent_twins, without_side
from ..pipeline.result import Segmentation

_MOST_MAIN = 12
_MAIN = (
    r"hippocampus",
    r"amygdala",
    r"thalamus",
    r"caudate",
    r"putamen",
    r"pallid",
    r"accumbens",
    r"^lateral.ventricle",
    r"inf\w*.lat\w*.vent",
    r"(3rd|third).ventricle",
    r"brain.?stem",
)


class Structure(NamedTuple):
    """A label, a pair or a sum as a `whole`, and its labels on the `left` and on the `right`, if it has both."""

    name: str
    whole: LabelVolume | SumVolume
    left: tuple[LabelVolume, ...] = ()
    right: tuple[LabelVolume, ...] = ()

    @property
    def labels(self) -> tuple[int, ...]:
        return self.whole.labels if isinstance(self.whole, SumVolume) else (self.whole.label,)


class Structures:
    """The `sums` of a result's groups, and each of its labels in one of its `anatomical` structures."""

    def __init__(self, result: Segmentation) -> None:
        rows = with_absent_twins(result.volumes, result.labels.table)
        self.names: Mapping[int, Label] = {n: result.labels.table.get(n, Label(row.name)) for n, row in rows.items()}
        rights = left_to_right(self.names)
        pairs: dict[tuple[int, ...], SumVolume] = {
            one.labels: one
            for one in result.sums
            if len(one.labels) == 2 and rights.get(one.labels[0]) == one.labels[1]
        }
        self.anatomical = [
            Structure(without_side(rows[left].name) or "Left and right", pair, (rows[left],), (rows[right],))
            for (left, right), pair in pairs.items()
        ]
        paired = {label for pair in pairs for label in pair}
        self.anatomical += [Structure(row.name, row) for label, row in rows.items() if label not in paired]
        self.anatomical.sort(key=lambda one: one.name.casefold())
        self.sums = []
        for one in (one for one in result.sums if one is not pairs.get(one.labels)):
            lefts = [label for label in one.labels if rights.get(label) in one.labels]
            sides = tuple(rows[n] for n in lefts), tuple(rows[rights[n]] for n in lefts)
            self.sums.append(Structure(one.name[:1].upper() + one.name[1:], one, *sides))

    @property
    def main(self) -> list[Structure]:
        """All of a few structures. Of many, those that studies mostly report, or else the largest."""
        if len(self.anatomical) <= _MOST_MAIN:
            return self.anatomical
        known = {one.name: one for name in _MAIN for one in self.anatomical if re.search(name, one.name, re.IGNORECASE)}
        return (list(known.values()) or sorted(self.anatomical, key=lambda one: -one.whole.volume_mm3))[:_MOST_MAIN]

    def grouped(self) -> dict[str, list[Structure]]:
        """Each structure under the last of its label's groups, which is the narrowest as tables are written."""
        groups: dict[str, list[Structure]] = {}
        for one in self.anatomical:
            own = self.names[one.labels[0]].groups
            groups.setdefault(own[-1].capitalize() if own else "", []).append(one)
        others = groups.pop("", [])
        return dict(sorted(groups.items())) | {"Others" if groups else "": others}
