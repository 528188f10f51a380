"""Warnings of slips in the true labels, which an evaluation brings to light."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from statistics import median

import numpy as np

from ..._core.image import Image, Label, LabelMap
from ..._core.remarks import WARNING, Remark
from ..._core.resample import finite_voxels
from ..._methods.atlases.slips import missing_slices, other_borders, shifted, structures
from ..derived.survey_result import named
from .label_scores import LabelScore, Truth

_FEWEST_SCANS, _FEW_SCANS = 3, 5
_REMEDY = "Correct its labels, and add it again."


def slips_of(truth: Truth, result: LabelMap, image: Image, explained: Collection[int]) -> Iterator[Remark]:
    """Warn of a scan's missing slices and shifted labels. The `explained` labels have a warning already."""
    drawn, found = (truth.covered_part(labels).voxels for labels in (truth.labels, result))
    own = {n: one for n, one in structures(drawn, found, finite_voxels(image)).items() if n not in explained}
    values, shift = shifted(own)
    if values:
        shift_mm = np.linalg.norm(image.grid.index_to_lps[:3, :3] @ shift[::-1])
        which = "all of its labels" if len(values) == len(own) > 1 else "labels"
        text = (
            f"In {truth.id!r}, {which} ({named(values, truth.labels.table)}) seem to be shifted by about "
            f"{shift_mm:.2g} mm against the image. {_REMEDY}"
        )
        yield Remark("labels_shifted", text, WARNING, values)
    gaps: dict[tuple[int, int], list[int]] = defaultdict(list)
    for value in sorted(own.keys() - set(values)):
        for gap in missing_slices(own[value]):
            gaps[gap].append(value)
    if gaps:
        (axis, index), values = max(gaps, key=lambda gap: len(gaps[gap])), sorted({n for g in gaps for n in gaps[g]})
        text = (
            f"In {truth.id!r}, a slice seems to be missing from {named(values, truth.labels.table)}. See slice "
            f"{index} along the image's {('third', 'second', 'first')[axis]} axis, counted from 0. {_REMEDY}"
        )
        yield Remark("slice_missing", text, WARNING, values)


def without_echoes(slips: Mapping[str, Sequence[Remark]], scores: Sequence[LabelScore]) -> Iterator[Remark]:
    """Each scan's warnings. Among few atlases, one that is wholly shifted makes single labels of the others seem so."""
    drawn = Counter(scan_id for scan_id, _ in {(one.id, one.label) for one in scores if one.dice})

    def is_whole(scan_id: str, remark: Remark) -> bool:
        return remark.code == "labels_shifted" and len(remark.labels) >= drawn[scan_id] > 1

    misled = len(slips) <= _FEW_SCANS and any(is_whole(key, one) for key, own in slips.items() for one in own)
    for scan_id, own in slips.items():
        yield from (one for one in own if not misled or one.code != "labels_shifted" or is_whole(scan_id, one))


def border_slips(
    scores: Sequence[LabelScore], explained: Mapping[str, Collection[int]], names: Mapping[int, Label]
) -> Iterator[Remark]:
    """Warn of each scan with labels far larger or smaller than the others draw them. The scores are of one fusion."""
    by_label: dict[int, list[LabelScore]] = defaultdict(list)
    for one in scores:
        if one.dice and one.label not in explained.get(one.id, ()):
            by_label[one.label].append(one)
    odd: dict[str, dict[int, float]] = defaultdict(dict)
    errors, tests = {label: 1 - median(one.dice for one in some) for label, some in by_label.items()}, 0
    for label in sorted(errors, key=errors.__getitem__):  # the best defined first, so the vague ones do not blunt them
        tests += len(some := by_label[label])
        if len(some) >= _FEWEST_SCANS:
            ratios = np.log([one.true_mm3 / one.volume_mm3 for one in some])
            for one, excess in zip(some, other_borders(ratios, errors[label], tests).tolist(), strict=True):
                odd[one.id] |= {label: excess} if excess else {}
    for scan_id, own in odd.items():
        if own:
            sizes = ", ".join(f"{named([n], names)} is {'larger' if own[n] > 0 else 'smaller'}" for n in list(own)[:8])
            text = (
                f"In {scan_id!r}, {sizes} than the other atlases would draw it there, by far. Its border may follow "
                "another protocol. Compare it with theirs."
            )
            yield Remark("other_border", text, WARNING, own)
