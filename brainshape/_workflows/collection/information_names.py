"""The names of a collection's information, and the files that `propagate` writes for each."""

from __future__ import annotations

from collections.abc import Iterable

from ..._collection.catalogue import LABELS, Record
from ..._core.errors import InputError
from ..._files.disk.paths import safe_name
from ..inputs.choices import LABEL_KINDS


def output_files(name: str, kind: str) -> dict[str, str]:
    """The names of the files that `propagate` writes for one item of information.

    The keys are "content" and, where the kind has them, "steps" and "confidence".
    """
    if kind == "landmarks":
        return {"content": f"{safe_name(name)}.mrk.json"}
    prefix = "" if name == LABELS else f"{safe_name(name)}_"
    parts = ("steps", "confidence") if kind in LABEL_KINDS else ("steps",)
    return {"content": f"{safe_name(name)}.nii.gz"} | {part: f"{prefix}{part}.nii.gz" for part in parts}


def check_information_names(records: Iterable[Record]) -> None:
    """Refuse a name that is used for two kinds of information, or two names whose result files would collide.

    File names that differ only in case collide on Windows and macOS.
    """
    kinds = {LABELS: ("labels", "every collection")}
    for record in records:
        for name, item in record.information.items():
            kind, where = kinds.setdefault(name, (item.kind, f"scan {record.id!r}"))
            if kind != item.kind:
                cause = f"its {name!r} is of the kind {item.kind}, but in {where} that name has the kind {kind}"
                raise InputError(f"scan {record.id!r}", cause, "Give each kind of information its own name")
    owners: dict[str, str] = {}
    for name, (kind, where) in kinds.items():
        for file in output_files(name, kind).values():
            if (owner := owners.setdefault(file.casefold(), name)) != name:
                cause = f"the results for {name!r} and for {owner!r} would both be written to {file}"
                raise InputError(where, cause, f"Choose another name than {name!r}")
