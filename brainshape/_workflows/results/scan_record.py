"""The machine's record of one scan's result: how it was made, what was measured, and every remark.

docs/reference/files.md gives the format. Its keys are written out here, so that no renaming in Python can change it.
"""

from __future__ import annotations

import hashlib
import json
import operator
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.errors import InputError
from ..._core.image import LabelMap
from ..._core.remarks import remark_as_json, remark_from_json
from ..._core.results import Table, with_remarks
from ..._files.disk.atomic import atomic_path
from ..._files.stored_formats import StoredFormat
from ..._methods.fusion.map_values import MapValues
from ..._methods.fusion.volumes import LabelVolume
from ..pipeline.doubts import reasons_of
from ..pipeline.provenance import Provenance, provenance_from_json
from ..pipeline.result import ScanOutcome, Segmentation
from .old_stamps import stamp_as_record

RECORD, LABELS_FILE = ".result.json", "labels.nii.gz"
_FORMAT = StoredFormat("BrainShape result", 1)


@dataclass(frozen=True)
class ScanRecord:
    """What a job left in a scan's folder.

    Attributes:
        job: "segment", "cohort", "propagate" or "change".
        outcome: Without the scan's id, folder or columns, which are the list's to give and not the machine's.
        labels_file: The digest of the labels' file whose volumes these are.
        labels_voxels: In a cohort, the `voxels_digest` of those labels, which stays the same if they are saved again.
        doubtful_sums: Of a change, the names of the sums that are doubtful.
        extras: A digest of any maps that were measured, and of any norms that the scan was set against.
    """

    job: str
    provenance: Provenance
    outcome: ScanOutcome
    labels_file: str = ""
    labels_voxels: str = ""
    doubtful_sums: Sequence[str] = ()
    extras: str = ""

    @property
    def is_corrected(self) -> bool:
        """Whether these labels are the user's choice, which a cohort keeps for as long as the scan is the same."""
        return self.job == "cohort" and self.outcome.source


def outcome_of(result: Segmentation, source: bool = False) -> ScanOutcome:
    """What a cohort's table needs of a result, as yet without the scan's id, folder or columns."""
    outcome = ScanOutcome("", "", source, {}, result.volumes, qc=result.qc, expected_dice=result.expected_dice)
    outcome = replace(outcome, intracranial_ml=result.intracranial_ml, contrast=result.contrast)
    outcome = replace(outcome, doubtful=tuple(reasons_of(result.remarks)))
    return with_remarks(outcome, result.remarks)


def voxels_digest(labels: LabelMap) -> str:
    return hashlib.sha256(labels.voxels.astype(np.int32).tobytes()).hexdigest()


def write_record(folder: Path, record: ScanRecord, name: str = RECORD) -> None:
    outcome = record.outcome
    stored = {
        **_FORMAT.stamp,
        "job": record.job,
        "provenance": record.provenance.as_json(),
        "labels_file": record.labels_file,
        "labels_voxels": record.labels_voxels,
        "source": outcome.source,
        "volumes": [[row.label, row.name, row.volume_mm3, row.confidence] for row in outcome.volumes],
        "unreached": outcome.unreached,
        "indirect": outcome.indirect,
        "qc": outcome.qc,
        "expected_dice": outcome.expected_dice,
        "intracranial_ml": outcome.intracranial_ml,
        "contrast": outcome.contrast,
        "doubtful": outcome.doubtful,
        "doubtful_sums": record.doubtful_sums,
        "extras": record.extras,
        "percentiles": [row.percentile for row in outcome.volumes],
        "map_values": [{name: astuple(one) for name, one in row.maps.items()} for row in outcome.volumes],
        "remarks": [remark_as_json(remark) for remark in outcome.remarks],
    }
    with atomic_path(folder / name) as partial:
        partial.write_text(json.dumps(stored, default=operator.index), "ascii")  # `k` may be one of numpy's integers


def read_record(folder: Path, name: str = RECORD) -> ScanRecord | None:
    """The folder's record, or what release 0.1.0 left in its place. None if it is missing, damaged or too new."""
    with suppress(InputError, OSError, ValueError, KeyError, TypeError):
        if not (folder / name).exists():
            return _parsed(stamp_as_record(folder))
        _FORMAT.check(folder, stored := json.loads((folder / name).read_bytes()))
        return _parsed(stored)
    return None


def _parsed(stored: Mapping[str, Any]) -> ScanRecord:
    doubtful = tuple(stored.get("doubtful", ()))
    map_values: list[dict[str, Any]] = stored.get("map_values") or [{}] * len(stored["volumes"])
    ranks = stored.get("percentiles") or [None] * len(map_values)
    volumes = (
        LabelVolume(n, name, mm3, sure, n in doubtful, {key: MapValues(*values) for key, values in maps.items()}, rank)
        for (n, name, mm3, sure), maps, rank in zip(stored["volumes"], map_values, ranks, strict=True)
    )
    outcome = ScanOutcome(
        id="",
        folder="",
        source=stored["source"],
        columns={},
        volumes=Table(volumes, LabelVolume),
        unreached=stored["unreached"],
        indirect=stored["indirect"],
        qc=stored["qc"],
        expected_dice=stored["expected_dice"],
        intracranial_ml=stored["intracranial_ml"],
        contrast=stored.get("contrast", "unknown"),
        doubtful=doubtful,
    )
    outcome = with_remarks(outcome, map(remark_from_json, stored["remarks"]))
    provenance = provenance_from_json(stored["provenance"])
    return ScanRecord(
        stored["job"],
        provenance,
        outcome,
        stored["labels_file"],
        stored["labels_voxels"],
        stored.get("doubtful_sums", ()),
        stored.get("extras", ""),
    )
