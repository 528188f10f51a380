"""The report of `compare`."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import numpy as np
from scipy import stats

from ..._core.image import Image, LabelMap
from ..._files.disk.paths import safe_name
from ..._methods.statistics.linear_model import Fit
from ..reports import charts, page
from .cohort_table import RATE, VOLUME, CohortTable, Quantity
from .painted_brain import painted_brain
from .question import FINDING, Model
from .result import Comparison, RegionEffect

_UNUSUAL_SCANS, _UNUSUAL_REGIONS = 20, 4
_MOST_PLOTS = 12


def comparison_files(
    result: Comparison, cohort: CohortTable, model: Model, fit: Fit, labels: LabelMap | None
) -> dict[str, bytes]:
    """The report and its figures, by their files' names. The effects are painted on these `labels`."""
    quantity, count, files = cohort.quantity, fit.z.shape[1], dict[str, bytes]()
    ranked = sorted(enumerate(result.regions), key=lambda item: (item[1].p, item[0]))
    findings = [(region, fit.adjusted[:, n % count]) for n, region in ranked if region.q < FINDING]
    figures = {"Scans": len(fit.z), "Left out": len(result.left_out), "Regions": count, "Findings": len(findings)}
    brains = []
    for n, unit in enumerate(model.tested.units):
        own = result.regions[n * count :][:count]
        if labels and (found := {one.label: one.percent for one in own if one.label and one.q < FINDING}):
            words = f"Change in percent {'a year ' * (quantity == RATE)}{unit}"
            grey = Image((labels.voxels != 0).astype(np.float32), labels.grid)
            files[name := f"effects{effects_suffix(n, model)}.png"] = painted_brain(
                grey, labels, found, words, dimmed=True
            )
            note = page.paragraph(f"On the most typical scan. Labels without a finding are grey. This is {name}.")
            brains.append(page.section("Where", note, charts.shown(files[name], words)))
    plots = page.paragraph("No region has q under 0.05. There may still be an effect: read the intervals.")
    if findings:
        files["findings.svg"] = _plots(findings[:_MOST_PLOTS], model, quantity)
        note = page.paragraph(
            f"The {len(findings[:_MOST_PLOTS])} strongest, which are also in findings.svg. Each dot is a scan, with "
            f"its {quantity.name} adjusted for the other columns. The line is the model."
        )
        plots = page.join(note, charts.shown(files["findings.svg"], "The strongest findings"))
    report = page.page(
        f"{quantity.title} and {model.tested.name}",
        f"A linear model of each region's {quantity.name} on {model}",
        page.warnings(result.warnings),
        page.headline_figures(figures.items()),
        *brains,
        page.section("Findings", plots),
        _unusual_section(result.regions[:count], list(cohort.columns), fit.z, model.design.freedom),
        _regions_section([region for _, region in ranked], model, quantity),
        _methods(cohort, model, count),
        page.notes(result.notes),
    )
    return files | {"report.html": report.encode()}


def effects_suffix(term: int, model: Model) -> str:
    """What tells the files of one group's effects from another's, where several are set against the first."""
    return f"_{term + 1}_{safe_name(model.tested.groups[term + 1])}" if len(model.tested.groups) > 2 else ""


def _methods(cohort: CohortTable, model: Model, count: int) -> page.Html:
    made = next((record.provenance for record in cohort.records.values()), None)
    text = (
        f"In {len(cohort.columns)} scans, the {cohort.quantity.name} of each of {count} regions was regressed on "
        f"{model}, by least squares. Each interval is the wider of the usual one and that of a sandwich estimator "
        "(Bell and McCaffrey), and the false-discovery rate was held to 0.05 (Benjamini and Hochberg)."
    )
    if made is None:
        return page.methods(text, ("bell", "benjamini"))
    return page.methods(f"{made.in_words()} {text}", ("zhu", "cardoso", "bell", "benjamini"), made.settings())


def _plots(findings: Sequence[tuple[RegionEffect, np.ndarray]], model: Model, quantity: Quantity) -> bytes:
    """An SVG of each region's adjusted value in each scan against the tested column, with the fitted line or means."""
    groups = model.tested.groups
    with charts.panels(len(findings), height_inches=2.5) as (figure, plots):
        for (region, adjusted), plot in zip(findings, plots, strict=True):
            used = ~np.isnan(adjusted)
            unit, size = ("mL", 1000) if quantity == VOLUME and adjusted[used].mean() > 1000 else (quantity.unit, 1)
            xs, ys = model.tested.values[used], adjusted[used] / size
            if groups:
                means, places = [ys[xs == n].mean() for n in range(len(groups))], np.arange(len(groups))
                plot.hlines(means, places - 0.3, places + 0.3, charts.ORANGE, zorder=3)
                plot.set_xticks(places, [charts.plain(group, 14) for group in groups])
                xs = xs + np.random.default_rng(0).uniform(-0.2, 0.2, len(xs))
            else:
                ends = np.array([xs.min(), xs.max()])
                plot.plot(ends, ys.mean() + region.effect / size * (ends - xs.mean()), color=charts.ORANGE, zorder=3)
            plot.plot(xs, ys, ".", color=charts.BLUE, alpha=0.7, markersize=5, rasterized=len(xs) > 500)
            name = textwrap.fill(charts.plain(_region_name(region), 56), 30)
            title = f"{name}\n{region.percent:+.2g}%, q = {region.q:.2g}"
            plot.set(title=title, xlabel=charts.plain(model.tested.name, 30), ylabel=charts.plain(unit, 20))
        return charts.as_svg(figure)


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
