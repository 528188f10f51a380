"""Reviewing what `segment_cohort` wrote: reading one scan again, and making its corrected labels an atlas."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from ..._core.errors import InputError
from ..._core.image import Image, LabelMap
from ..._files.cohorts.information import read_information
from ..._files.cohorts.scan_lists import ScanFiles, ScanInput, list_scans
from ..._files.disk.atomic import check_output_folder
from ..collection.add import Changes, add
from ..inputs.arguments import as_image
from .scan_folder import is_of_image, keep_as_corrected


def reviewed_scan(inputs: Sequence[str], scan_id: str, folder: Path) -> tuple[ScanFiles, Image]:
    """The scan whose results are in `folder`."""
    files = next((scan for scan in list_scans(inputs, absolute=True, strict=False) if scan.id == scan_id), None)
    if files is None:
        raise InputError(inputs[0], f"it no longer holds the scan {scan_id!r}", "Put it back, or run the study again")
    if not is_of_image(folder, image := as_image(files.image)):
        raise InputError(image.source, "it is not the scan that these labels were made for", "Run the study again")
    return files, image


def adopt(collection: str, inputs: Sequence[str], scan_id: str, folder: Path, labels: str, **options: Any) -> Changes:
    """Add a scan with its columns and these labels, which also replace those in its folder. `options` go to `add`."""
    files, image = reviewed_scan(inputs, scan_id, folder)
    corrected = cast(LabelMap, read_information("labels", Path(labels), image))
    check_output_folder(folder)
    atlas = replace(files, labels=Path(labels), others={}, coverages={}, notes=())
    changes = add(collection, [cast(ScanInput, atlas)], **options)
    keep_as_corrected(folder, corrected)
    return changes
