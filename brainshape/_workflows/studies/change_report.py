"""The report of `change`."""

from __future__ import annotations

from collections.abc import Sequence

from ..._core.image import Image
from ..._core.results import rounded
from ..derived.sums import headline
from ..pipeline.provenance import Provenance
from ..reports import charts, page
from ..reports.pictures import Scene
from ..reports.viewer import viewer
from ..results.scan_report import VERDICT_WORDS
from .painted_brain import painted_brain
from .result import Change, RegionChange

_LEAST_SCALE = 3.0  # percent


def change_report(result: Change, visits: Sequence[Image], provenance: Provenance) -> str:
    """The `visits` are aligned rigidly on the result's grid, so that blinking between them shows what changed."""
    sources = [visit.source for visit in visits]
    scenes = {f"Visit {n}": Scene(visit, result.labels) for n, visit in enumerate(visits, 1)}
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
    check = "Blink between the visits: only what changed should move. Their mean should look as sharp as one scan."
    painted = painted_brain(result.image, result.labels, percent, "Change in percent", _LEAST_SCALE)
    return page.page(
        "Change between visits",
        "Measured from the deformation of each visit to their mean, which was labelled once",
        page.verdict(result.qc, VERDICT_WORDS[result.qc], result.warnings),
        page.headline_figures(figures),
        page.section("The visits", page.paragraph(check), viewer(scenes | {"Mean": scene}, result.labels, overlays)),
        page.section("Where", page.paragraph(caution), charts.shown(painted, "Each label's change")),
        page.section("Scans", page.table(("Visit", "Scan"), enumerate(sources, 1))),
        _table("Sums of labels", result.sums) if result.sums else page.Html(),
        _table("Labels", result.regions),
        change_methods(provenance),
        page.notes(result.notes),
        scripts=["viewer"],
    )


def change_methods(provenance: Provenance) -> page.Html:
    text = (
        "A person's visits were aligned half-way between them and deformed to their mean, which was labelled once. "
        "A structure's volume at each visit was integrated from that visit's deformation. "
    )
    text += provenance.in_words().replace("Each scan", "The mean")
    return page.methods(text, ("zhu", "cardoso"), provenance.settings())


def _table(heading: str, regions: Sequence[RegionChange]) -> page.Html:
    """A section that lists these regions' changes and volumes, the greatest loss first."""
    visits = [f"Visit {n + 1} (mm³)" for n in range(len(regions[0].volumes_mm3))]
    rows = [
        page.Row(
            (
                one.name + " (doubtful)" * one.doubtful,
                f"{one.change_percent:+.2f}%",
                *(f"{rounded(mm3, 0):,.10g}" for mm3 in one.volumes_mm3),
            ),
            () if one.label is None else (one.label,),
        )
        for one in sorted(regions, key=lambda one: one.change_percent)
    ]
    return page.section(heading, page.table(("Region", "Change", *visits), rows, numeric=range(1, len(visits) + 2)))
