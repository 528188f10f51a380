"""How the reports of cohorts order their scans, and link to them."""

from __future__ import annotations

from os import fsencode
from urllib.parse import quote

from ..pipeline.result import ScanOutcome
from ..reports import page


def worst_first(scan: ScanOutcome) -> tuple[bool, bool, bool, float, float, str]:
    return scan.unreached < 1, scan.qc != "fail", scan.qc != "check", scan.expected_dice or 0, -scan.unreached, scan.id


def scan_href(scan: ScanOutcome) -> str:
    """The relative address of a scan's report, or of its folder if it has no labels and so no report."""
    return quote(fsencode(scan.folder), safe="") + ("/report.html" if scan.volumes else "/")


def scan_link(scan: ScanOutcome) -> page.Html:
    return page.link(scan_href(scan), scan.id)
