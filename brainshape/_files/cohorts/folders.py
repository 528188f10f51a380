"""The scans in a folder of any layout: one for each visit of each person."""

from __future__ import annotations

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from ..._core.errors import InputError
from ..._core.remarks import NOTE, Remark, some_of
from ..disk.paths import known_suffix, visible
from ..images.dicom_headers import Visit
from ..images.formats import image_stem
from .bids import bids_scans, is_bids
from .candidates import Candidate, candidates_in, folders_under, freesurfer_scan
from .names import NO_SCAN, T1, as_id, day_in, identity_of, pattern_of, place_of, subject_and_session
from .pairing import images_in, labels_among, paired
from .scan_files import ScanFiles

T = TypeVar("T")

_SPLITS = ("", "tr", "ts")  # the Decathlon and nnU-Net have imagesTr, labelsTr and so on
_PLACEHOLDER = re.compile(r"(anon|unknown|none|removed|de-?id[a-z]*|no.?id)?(ym[a-z]*)?[\W_0x]*", re.IGNORECASE)
_HOW = "To choose otherwise, list the scans in a table."


def scans_in(root: Path, strict: bool = True) -> list[ScanFiles]:
    """List a folder's scans. The first one's notes say what was chosen, and name all that was left out."""
    if is_bids(root):
        return bids_scans(root, strict)
    subfolders, flat = {path.name.lower(): path for path in visible(root) if os.path.isdir(path)}, []
    for split in _SPLITS:
        images, labels = (images_in(subfolders.get(kind + split)) for kind in ("images", "labels"))
        flat += paired(images if split else images_in(root) + images, labels, strict)
    read = {root, *(subfolders.get(kind + split) for kind in ("images", "labels") for split in _SPLITS)}
    found, studies = list[Candidate](), list[Path]()
    for folder in folders_under(root):
        if not flat and folder != root and "derivatives" not in folder.parts and is_bids(folder):
            studies.append(folder)
        elif not any(folder.is_relative_to(study) for study in studies):
            found += [one for one in candidates_in(root, folder) if one.visit or not flat or folder not in read]
    nested = [_of_study(scan, one, len(studies) > 1) for one in studies for scan in bids_scans(one, strict)]
    series, unused = _apart_from_lone_series([one for one in found if one.visit])
    visits = [list(_series_visits(root, series)), list(_image_visits(root, [one for one in found if not one.visit]))]
    # Images in the folder itself come first, then DICOM, and then deeper images. What lies beside the first of these
    # is mostly made from it, so it joins only where it is named as another of the same people would be.
    first = [] if flat else visits.pop(0) or visits.pop()
    taken = {identity_of(scan.id) for scan in (*flat, *(scan for scan, _ in first))}
    patterns = set(map(pattern_of, taken)) - {""}
    for scan, some in (one for others in visits for one in others):
        if pattern_of(scan.id) in patterns and scan.id not in taken:
            first.append((scan, some))
            taken.add(scan.id)
        else:
            unused += [replace(one, kind=NO_SCAN) if scan.id in taken else one for one in some]
    scans, notes = _chosen(first, unused)
    if not (scans := [*flat, *nested, *scans]):
        raise _nothing_in(root, found)
    return [replace(scans[0], notes=(*scans[0].notes, *notes)), *scans[1:]]


def _of_study(scan: ScanFiles, folder: Path, several: bool) -> ScanFiles:
    """A scan of a BIDS folder within the given one. If there are `several`, each may have a sub-01 of its own."""
    named = {name: f"{as_id(folder.name)}_{cell}" for name, cell in scan.columns.items() if name == "subject"}
    return replace(scan, id=f"{as_id(folder.name)}_{scan.id}", columns=scan.columns | named) if several else scan


def _nothing_in(root: Path, found: Sequence[Candidate]) -> InputError:
    tables = [path for path in visible(root) if known_suffix(path, (".csv", ".tsv", ".xlsx"))]
    remedy = f"Give a table such as {tables[0]}" if tables else "Give the folder that holds the scans themselves"
    if found:
        return InputError(root, f"it holds no anatomical scan, but only {some_of([c.text for c in found], 4)}", remedy)
    return InputError(root, "the folder holds no NIfTI, NRRD, MetaImage, MGZ, Analyze or DICOM files", remedy)


def _grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


# Each visit's scan, as yet without its image, and its candidates.
_Visits = Iterator[tuple[ScanFiles, list[Candidate]]]


def _apart_from_lone_series(series: Sequence[Candidate]) -> tuple[list[Candidate], list[Candidate]]:
    """The series to choose from, and the others.

    If the folder, or else a subfolder, has one series above all its others, that is its scan, whatever it is.
    """
    holding, taken, others = {one.folders for one in series}, [], []
    in_root = [one for one in series if not one.folders]
    for held in [list(series)] if len(in_root) == 1 else _grouped(series, lambda one: one.folders[:1]):
        top = [one for one in held if not any(one.folders[:n] in holding for n in range(len(one.folders)))]
        taken += [replace(top[0], kind="")] if len(top) == 1 else held
        others += [one for one in held if one is not top[0]] if len(top) == 1 else []
    return taken, others


def _visit(series: Candidate) -> Visit:
    assert series.visit is not None
    return series.visit


