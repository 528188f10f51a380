"""The report of `compare`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import stats

from ..._core.image import Image, LabelMap
from ..._methods.statistics.linear_model import Fit
from ..reports import charts, page
from .cohort_table import RATE, VOLUME, Quantity
from .painted_brain import painted_brain
from .question import FINDING, Model
from .result import Comparison, RegionEffect

_UNUSUAL_SCANS, _UNUSUAL_REGIONS = 20, 4


def comparison_report(
    result: Comparison, ids: Sequence[str], model: Model, fit: Fit, labels: LabelMap | None, quantity: Quantity
) -> str:
    what, unit_of_rate = quantity.name, " a year" * (quantity == RATE)
    count = fit.z.shape[1]
    ranked = sorted(enumerate(result.regions), key=lambda item: (item[1].p, item[0]))
    findings = [(n, region) for n, region in ranked if region.q < FINDING]
    figures = {"Scans": len(ids), "Left out": len(result.left_out), "Regions": count, "Findings": len(findings)}
    plots = [_plot(region, model, fit.adjusted[:, n % count], quantity) for n, region in findings]
    units = enumerate(model.tested.units)
    brains = [
        _brain_section(result.regions[n * count :][:count], f"{unit_of_rate} {unit}".strip(), labels)
        for n, unit in units
    ]
    note = f"Each dot is a row of the table, with its {what} adjusted for the other columns. The red line is the model."
    nothing = "No region has q under 0.05. That does not show that there is no effect: read the intervals."
    return page.page(
        f"{quantity.title} and {model.tested.name}",
        f"A linear model of each region's {what} on {model}",
        page.warnings(result.warnings),
        page.headline_figures(figures.items()),
        page.paragraph(" ".join(result.notes)),
        *brains,
        _unusual_section(result.regions[:count], ids, fit.z, model.design.freedom),
        page.section("Findings", page.paragraph(note if plots else nothing), page.cards(plots, 19)),
        _regions_section([region for _, region in ranked], model, quantity),
    )


def _brain_section(regions: Sequence[RegionEffect], unit: str, labels: LabelMap | None) -> page.Html:
    """A section that paints each significant label's effect, in percent, on a brain. Empty if there is none."""
    found = {one.label: one.percent for one in regions if one.label is not None and one.q < FINDING}
    if labels is None or not found:
        return page.Html()
    grey = Image((labels.voxels != 0).astype(np.float32), labels.grid)
    note = f"The change in percent {unit}, on the most typical scan. Labels without a finding are grey."
    return page.section("Where", page.paragraph(note), painted_brain(grey, labels, found, dimmed=True))


def _plot(region: RegionEffect, model: Model, adjusted_mm3: np.ndarray, quantity: Quantity) -> page.Html:
    """Plot one region's adjusted volume in each scan against the tested column, with the fitted line or means."""
    used = ~np.isnan(adjusted_mm3)
    unit, size = ("mL", 1000) if quantity == VOLUME and adjusted_mm3[used].mean() > 1000 else (quantity.unit, 1)
    tested, volumes = replace(model.tested, values=model.tested.values[used]), adjusted_mm3[used] / size
    if tested.groups:
        xs = tested.values + np.random.default_rng(0).uniform(-0.2, 0.2, len(volumes))
        means = [volumes[tested.values == n].mean() for n in range(len(tested.groups))]
        lines = [(n - 0.3, mean, n + 0.3, mean) for n, mean in enumerate(means)]
    else:
        xs, ends = tested.values, np.array([tested.values.min(), tested.values.max()])
        heights = volumes.mean() + region.effect / size * (ends - xs.mean())
        lines = [(ends[0], heights[0], ends[1], heights[1])]
    chart = charts.small_scatter(xs, volumes, lines, x_label=tested.name, y_label=unit, groups=tested.groups)
    return page.captioned(chart, f"{_region_name(region)}: {region.percent:+.2g}%, q = {region.q:.2g}")


def _region_name(region: RegionEffect) -> str:
    return region.name if region.group is None else f"{region.name} ({region.group} against {region.reference})"


def _unusual_section(regions: Sequence[RegionEffect], ids: Sequence[str], z: np.ndarray, freedom: int) -> page.Html:
    """A section that lists the scans with outlying volumes, from their [scan, region] z-scores.

    `freedom` is the model's degrees of freedom. The limit allows for the number of regions, as Bonferroni's does.
    """
    limit, sizes = float(stats.t.isf(0.025 / z.shape[1], freedom - 1)), np.abs(np.nan_to_num(z))
    rows = []
    for n in np.argsort(-sizes.max(axis=1), kind="stable")[:_UNUSUAL_SCANS]:
        worst = [m for m in np.argsort(-sizes[n], kind="stable")[:_UNUSUAL_REGIONS] if sizes[n, m] > limit]
        rows += [(ids[n], "; ".join(f"{regions[m].name} ({z[n, m]:+.1f})" for m in worst))] if worst else []
    note = page.paragraph(
        f"The scans with the largest z-scores, given their columns. With so many regions, one ordinary scan in twenty "
        f"has a score beyond {limit:.1f}, and only those are listed. A wrong label is a common cause, so look at their "
        "reports. All scores are in z_scores.csv."
    )
    listed = page.table(("Scan", "Regions (z)"), rows) if rows else page.paragraph("No scan stands out.")
    return page.section("Who is unusual", note, listed)


def _regions_section(regions: Sequence[RegionEffect], model: Model, quantity: Quantity) -> page.Html:
    """A section with the table of every region's effect, interval, p and q."""
    rows = [
        (
            "" if r.label is None else r.label,
            _region_name(r),
            f"{r.effect:+.4g}",
            f"{r.low:+.4g} to {r.high:+.4g}",
            f"{r.percent:+.2f}",
            f"{r.p:.2g}",
            f"{r.q:.2g}",
            r.doubtful or "",
        )
        for r in regions
    ]
    note = page.paragraph(
        f"Effects are {'; '.join(model.tested.units)}. q is Benjamini and Hochberg's false-discovery rate over all "
        "rows. The intervals are for each row alone."
    )
    headings = (
        "Label",
        "Region",
        f"Effect ({quantity.unit})",
        "95% interval",
        "Percent",
        "p",
        "q",
        "Doubtful scans",
    )
    return page.section("All regions", note, page.table(headings, rows, numeric=(0, 2, 3, 4, 5, 6, 7)))
