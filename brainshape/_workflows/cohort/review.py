"""Reviewing what `segment_cohort` wrote: reading one scan again, and making its corrected labels an atlas."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from ..._core.errors import InputError
from ..._core.image import Image, LabelMap, content_key
from ..._files.cohorts.information import read_information
from ..._files.cohorts.scan_lists import ScanFiles, ScanInput, list_scans
from ..._files.disk.atomic import check_output_folder
from ..._files.images.formats import write_volume
from ..adding.add import Changes, add
from ..inputs.arguments import as_image
from ..results.corrections import as_atlas
from ..results.scan_record import LABELS_FILE, read_record, write_record


def reviewed_scan(inputs: Sequence[str], scan_id: str, folder: Path) -> tuple[ScanFiles, Image]:
    """Find and read the scan whose results are in `folder`."""
    files = next((scan for scan in list_scans(inputs, absolute=True, strict=False) if scan.id == scan_id), None)
    if files is None:
        raise InputError(inputs[0], f"it no longer holds the scan {scan_id!r}", "Put it back, or run the study again")
    image, record = as_image(files.image), read_record(folder)
    if not record or record.provenance.image != content_key(image):
        raise InputError(image.source, "it is not the scan that these labels were made for", "Run the study again")
    return files, image


def adopt(collection: str, inputs: Sequence[str], scan_id: str, folder: Path, labels: str, **options: Any) -> Changes:
    """Add a scan with its columns and these labels, which also replace those in its folder. `options` go to `add`."""
    files, image = reviewed_scan(inputs, scan_id, folder)
    corrected = cast(LabelMap, read_information("labels", Path(labels), image))
    check_output_folder(folder)
    changes = add(collection, [cast(ScanInput, as_atlas(files, Path(labels)))], **options)
    write_volume(corrected, folder / LABELS_FILE)
    if record := read_record(folder):  # so that the next run keeps and counts them, even if no voxel has changed
        write_record(folder, replace(record, labels_file="", labels_voxels=""))
    return changes
