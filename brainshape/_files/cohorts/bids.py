"""The anatomical scans of a BIDS folder."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..._core.errors import InputError
from ..._core.remarks import NOTE, Remark
from ..disk.paths import input_file, visible
from ..images.formats import image_stem, is_image_path, read_image
from .bids_tables import BidsTables
from .names import as_id
from .scan_files import ScanFiles

DESCRIPTION = "dataset_description.json"
# Of these groups of suffixes, the first that the folder has is taken. A visit gives the first that it has of those.
_SUFFIXES = (("T1w", "UNIT1"), ("T2w",), ("FLAIR",))
_OF_A_RESULT = ("desc", "seg", "atlas", "label", "res", "space")


def is_bids(folder: Path) -> bool:
    return bool(_anatomical(folder))


def is_our_derivative(folder: Path) -> bool:
    """Whether `--bids` wrote this data set. Its labels are the machine's own, and would make no atlases."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        return bool(json.loads((folder / DESCRIPTION).read_bytes())["GeneratedBy"][0]["Name"] == "BrainShape")
    return False


def bids_scans(folder: Path, with_labels: bool) -> list[ScanFiles]:
    """Each scan of the best contrast that the folder has, with its columns. The first one's notes name the others."""
    files = [file for file in _anatomical(folder) if _entities(file).get("part", "mag") == "mag"]
    if not (suffixes := next((some for some in _SUFFIXES if any(_suffix(file) in some for file in files)), None)):
        raise InputError(folder, "this BIDS folder has no T1w, UNIT1, T2w or FLAIR scan", "List the scans in a table")
    visits, sessions, label_files = defaultdict(list), defaultdict(set), defaultdict(list)
    for file in files:
        visits[_subject(file), _session(file)].append(file)
        sessions[_subject(file)].add(_session(file))
    derivatives = (one for one in sorted(folder.glob("derivatives/*/")) if not is_our_derivative(one))
    for root in (folder, *derivatives) if with_labels else ():
        for file in _anatomical(root):
            if _suffix(file) == "dseg":
                label_files[_subject(file)].append(file)
    images: dict[str, list[Path]] = defaultdict(list)
    for (subject, _), own in visits.items():
        best = next((suffix for suffix in suffixes if suffix in map(_suffix, own)), None)
        images[subject] += [file for file in own if _suffix(file) == best]
    tables, scans = BidsTables(folder, dict(sessions)), []
    for subject, own in images.items():
        # A pipeline's copies in a template's space are not further scans.
        own = [image for image in own if _space(image) is None] or own
        for image in own:
            labels, notes = _labels(image, own, label_files[subject])
            columns, names = tables.columns(subject, _session(image), image), labels and _names_of(labels, folder)
            scan = ScanFiles(as_id(image_stem(image).rpartition("_")[0]), image, labels, columns, notes=tuple(notes))
            scans.append(replace(scan, found_visit=True, label_names=names))
    notes = [*tables.notes(), *_left_out(folder, files, [scan.image for scan in scans], tables.absent, suffixes)]
    return [replace(scans[0], notes=(*notes, *scans[0].notes)), *scans[1:]]


def _left_out(
    folder: Path, files: Sequence[Path], used: Sequence[Path], absent: Sequence[str], suffixes: Sequence[str]
) -> Iterator[Remark]:
    """Name the people and the sessions that give no scan, and the other kinds of image."""
    sessions = {path for path in folder.glob("sub-*/ses-*/") if path.is_dir()}
    people = {path for path in folder.glob("sub-*/") if path.is_dir()} | {folder / f"sub-{one}" for one in absent}
    lacking = (sessions | people - {one.parent for one in sessions}) - {image.parents[1] for image in used}
    if lacking:
        names = ", ".join(sorted("_".join(path.relative_to(folder).parts) for path in lacking))
        text = f"These have no {' or '.join(suffixes)} scan, and were left out: {names}."
        yield Remark("scans_left_out", f"{text} To use another scan of theirs, list the scans in a table.")
    if others := sorted({_suffix(file) for file in files} - {"dseg", "mask", "probseg", *map(_suffix, used)}):
        text = f"The {' and '.join(sorted({*map(_suffix, used)}))} scans were chosen, and not the {', '.join(others)}."
        yield Remark("series_left_out", text, NOTE)


def _names_of(labels: Path, root: Path) -> Path | None:
    """The nearest table of names that holds for a `dseg` file, by BIDS's rule of inheritance."""
    for folder in labels.parents[: len(labels.relative_to(root).parts)]:
        fitting = [one for one in folder.glob("*dseg.tsv") if _entities(one).items() <= _entities(labels).items()]
        if fitting:
            return max(fitting, key=lambda one: (len(_entities(one)), one.name))
        if folder.parent.name == "derivatives":
            break
    return None


def _suffix(file: Path) -> str:
    return image_stem(file).rpartition("_")[2]


def _session(file: Path) -> str:
    return _entities(file).get("ses", file.parents[1].name[4:] if file.parents[1].name.startswith("ses-") else "")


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
