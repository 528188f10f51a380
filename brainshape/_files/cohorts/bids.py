"""The anatomical scans of a BIDS folder."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..._core.errors import InputError
from ..._core.remarks import Remark
from ..._core.results import remarks_of
from ..disk.paths import input_file, visible
from ..images.formats import image_stem, is_image_path, read_image
from ..tables.delimited import read_table

PARTICIPANTS = "participants.tsv"
_CONTRASTS = ("_T1w", "_T2w", "_FLAIR")
_OF_A_RESULT = ("desc", "seg", "atlas", "label", "res", "space")


def is_bids(folder: Path) -> bool:
    return bool(_anatomical(folder))


class BidsScan(NamedTuple):
    id: str
    image: Path
    labels: Path | None
    columns: dict[str, str]
    notes: tuple[Remark, ...]


def bids_scans(folder: Path) -> Iterator[BidsScan]:
    """Each scan of the first contrast that the folder has, with its participant's columns."""
    files = [file for file in _anatomical(folder) if _entities(file).get("part", "mag") == "mag"]
    contrast = next((end for end in _CONTRASTS if any(image_stem(file).endswith(end) for file in files)), None)
    if not contrast:
        raise InputError(folder, "this BIDS folder has no T1w, T2w or FLAIR scan", "List the scans in a table")
    images, label_files = defaultdict(list), defaultdict(list)
    for file in files:
        if image_stem(file).endswith(contrast):
            images[_subject(file)].append(file)
    for root in (folder, *sorted(folder.glob("derivatives/*/"))):
        for file in _anatomical(root):
            if image_stem(file).endswith("_dseg"):
                label_files[_subject(file)].append(file)
    participants, notes = _participants(folder / PARTICIPANTS)
    for subject, own in images.items():
        # A pipeline's copies in a template's space are not further scans.
        own = [image for image in own if _space(image) is None] or own
        for image in own:
            labels, remarks = _labels(image, own, label_files[subject])
            scan_id = image_stem(image).removesuffix(contrast)
            yield BidsScan(scan_id, image, labels, participants.get(subject, {}), (*notes, *remarks))


def _entities(file: Path) -> dict[str, str]:
    """The pairs in a BIDS name, such as {"sub": "01", "ses": "a"} for sub-01_ses-a_T1w.nii."""
    return dict(part.split("-", 1) for part in image_stem(file).split("_") if "-" in part)


def _subject(file: Path) -> str:
    return _entities(file).get("sub", "")


def _space(file: Path) -> str | None:
    """The template space that a file's name states, or None if the file is in the scan's own space."""
    space = _entities(file).get("space")
    return None if space in ("T1w", "orig", "individual") else space


def _belongs(labels: Path, image: Path) -> bool:
    """Whether these labels could be this scan's, by their names.

    A pipeline's names leave out some of the scan's entities, and add some that describe the result.
    """
    own = {key: value for key, value in _entities(labels).items() if key not in _OF_A_RESULT}
    return _space(labels) == _space(image) and own.items() <= _entities(image).items()


def _labels(image: Path, images: list[Path], files: list[Path]) -> tuple[Path | None, list[Remark]]:
    """Choose a scan's labels among its subject's `dseg` files, with a warning if that was a guess or none fits.

    `images` are all the subject's scans, since a file that could belong to several is taken for none.
    """
    stem = image_stem(image).rpartition("_")[0]
    files = [file for file in files if _belongs(file, image)]
    tissues = [file for file in files if _is_tissue_classes(file)]
    named = [file for file in files if image_stem(file) == f"{stem}_dseg" and file not in tissues]
    if len(named) > 1:
        raise InputError(image, f"it has two label files, {named[0]} and {named[1]}", "List one in a table")
    if named:
        return input_file(named[0]), []
    own = [file for file in files if file not in tissues and sum(_belongs(file, one) for one in images) == 1]
    own = [file for file in own if _entities(file).get("desc") != "ribbon"]
    own = [file for file in own if _entities(file).get("desc") == "aseg"] or own
    if len(own) == 1:
        note = f"{image}: took {own[0]} for its labels. List other labels in a table."
        return input_file(own[0]), [Remark("bids_labels", note)]
    names = ", ".join(file.name for file in files)
    doubt = f"{names} may be only tissue classes, or another scan's"
    note = f"{image}: added it without labels, as {doubt}. List its labels in a table."
    return None, [Remark("bids_labels", note)] if files else []


def _is_tissue_classes(file: Path) -> bool:
    """Whether it is fMRIPrep's plain `dseg`, which holds only grey matter, white matter and fluid."""
    start = image_stem(file).removesuffix("dseg")
    beside = [path.name for path in visible(file.parent)]
    by_pipeline = any(name.startswith((f"{start}label-GM_probseg", f"{start}desc-preproc_")) for name in beside)
    return by_pipeline and "desc" not in _entities(file) and read_image(file).voxels.max() < 3.5


def _anatomical(root: Path) -> list[Path]:
    """The images in the `anat` folders of all subjects and sessions."""
    return sorted(filter(is_image_path, [*root.glob("sub-*/anat/sub-*"), *root.glob("sub-*/ses-*/anat/sub-*")]))


def _participants(path: Path) -> tuple[dict[str, dict[str, str]], tuple[Remark, ...]]:
    """Read participants.tsv into each subject's columns, by its label without "sub-". Also returns any warnings."""
    if not path.is_file():
        return {}, ()
    if not (table := read_table(path, {"id": ("participantid",)}, ["id"])):
        raise InputError(path, "it has no column headed 'participant_id'", "Head its first column so")
    participants: dict[str, dict[str, str]] = {}
    for row in table.rows:
        cells = zip(table.header, row.cells, strict=True)
        columns = {h: "" if c == "n/a" else c for n, (h, c) in enumerate(cells) if h and n != table.columns["id"]}
        if participants.setdefault(table.cell(row, "id").removeprefix("sub-"), columns) != columns:
            raise InputError(path, f"line {row.line} lists {table.cell(row, 'id')!r} again", "Keep one row for each")
    return participants, remarks_of(table)
