"""How far the volumes that a fusion gives can be trusted, structure by structure, and the Bland-Altman plots."""

from __future__ import annotations

import io
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.remarks import NOTE, Remark
from ..._methods.validation.agreement import intraclass_correlation, limits_of_agreement
from .label_scores import LabelScore

_FEWEST_SCANS, _ENOUGH_SCANS = 3, 10
_COLUMNS, _PANEL_INCHES, _DOTS_AN_INCH = 3, (3.3, 2.3), 100


@dataclass(frozen=True)
class VolumeAgreement:
    """One label's volumes under one fusion, less the true ones, in percent of the mean true volume.

    With under three `scans`, only the bias is given.

    Attributes:
        lower_percent: The lower limit of agreement. A new scan lies between the two limits 19 times in 20.
        icc: The intraclass correlation of absolute agreement, ICC(A,1).
        slope: Of the volumes against the true ones. Under 1, differences between people come out too small.
    """

    fusion: str
    label: int
    name: str
    scans: int
    true_mm3: float
    bias_percent: float
    lower_percent: float | None = None
    upper_percent: float | None = None
    icc: float | None = None
    slope: float | None = None


def volume_agreement(scores: Sequence[LabelScore]) -> Iterator[VolumeAgreement]:
    for (fusion, label), some in _by_fusion_and_label(scores).items():
        measured, true = np.array([(one.volume_mm3, one.true_mm3) for one in some]).T
        percent = 100 * (measured - true) / true.mean()
        known = fusion, label, some[0].name, len(some), float(true.mean()), float(percent.mean())
        if len(some) < _FEWEST_SCANS:
            yield VolumeAgreement(*known)
        else:
            slope = float(np.cov(measured, true)[0, 1] / true.var(ddof=1)) if np.ptp(true) else None
            yield VolumeAgreement(*known, *limits_of_agreement(percent), intraclass_correlation(measured, true), slope)


def few_scans(agreement: Sequence[VolumeAgreement]) -> list[Remark]:
    """A remark if most labels have too few scans."""
    few = [one for one in agreement if one.scans < _ENOUGH_SCANS]
    if 2 * len(few) < len(agreement):
        return []
    text = (
        f"The scans are too few ({max(one.scans for one in few)}) to tell how well the volumes agree with the true "
        f"ones. The limits of agreement, the ICC and the slope need at least {_ENOUGH_SCANS}."
    )
    return [Remark("few_scans", text, NOTE, sorted({one.label for one in few}))]


def bland_altman_png(agreement: Sequence[VolumeAgreement], scores: Sequence[LabelScore]) -> bytes:
    """A panel for each of these rows, with a dot for each scan, and lines for the bias and the limits."""
    from matplotlib.figure import Figure  # slow to import

    columns, by_label = min(_COLUMNS, len(agreement)), _by_fusion_and_label(scores)
    rows, (width, height) = -(-len(agreement) // columns), _PANEL_INCHES
    figure = Figure((columns * width, rows * height), dpi=_DOTS_AN_INCH)
    for n, one in enumerate(agreement):
        row, column = divmod(n, columns)
        axes = figure.add_axes(((column + 0.2) / columns, (rows - row - 0.8) / rows, 0.75 / columns, 0.66 / rows))
        measured, true = np.array([(own.volume_mm3, own.true_mm3) for own in by_label[one.fusion, one.label]]).T
        axes.axhline(0, color="0.8", linewidth=1)
        axes.axhline(one.bias_percent, color="C1", linewidth=1.2)
        for limit in {one.lower_percent, one.upper_percent} - {None}:
            axes.axhline(limit or 0, color="C1", linewidth=1, linestyle="--")
        axes.plot((measured + true) / 2, 100 * (measured - true) / one.true_mm3, "o", markersize=4)
        axes.set_title(f"{one.name[:36]} [{one.label}]", fontsize=9, parse_math=False)
        axes.set_xlabel("Mean of the two volumes (mm³)", fontsize=8)
        axes.set_ylabel("Ours less the true (%)", fontsize=8)
        axes.tick_params(labelsize=8)
        axes.locator_params(nbins=4)
    figure.savefig(buffer := io.BytesIO(), format="png", metadata={"Software": None})
    return buffer.getvalue()


def _by_fusion_and_label(scores: Sequence[LabelScore]) -> dict[tuple[str, int], list[LabelScore]]:
    groups: dict[tuple[str, int], list[LabelScore]] = defaultdict(list)
    fusions = list(dict.fromkeys(one.fusion for one in scores))
    for one in sorted(scores, key=lambda one: (fusions.index(one.fusion), one.label)):
        groups[one.fusion, one.label].append(one)
    return groups
