"""What `segment` or `propagate` wrote for many scans, as a table that remembers where it came from."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from slicer.i18n import tr as _

from ..._core.errors import InputError
from ..._core.results import column_names
from ..._files.tables.text import parse_number
from ..._workflows.results.volume_table import VOLUME_HEADING, our_heading, read_volume_table
from ..nodes.geometry import Node
from ..nodes.parts import own
from ..nodes.tables import add_table, records_of

# A table of the first release has only these.
_COLUMNS = ("id", "expected_dice", "indirect", "unreached", "source", "folder", "warnings")
_COLLECTION, _OUTPUT, _INPUTS = "BrainShape.Collection", "BrainShape.Output", "BrainShape.Inputs"


class Study(NamedTuple):
    """Where a cohort's atlases, results and scans are. Without `inputs`, its scans are the collection's own."""

    collection: Path
    output: Path
    inputs: list[str]

    def record_on(self, node: Node) -> Node:
        node.SetAttribute(_COLLECTION, str(self.collection))
        node.SetAttribute(_OUTPUT, str(self.output))
        node.SetAttribute(_INPUTS, json.dumps(self.inputs))
        return node


def study_of(node: Node | None) -> Study | None:
    """The study that a cohort's table, or labels that were loaded from it, came from."""
    if not (node and (collection := node.GetAttribute(_COLLECTION)) and (output := node.GetAttribute(_OUTPUT))):
        return None
    return Study(Path(collection), Path(output), json.loads(node.GetAttribute(_INPUTS) or "[]"))


def add_cohort(scans: Sequence[Mapping[str, Any]], study: Study) -> Node:
    """A table of the command's scans. Those to inspect come first, and sources last."""
    rows = [
        (
            scan["id"],
            scan["expected_dice"],
            float(scan.get("indirect", 0)),
            float(scan.get("unreached", 0)),
            int(scan["source"]),
            scan["folder"],
            " ".join(scan["warnings"]),
            scan["qc"] or "",
            scan["intracranial_ml"],
            scan["contrast"],
        )
        for scan in sorted(scans, key=_worst_first)
    ]
    name = study.output.name if study.inputs else study.collection.name
    table = study.record_on(add_table((*_COLUMNS, "qc", "intracranial_ml", "contrast"), rows, f"{name} cohort"))
    return own(table, Volumes=_add_all_volumes(study.output / "volumes.csv", f"{name} volumes"))


def cohort_rows(cohort: Node | None) -> list[dict[str, Any]]:
    return records_of(cohort, *_COLUMNS)


def existing(path: Path) -> Path:
    if not path.exists():
        raise InputError(path, _("these results have been moved or deleted"), _("Run the study again"))
    return path


def column_title(heading: str, headings: Sequence[str]) -> str:
    """A heading of volumes.csv as the panel shows it: in plain words, if it is one of our own columns."""
    if found := VOLUME_HEADING.fullmatch(heading):
        return f"{found[1]} (mm³)"
    ours = {
        "qc": _("Quality check"),
        "expected_dice": _("Expected Dice"),
        "intracranial_ml": _("Intracranial volume (mL)"),
        "contrast": _("Scan's contrast"),
        "doubtful": _("Doubtful labels"),
    }
    return next(
        (title for name, title in ours.items() if name in heading and our_heading(headings, name) == heading), heading
    )


def _worst_first(scan: Mapping[str, Any]) -> tuple[object, ...]:
    verdict = scan["qc"] != "fail", scan["qc"] != "check"
    return scan["source"], *verdict, scan["expected_dice"] or 0, -scan.get("unreached", 0), -scan.get("indirect", 0)


def _add_all_volumes(path: Path, name: str) -> Node | None:
    """Load a cohort's volumes.csv as a table, with its measurements as numbers. None if there is none."""
    scans = read_volume_table(path)[0] if path.is_file() else {}
    if not (header := column_names(scans.values())):
        return None
    columns: list[list[Any]] = [list(scans)]
    for heading in header:
        cells = [row.get(heading, "") for row in scans.values()]
        measured = VOLUME_HEADING.fullmatch(heading) or heading.endswith(("expected_dice", "intracranial_ml"))
        columns.append([parse_number(cell) for cell in cells] if measured else cells)
    titles = [_("Scan"), *(column_title(heading, header) for heading in header)]
    return add_table(["id", *header], list(zip(*columns, strict=True)), name, titles)
