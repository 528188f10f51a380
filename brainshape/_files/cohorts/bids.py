"""The anatomical scans of a BIDS folder."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from ..._core.errors import InputError
from ..disk.paths import input_file
from ..images.formats import image_stem, is_image_path
from ..tables.delimited import read_table

PARTICIPANTS = "participants.tsv"
_CONTRASTS = ("_T1w", "_T2w", "_FLAIR")


def is_bids(folder: Path) -> bool:
    return bool(_anatomical(folder))


def bids_scans(folder: Path) -> Iterator[tuple[str, Path, Path | None, dict[str, str]]]:
    """The id, image, labels and participant's columns of each scan of the first contrast that the folder has."""
    files = _anatomical(folder)
    contrast = next((end for end in _CONTRASTS if any(image_stem(file).endswith(end) for file in files)), None)
    if not contrast:
        raise InputError(folder, "this BIDS folder has no T1w, T2w or FLAIR scan", "List the scans in a table")
    by_stem = defaultdict(list)
    for root in (folder, *sorted(folder.glob("derivatives/*/"))):
        for file in _anatomical(root):
            by_stem[image_stem(file)].append(file)
    participants = _participants(folder / PARTICIPANTS)
    for image in files:
        if (stem := image_stem(image)).endswith(contrast):
            scan_id = stem.removesuffix(contrast)
            labels = [input_file(file) for file in by_stem[f"{scan_id}_dseg"]]
            if len(labels) > 1:
                raise InputError(image, f"it has two label files, {labels[0]} and {labels[1]}", "List one in a table")
            subject = image.relative_to(folder).parts[0].removeprefix("sub-")
            yield scan_id, input_file(image), labels[0] if labels else None, participants.get(subject, {})


def _anatomical(root: Path) -> list[Path]:
    return sorted(filter(is_image_path, [*root.glob("sub-*/anat/sub-*"), *root.glob("sub-*/ses-*/anat/sub-*")]))


def _participants(path: Path) -> dict[str, dict[str, str]]:
    if not path.is_file():
        return {}
    if not (table := read_table(path, {"id": ("participantid",)}, ["id"])):
        raise InputError(path, "it has no column headed 'participant_id'", "Head its first column so")
    participants: dict[str, dict[str, str]] = {}
    for row in table.rows:
        cells = zip(table.header, row.cells, strict=True)
        columns = {h: "" if c == "n/a" else c for n, (h, c) in enumerate(cells) if h and n != table.columns["id"]}
        if participants.setdefault(table.cell(row, "id").removeprefix("sub-"), columns) != columns:
            raise InputError(path, f"line {row.line} lists {table.cell(row, 'id')!r} again", "Keep one row for each")
    return participants
