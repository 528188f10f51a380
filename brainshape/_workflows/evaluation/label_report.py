"""The report of an evaluation of labels."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from ..._core.results import rounded
from ..._methods.validation.calibration import BINS, Calibration
from ..reports import page
from .label_scores import FusionScore, LabelScore, means
from .volume_agreement import VolumeAgreement, bland_altman_png, few_scans

_MOST_PLOTS = 150


def label_report(
    *,
    design: str,
    fusions: Sequence[FusionScore],
    scores: Sequence[LabelScore],
    agreement: Sequence[VolumeAgreement],
    calibrations: Mapping[str, Calibration],
    warnings: Sequence[str],
    settings: Mapping[str, object],
) -> str:
    """`design` says in a sentence or two which scans were labelled from which."""
    names = [one.fusion for one in fusions]
    order = page.paragraph(f"The lowest Dice of {names[0]} comes first. Distances are in millimetres.")
    return page.page(
        "Evaluation of labels",
        design,
        page.warnings(warnings),
        _summary(fusions),
        _volumes([one for one in agreement if one.fusion == names[0]], scores),
        page.section("Scans", order, _side_by_side("Scan", names, scores, lambda s: s.id)),
        page.section("Labels", order, _side_by_side("Label", names, scores, lambda s: f"{s.name} [{s.label}]")),
        _calibration(calibrations),
        page.methods(f"Its labels were scored against the true ones. {design}", ("zhu", "cardoso"), settings),
    )


def _summary(fusions: Sequence[FusionScore]) -> page.Html:
    headings = ("Fusion", "Dice", "Surface (mm)", "HD95 (mm)", "Missed labels", "Calibration error")
    rows = [
        (
            one.fusion,
            page.score(one.dice, 3),
            *map(_mm, (one.mean_surface_mm, one.hausdorff95_mm)),
            one.missed,
            f"{one.calibration_error:.3f}",
        )
        for one in fusions
    ]
    note = (
        "Means over every true label of every scan. Surface is the mean surface distance, and HD95 the 95th-percentile "
        "Hausdorff distance. A missed label has a Dice of 0. One that a result lacks altogether has no distances."
    )
    return page.section("Fusions", page.paragraph(note), page.table(headings, rows, numeric=range(1, 6)))


def _volumes(agreement: Sequence[VolumeAgreement], scores: Sequence[LabelScore]) -> page.Html:
    """The table of one fusion's volumes against the true ones, and their Bland-Altman plots."""
    headings = ("Label", "Scans", "True (mm³)", "Bias (%)", "Limits of agreement (%)", "ICC", "Slope")
    rows = [
        (
            f"{one.name} [{one.label}]",
            one.scans,
            f"{rounded(one.true_mm3, 0):,.10g}",
            f"{one.bias_percent:+.1f}",
            "-" if one.lower_percent is None else f"{one.lower_percent:+.1f} to {one.upper_percent:+.1f}",
            *("-" if value is None else f"{value:.2f}" for value in (one.icc, one.slope)),
        )
        for one in agreement
    ]
    note = (
        f"The volumes by {agreement[0].fusion}, less the true ones. A new scan lies within the limits 19 times in 20. "
        "The ICC is 1 if every volume is right. With a slope under 1, differences between people come out too small."
    )
    caption = "Bland-Altman plots. Each dot is a scan. The solid line is the bias, and the dashed ones are the limits."
    plots = page.captioned(page.image("png", bland_altman_png(agreement[:_MOST_PLOTS], scores), caption), caption)
    table = page.table(headings, rows, numeric=range(1, 7))
    return page.section("Volumes", page.paragraph(note), *map(page.paragraph, few_scans(agreement)), table, plots)


def _side_by_side(
    heading: str, fusions: Sequence[str], scores: Sequence[LabelScore], key: Callable[[LabelScore], str]
) -> page.Html:
    groups: dict[str, dict[str, list[LabelScore]]] = defaultdict(lambda: defaultdict(list))
    for score in scores:
        groups[key(score)][score.fusion].append(score)
    rows = []
    for name, group in sorted(groups.items(), key=lambda item: means(item[1][fusions[0]])[0]):
        dice, surface_mm, hausdorff_mm = zip(*(means(group[fusion]) for fusion in fusions), strict=True)
        rows.append([name, *(f"{value:.3f}" for value in dice), *map(_mm, surface_mm + hausdorff_mm)])
    headings = [
        page.join(measure, page.Html("<br>"), fusion) for measure in ("Dice", "Surface", "HD95") for fusion in fusions
    ]
    return page.table([heading, *headings], rows, numeric=range(1, len(headings) + 1))


def _calibration(calibrations: Mapping[str, Calibration]) -> page.Html:
    def cells(one: Calibration, n: int) -> tuple[str, str]:
        return f"{one.right[n] / one.voxels[n]:.2f}" if one.voxels[n] else "-", f"{one.voxels[n]:,}"

    rows = [
        [f"{n / BINS:.1f} to {(n + 1) / BINS:.1f}", *(c for one in calibrations.values() for c in cells(one, n))]
        for n in range(BINS)
        if any(one.voxels[n] for one in calibrations.values())
    ]
    headings = [page.join(what, page.Html("<br>"), fusion) for fusion in calibrations for what in ("Right", "Voxels")]
    note = "Where confidence means what it says, the share of voxels that are right lies within its row's range."
    table = page.table(["Confidence", *headings], rows, numeric=range(1, len(headings) + 1))
    return page.section("Calibration", page.paragraph(note), table)


def _mm(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}" if value >= 0.1 else f"{value:.2g}"
