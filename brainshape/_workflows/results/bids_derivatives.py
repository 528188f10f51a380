"""Results under the names that BIDS gives to derivatives, so that other tools find them."""

from __future__ import annotations

import csv
import itertools
import json
import re
import shutil
import unicodedata
from collections import Counter
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from ..._core.errors import InputError
from ..._core.image import Label, label_color
from ..._core.remarks import Remark
from ..._core.version import VERSION
from ..._files.cohorts.bids import DESCRIPTION, is_our_derivative
from ..._files.cohorts.names import subject_and_session
from ..._files.disk.outputs import publish
from ..._files.disk.paths import RECORDS, PathLike, as_path
from ..pipeline.result import ScanOutcome
from ..reports.page import css_color
from .scan_record import LABELS_FILE

_ENTITIES = re.compile(r"sub-[A-Za-z0-9]+(_[a-z]+-[A-Za-z0-9]+)*(?=_[A-Z][A-Za-z0-9]*$|$)")
# All but the derivatives themselves, for the validator.
_IGNORED = "/*.*\n!/dataset_description.json\n/*/*.*\n/replaced\n"


def check_derivatives_folder(output: PathLike | None) -> None:
    if output is None:
        raise InputError("bids", "there is no folder to write to", "Give an output")
    if (as_path(output) / DESCRIPTION).exists() and not is_our_derivative(as_path(output)):
        raise InputError(output, "it is another BIDS data set", "Choose a folder such as derivatives/brainshape in it")


def bids_stems(columns_by_id: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    """How each scan's files begin, such as sub-01_ses-a. An id that is not BIDS's own is made into such a name."""
    ids = sorted(columns_by_id)  # so that no name depends on the order of the list
    stems = {i: re.sub("_desc-[^_]*", "", found[0]) for i in ids if (found := _ENTITIES.match(i))}
    subjects = {stem[4:].partition("_")[0]: stem[4:].partition("_")[0] for stem in stems.values()}
    for scan_id in (scan_id for scan_id in ids if scan_id not in stems):
        told = subject_and_session(scan_id) | {n.casefold(): cell for n, cell in columns_by_id[scan_id].items() if cell}
        person = told.get("subject") or told.get("participant_id") or re.sub("^(sub-[^_]+)_.*", r"\1", scan_id)
        person = person.removeprefix("sub-")
        if person not in subjects:  # two people must not become one, as a-1 and a_1 would
            label, taken = _letters(person), {one.casefold() for one in subjects.values()}
            while label.casefold() in taken:
                label += "x"
            subjects[person] = label
        session = told.get("session", "").removeprefix("ses-")
        stems[scan_id] = f"sub-{subjects[person]}" + (f"_ses-{_letters(session)}" if session else "")
    counts = Counter(stems.values())
    for scan_id in [scan_id for scan_id, stem in stems.items() if counts[stem] > 1]:
        runs = (f"{re.sub('_run-[^_]*', '', stems[scan_id])}_run-{n}" for n in itertools.count(1))
        counts[stem := next(run for run in runs if not counts[run])] = 1
        stems[scan_id] = stem
    return {scan_id: stems[scan_id] for scan_id in columns_by_id}


def _letters(text: str) -> str:
    """A BIDS label, which has only ASCII letters and digits."""
    return re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", text))[:60] or text.encode(errors="replace").hex()


def write_derivatives(root: Path, scans: Mapping[str, ScanOutcome], table: Mapping[int, Label]) -> list[Remark]:
    """Copy the results of these scans, by their stems, from their own folders under `root` into BIDS's.

    The copies of any other scans go, since they would pass for current results.
    """
    remarks = publish(root, "bids", _describe)
    for record in sorted(root.glob(f"sub-*/**/anat/{RECORDS}/bids *.json")):
        if record.stem.removeprefix("bids ") not in scans:
            remarks += publish(record.parents[1], record.stem, lambda _: None)
    for stem, scan in scans.items():
        folder = root.joinpath(*re.findall("(?:^sub|(?<=_)ses)-[^_]+", stem), "anat")
        remarks += publish(folder, f"bids {stem}", partial(_write_scan, stem, scan, root / scan.folder, table))
    return remarks


def _describe(folder: Path) -> None:
    made_by = [{"Name": "BrainShape", "Version": VERSION}]
    fields = {"Name": "BrainShape", "BIDSVersion": "1.9.0", "DatasetType": "derivative", "GeneratedBy": made_by}
    (folder / DESCRIPTION).write_text(json.dumps(fields, indent=2), "ascii")
    (folder / ".bidsignore").write_text(_IGNORED, "ascii")


def _write_scan(stem: str, scan: ScanOutcome, results: Path, table: Mapping[int, Label], folder: Path) -> None:
    labels, mask = f"{stem}_desc-brainshape_dseg", f"{stem}_desc-brain_mask"
    shutil.copyfile(results / LABELS_FILE, folder / f"{labels}.nii.gz")
    sidecar = {"ScanId": scan.id, "Manual": scan.source, "QualityControl": scan.qc, "DoubtfulLabels": scan.doubtful}
    (folder / f"{labels}.json").write_text(json.dumps(sidecar, indent=2), "ascii")
    with (folder / f"{labels}.tsv").open("w", encoding="utf-8", errors="replace", newline="") as file:
        rows = [(row.label, row.name, css_color(label_color(table, row.label))) for row in scan.volumes]
        csv.writer(file, delimiter="\t", lineterminator="\n").writerows([("index", "name", "color"), *rows])
    if (results / "brain_mask.nii.gz").is_file():
        shutil.copyfile(results / "brain_mask.nii.gz", folder / f"{mask}.nii.gz")
        (folder / f"{mask}.json").write_text(json.dumps({"Type": "Brain"}, indent=2), "ascii")