def _series_visits(root: Path, series: Sequence[Candidate]) -> _Visits:
    """A subfolder with one visit gives its name to that. Else the person and the day are added."""
    # An id that several people share is an anonymiser's.
    uses = Counter(person[0] for person in {_visit(one).person for one in series if all(_visit(one).person)})
    for held in _grouped(series, lambda one: one.folders[:1]):
        holder = as_id(held[0].folders[0] if held[0].folders else Path(os.path.abspath(root)).name)
        people = _grouped(held, lambda one: _visit(one).person)
        for number, own in enumerate(people, 1):
            subject, code = as_id(_visit(own[0]).subject), _visit(own[0]).person[0]
            known = not _PLACEHOLDER.fullmatch(code) and uses[code] < 2
            name = holder if len(people) == 1 else (subject * known or f"{holder}_{number}")
            yield from _visits_of(own, name, subject * known, known)


def _visits_of(series: Sequence[Candidate], name: str, subject: str, known: bool) -> _Visits:
    """The visits among the series with one patient's id. Unless that is `known` to be real, they may be strangers'."""

    def session_by_path(one: Candidate) -> str:
        return subject_and_session("_".join(place_of(one.folders))).get("session", "")

    visits = _grouped(series, lambda one: (_visit(one).study, _visit(one).day, session_by_path(one)))
    days = Counter(_visit(some[0]).day for some in visits)
    for number, some in enumerate(visits, 1):
        told, by_path = _visit(some[0]), session_by_path(some[0])
        columns = {"age": told.age, "sex": told.sex, "scanner": told.scanner, "subject": subject, "session": told.day}
        if len(visits) > 1:
            columns["session"] = told.day if told.day and days[told.day] == 1 else by_path or f"visit{number}"
            columns["subject"] = subject or (name if known or by_path else "")
        scan_id = (
            name if len(visits) == 1 else f"{name}_{columns['session']}" if columns["subject"] else f"{name}_{number}"
        )
        yield ScanFiles(scan_id, None, columns={key: cell for key, cell in columns.items() if cell}), some


def _image_visits(root: Path, images: Sequence[Candidate]) -> _Visits:
    """Each place is one visit, unless its files' names show several people."""

    def place(one: Candidate) -> tuple[str, ...]:
        is_subject = one.path.parent.name == "mri" and freesurfer_scan(one.path.parents[1]) == one.path
        return one.folders if is_subject else place_of(one.folders)

    for here in _grouped(images, place):
        parts, scans = place(here[0]), [one for one in here if one.kind != NO_SCAN]
        of_t1 = {identity_of(image_stem(one.path)) for one in scans if one.kind == T1}
        dated = len(parts) > 1 and parts[-1] == day_in(parts[-1])
        one_visit = dated or len(scans) < 2 or (len(of_t1) == 1 and all(one.kind for one in scans))
        for some in [here] if one_visit else _grouped(here, lambda one: identity_of(image_stem(one.path))):
            own = identity_of(image_stem(some[0].path))
            words = "_".join(parts).split("_")
            name = "_".join(
                [*parts, *(word for word in own.split("_") if word and word not in words and not one_visit)]
            )
            name = as_id(name or own or Path(os.path.abspath(root)).name)
            yield ScanFiles(name, None, columns=subject_and_session(name)), some


def _chosen(
    visits: Sequence[tuple[ScanFiles, list[Candidate]]], unused: Sequence[Candidate]
) -> tuple[list[ScanFiles], list[Remark]]:
    """Each visit's best candidate as a scan, and remarks that name all the others."""
    scans, chosen = dict[str, ScanFiles](), []
    spare, lost = ([one.text for one in unused if (one.kind == NO_SCAN) == needless] for needless in (True, False))
    for scan, some in visits:
        texts = {one.path: f"{one.text} of {scan.id}" if one.visit else one.text for one in some}
        if not (usable := [one for one in some if one.kind != NO_SCAN]):
            lost += texts.values()
            continue
        best = min(usable, key=Candidate.rank) if len(usable) > 1 else usable[0]
        labels = None if best.visit else labels_among([one.path for one in some], best.path, alone=len(usable) == 1)
        while scan.id in scans:
            scan = replace(scan, id=f"{scan.id}_{len(scans) + 1}")
        scans[scan.id] = replace(scan, image=best.path, labels=labels, fault=best.fault, found_visit=True)
        others = [one for one in some if one is not best and one.path != labels]
        chosen += [f"{scan.id} is {best.text}"] if others or not best.visit else []
        # Where no header says whose it is, an equally good T1 may be another person's, or another visit's.
        sure = best.visit and "subject" in scan.columns
        for one in others:
            (lost if one.kind == T1 and not one.lesser and not sure else spare).append(texts[one.path])
    notes = [Remark("scans_chosen", f"These scans were chosen: {'; '.join(chosen)}. {_HOW}", NOTE)] if chosen else []
    notes += [Remark("series_left_out", f"These were not used: {'; '.join(spare)}.", NOTE)] if spare else []
    if lost:
        text = f"These were left out, and may be further people or visits: {'; '.join(lost)}."
        notes.append(Remark("scans_left_out", f"{text} To use them, list the scans in a table."))
    return list(scans.values()), notes
