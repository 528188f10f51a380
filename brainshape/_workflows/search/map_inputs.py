"""The scans of a cohort's results, in the form in which a collection takes them."""

from __future__ import annotations

from pathlib import Path

from ..._core.errors import InputError
from ..._core.remarks import Remark
from ..._files.cohorts.scan_lists import ScanFiles
from ..results.cohort_folder import scan_folders
from ..results.corrections import found_files, remembered_scans
from ..results.decisions import known_id
from ..results.volume_table import TABLE, VOLUME_HEADING, read_volume_table

_ADD = "Add the scans to a collection with `brainshape add`, and map that"


def scans_of_results(folder: Path) -> tuple[list[ScanFiles], tuple[Remark, ...]]:
    """The scans in a cohort's table as it is now, with their masks and columns, and what was assumed in reading it."""
    listed = remembered_scans(folder, _ADD)
    rows, notes = read_volume_table(folder / TABLE)
    rows = {known_id(typed, listed): row for typed, row in rows.items()}
    folders, scans = scan_folders(folder, rows), []
    for scan_id, row in rows.items():
        if scan_id not in listed:
            raise InputError(folder / TABLE, f"{scan_id!r} is none of the cohort's scans", "Mend or delete its row")
        files = found_files(folder, scan_id, listed[scan_id], f"Put it back, or delete the scan's row in {TABLE}")
        found = folder / folders[scan_id] / "brain_mask.nii.gz"
        brain = found if found.is_file() else files.get("brain")
        columns = {heading: cell for heading, cell in row.items() if not VOLUME_HEADING.fullmatch(heading)}
        scans.append(ScanFiles(scan_id, files["image"], None, columns, excluded=files.get("excluded"), brain=brain))
    return scans, notes
