"""The report of many labelled scans: a picture of each, worst first."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ..pipeline.result import Cohort, ScanOutcome
from ..reports import page
from ..reports.papers import citations
from ..results.links import scan_link, worst_first
from ..results.scan_files import OVERVIEW


def contact_sheet(cohort: Cohort, folder: Path, settings: Mapping[str, object]) -> str:
    """One HTML document, for the `folder` above the scans' own."""
    counts = Counter(scan.qc for scan in cohort.scans)
    figures = [("Scans", len(cohort.scans)), *((qc.capitalize(), counts[qc]) for qc in ("pass", "check", "fail"))]
    ranked = sorted(cohort.scans, key=lambda scan: (scan.source and scan.qc == "pass", worst_first(scan)))
    note = page.paragraph(
        "Look for labels on the scalp, brain without labels, and colours that do not follow the ventricles. The "
        "patient's right is on the left. A scan's name leads to its own report. To mend one, correct its "
        "labels.nii.gz and run the command again."
    )
    return page.page(
        "Cohort",
        "Multi-atlas segmentation of each scan",
        page.warnings(cohort.warnings),
        *map(page.paragraph, cohort.notes),
        page.headline_figures([*figures, ("Skipped", len(cohort.skipped))]),
        page.section("Scans, worst first", note, page.cards(_card(scan, folder) for scan in ranked)),
        page.section("Settings", page.table(("Setting", "Value"), settings.items())),
        page.section("Papers to cite", page.bullets(citations(("zhu", "cardoso")))),
    )


def _card(scan: ScanOutcome, folder: Path) -> page.Html:
    """One scan's picture, verdict, first columns and warnings."""
    facts = [str(scan.qc), "corrected" if scan.source else f"expected Dice {scan.expected_dice:.2f}"]
    facts += [] if scan.contrast == "unknown" else [scan.contrast]
    facts += [] if scan.intracranial_ml is None else [f"intracranial {scan.intracranial_ml:,.0f} mL"]
    facts += [f"{name}\N{NO-BREAK SPACE}{value}" for name, value in list(scan.columns.items())[:3] if value]
    picture = page.Html()
    with suppress(OSError):
        picture = page.jpeg((folder / scan.folder / OVERVIEW).read_bytes(), scan.id)
    words = page.join(scan_link(scan), " ", " \N{MIDDLE DOT} ".join(facts))
    return page.card(str(scan.qc), picture, words, page.bullets(scan.warnings) if scan.warnings else page.Html())
