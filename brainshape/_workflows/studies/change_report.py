"""The report of `change`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..._core.results import rounded
from ..derived.sums import headline
from ..reports import page
from ..reports.papers import citations
from ..reports.pictures import Scene
from ..results.scan_report import VERDICT_WORDS
from .painted_brain import painted_brain
from .result import Change, RegionChange

_LEAST_SCALE = 3.0  # percent


def change_report(result: Change, sources: Sequence[str], settings: Mapping[str, object]) -> str:
    scene, percent = Scene(result.image, result.labels), {r.label or 0: r.change_percent for r in result.regions}
    figures = [
        ("Visits", str(len(sources))),
        *((one.name, f"{one.change_percent:+.2f}%") for one in headline(result.sums)),
    ]
    overlays = [page.figure(scene.label_overlay(where, result.labels), where.caption) for where in scene.one_of_each()]
    caution = (
        "From the first visit to the last. Two scans with no real change differ by about half a percent in most "
        "labels, and by several percent in the ventricles and the smallest ones."
    )
    check = "The mean of the visits should look as sharp as one scan. Doubled edges mean that they were not aligned."
    return page.page(
        "Change between visits",
        "Measured from the deformation of each visit to their mean, which was labelled once",
        page.verdict(result.qc, VERDICT_WORDS[result.qc], result.warnings),
        page.headline_figures(figures),
        page.paragraph(" ".join(result.notes)),
        page.section(
            "Where", page.paragraph(caution), painted_brain(result.image, result.labels, percent, _LEAST_SCALE)
        ),
        page.section("The half-way scan", page.paragraph(check), page.gallery(overlays)),
        page.section("Visits", page.table(("Visit", "Scan"), enumerate(sources, 1))),
        _table("Sums of labels", result.sums) if result.sums else page.Html(),
        _table("Labels", result.regions),
        page.section("Settings", page.table(("Setting", "Value"), settings.items())),
        page.section("Papers to cite", page.bullets(citations(("zhu", "cardoso")))),
    )


def _table(heading: str, regions: Sequence[RegionChange]) -> page.Html:
    """A section that lists these regions' changes and volumes, the greatest loss first."""
    visits = [f"Visit {n + 1} (mm³)" for n in range(len(regions[0].volumes_mm3))]
    rows = [
        (
            one.name + " (doubtful)" * one.doubtful,
            f"{one.change_percent:+.2f}%",
            *(f"{rounded(mm3, 0):,.10g}" for mm3 in one.volumes_mm3),
        )
        for one in sorted(regions, key=lambda one: one.change_percent)
    ]
    return page.section(heading, page.table(("Region", "Change", *visits), rows, numeric=range(1, len(visits) + 2)))
