"""The report of many labelled scans, in which the user reviews them: a picture of each, worst first."""

from __future__ import annotations

import io
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import PIL.Image

from ..._core.results import column_names
from ..._files.tables.text import parse_number
from ..pipeline.provenance import Provenance
from ..pipeline.result import Cohort, ScanOutcome
from ..reports import page
from ..results.links import scan_href, worst_first
from ..results.review import REVIEW, VERDICT_OF, labels_key
from ..results.scan_files import OVERVIEW

_MOST_IN_FULL = 600  # with more scans the pictures are halved, for the page to open quickly


class _Card(NamedTuple):
    """One scan, as review.html shows it. `values` are what it can be sorted by."""

    id: str
    href: str
    verdict: str
    key: str
    decision: str
    picture: page.Html
    facts: Sequence[str]
    warnings: Sequence[str]
    values: Sequence[str | float | None]


def cohort_report(cohort: Cohort, folder: Path, provenance: Provenance, reviewed: Mapping[str, str]) -> str:
    """One HTML document, for the `folder` above the scans' own. `reviewed` holds the verdicts that the user gave."""
    counts, columns = Counter(scan.qc for scan in cohort.scans), column_names(scan.columns for scan in cohort.scans)
    figures = [("Scans", len(cohort.scans)), *((qc.capitalize(), counts[qc]) for qc in ("pass", "check", "fail"))]
    decisions = {verdict: decision for decision, verdict in VERDICT_OF.items()}
    cards = [
        _Card(
            scan.id,
            scan_href(scan),
            str(scan.qc),
            labels_key(folder / scan.folder),
            decisions.get(reviewed.get(scan.id, ""), ""),
            _picture(folder / scan.folder, scan.id, halved=len(cohort.scans) > _MOST_IN_FULL),
            _facts(scan),
            scan.warnings,
            [scan.id, scan.expected_dice, scan.intracranial_ml, *(_value(scan.columns.get(c, "")) for c in columns)],
        )
        for scan in sorted(cohort.scans, key=lambda scan: (scan.source and scan.qc == "pass", worst_first(scan)))
    ]
    note = page.paragraph(
        "Look for labels on the scalp, brain without labels, and colours that do not follow the ventricles. A scan's "
        f"name, or the key O, opens its own report. Accept or reject each, and save {REVIEW} beside this page: "
        "compare and the next run then obey it. Run again before you go on in another browser, or the next save "
        "will lack the decisions made here. To mend a scan, correct its labels.nii.gz and run again."
    )
    orders = ["name", "expected Dice", "intracranial volume", *columns]
    return page.page(
        folder.name,
        "The scans of a cohort, each labelled from the atlases",
        page.warnings(cohort.warnings),
        page.headline_figures([*figures, ("Skipped", len(cohort.skipped))]),
        page.section("Scans", note, page.filled("review.html", cards=cards, orders=orders, file=REVIEW)),
        page.methods(provenance.in_words(), ("zhu", "cardoso"), provenance.settings()),
        page.notes(cohort.notes),
        scripts=["review"],
    )


def _value(cell: str) -> str | float | None:
    return (cell or None) if (number := parse_number(cell)) is None or not math.isfinite(number) else number


def _facts(scan: ScanOutcome) -> list[str]:
    """One scan's verdict, figures and first columns."""
    facts = [str(scan.qc), "corrected" if scan.source else f"expected Dice {scan.expected_dice:.2f}"]
    facts += [] if scan.contrast == "unknown" else [scan.contrast]
    facts += [] if scan.intracranial_ml is None else [f"intracranial {scan.intracranial_ml:,.0f} mL"]
    return facts + [f"{name}\N{NO-BREAK SPACE}{value}" for name, value in list(scan.columns.items())[:3] if value]


def _picture(folder: Path, scan_id: str, halved: bool) -> page.Html:
    with suppress(OSError):
        content = (folder / OVERVIEW).read_bytes()
        if halved:
            with PIL.Image.open(io.BytesIO(content)) as picture:
                picture.draft("RGB", (picture.width // 2, picture.height // 2))
                picture.save(smaller := io.BytesIO(), "JPEG", quality=75)
            content = smaller.getvalue()
        return page.image("jpeg", content, scan_id)
    return page.Html()
