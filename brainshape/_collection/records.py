"""A second copy of each scan's entry in the catalogue, from which scans are recovered if an older catalogue comes back.

Each file in `records/` is a catalogue of one scan, or of the label names. It is named by a digest of its content.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from .catalogue import GIVEN, Catalogue, Record, parse_catalogue, stored_names, stored_record


def record_files(catalogue: Catalogue) -> dict[str, bytes]:
    """The bytes of each file that `records/` should hold, by its key."""
    parts: list[dict[str, object]] = [{"scans": [stored_record(record)]} for record in catalogue.scans.values()]
    parts += [{"label_names": stored_names(catalogue)}] if catalogue.label_names and parts else []
    return {hashlib.sha256(text).hexdigest()[:32]: text for text in (json.dumps(part).encode() for part in parts)}


def read_record_file(path: Path) -> Catalogue | None:
    try:
        return parse_catalogue({"scans": [], "label_names": {}, "index": None} | json.loads(path.read_bytes()))
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def merged(catalogue: Catalogue, parts: Iterable[Catalogue], is_stored: Callable[[str], bool]) -> Catalogue:
    """The catalogue with these newer parts. A scan takes another id if it would otherwise push out a stored file."""
    scans, names = dict(catalogue.scans), dict(catalogue.label_names)
    for part in parts:
        names |= part.label_names
        for new in part.scans.values():
            while (old := scans.get(new.id)) and any(map(is_stored, _irreplaceable_keys(old) - new.volumes)):
                new = replace(new, id=f"{new.id}-recovered")
            scans[new.id] = new
    outdated = any(scans[scan_id].key != record.key for scan_id, record in catalogue.scans.items())
    return Catalogue(scans, names, None if outdated else catalogue.index)


def _irreplaceable_keys(record: Record) -> set[str]:
    """The keys of a scan's files that a merge must not lose: all but a brain mask that can be computed again."""
    return (record if record.stripping == GIVEN else replace(record, brain=None)).volumes
