"""The tables of volumes in a scan's report."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from ..._methods.fusion.volumes import LabelVolume
from ..derived.sums import SumVolume
from ..pipeline.doubts import reasons_of
from ..pipeline.result import Segmentation
from ..reports import page
from .structures import Structure, Structures

_SMALL_ANATOMY_MM3 = 1000  # for its largest label, as in a mouse
USUAL = (5, 95)
"""The percentiles between which a volume is not pointed out."""


class VolumeTables:
    """The first page's `summary` and the `long` table, in one unit, with the columns that this result can fill."""

    def __init__(self, result: Segmentation, structures: Structures) -> None:
        self._result, self._structures, self._doubts = result, structures, reasons_of(result.remarks)
        small = max(row.volume_mm3 for row in result.volumes) < _SMALL_ANATOMY_MM3
        self._unit, self._unit_mm3 = ("mm³", 1) if small else ("mL", 1000)
        self._has_sides = any(one.left for one in structures.anatomical)
        self._has_norms = any(row.percentile is not None for row in result.volumes)

    def summary(self) -> page.Html:
        groups = {"Tissues and lobes": self._structures.sums, "Main structures": self._structures.main}
        notes = ["Asymmetry is left less right, over their mean."] * self._has_sides
        if any(one.left and len(one.left + one.right) < len(one.labels) for one in self._structures.sums):
            notes.append("A sum also holds any labels that have no side.")
        if self._result.intracranial_ml:
            notes.append("ICV is the intracranial volume.")
        if self._has_norms:
            notes.append(f"Percentiles under {USUAL[0]} or over {USUAL[1]} are marked; by chance, a tenth of them are.")
        if not any(label.groups for label in self._structures.names.values()):
            groups["Sums"] = groups.pop("Tissues and lobes")
            groups["Main structures"] = groups.pop("Main structures")
        return page.join(self._table(groups, with_confidence=False), page.paragraph(" ".join(notes)))

    def long(self) -> page.Html:
        note = page.paragraph("Click a heading to sort by it. The confidence is the mean over a structure's voxels.")
        return page.join(note, self._table(self._structures.grouped(), with_confidence=True))

    def _table(self, groups: Mapping[str, Sequence[Structure]], with_confidence: bool) -> page.Html:
        headings = ["Structure", f"Volume ({self._unit})", *["Share of ICV (%)"] * bool(self._result.intracranial_ml)]
        headings += ["Percentile"] * self._has_norms
        headings += [f"Left ({self._unit})", f"Right ({self._unit})", "Asymmetry (%)"] * self._has_sides
        headings += ["Percentile, left", "Percentile, right"] * (self._has_sides and self._has_norms)
        headings += ["Confidence", "Label values"] * with_confidence
        rows = {title: [self._row(one, with_confidence) for one in own] for title, own in groups.items()}
        return page.grouped_table(headings, rows, numeric=range(1, len(headings)))

    def _row(self, one: Structure, with_confidence: bool) -> page.Row:
        sides, mm3 = (one.left, one.right), one.whole.volume_mm3
        cells: list[object] = [self._name(one), self._volume(mm3)]
        if self._result.intracranial_ml:
            cells.append(_three_digits(mm3 / self._result.intracranial_ml / 10))
        cells += [percentile_cell(one.whole)] * self._has_norms
        if self._has_sides:
            left, right = (sum(row.volume_mm3 for row in side) for side in sides)
            both = [self._volume(left), self._volume(right), f"{200 * (left - right) / ((left + right) or 1):+.1f}"]
            cells += both if one.left else [""] * 3
            cells += [percentile_cell(side[0]) if len(side) == 1 else "" for side in sides] * self._has_norms
        if with_confidence:
            rows = (one.whole,) if isinstance(one.whole, LabelVolume) else one.left + one.right
            confidence = sum(row.confidence * row.volume_mm3 for row in rows) / (mm3 or 1)
            cells += [page.score(confidence), " ".join(map(str, one.labels))]
        return page.Row(cells, one.labels)

    def _name(self, one: Structure) -> page.Html:
        """Its colours, its name, and any reason to doubt it."""
        few = one.labels if len(one.labels) <= 2 else ()
        doubts = [f"{self._result.labels.name(n)} is {self._doubts[n]}" for n in few if n in self._doubts]
        doubt = f"doubtful: {'; '.join(doubts)}" if doubts else "doubtful" * one.whole.doubtful
        swatches = (page.swatch(self._result.labels.color(label)) for label in few)
        return page.join(*swatches, one.name, *([" ", page.flagged(doubt)] if doubt else []))

    def _volume(self, mm3: float) -> str:
        return _three_digits(mm3 / self._unit_mm3)


def _three_digits(value: float) -> str:
    return (
        f"{value:,.0f}"
        if value >= 100
        else f"{value:.1f}"
        if value >= 10
        else f"{value:.2f}"
        if value >= 0.1
        else f"{value:.2g}"
    )


def percentile_text(percentile: float) -> str:
    """Rounded away from the middle, so that 4.6 does not read as a usual 5."""
    whole = math.floor(percentile) if percentile < 50 else math.ceil(percentile)
    return "<1" if whole < 1 else ">99" if whole > 99 else str(whole)


def percentile_cell(row: LabelVolume | SumVolume) -> page.Html | str:
    if row.percentile is None:
        return ""
    text = percentile_text(row.percentile)
    return text if USUAL[0] <= row.percentile <= USUAL[1] else page.flagged(text)
