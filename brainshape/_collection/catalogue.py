"""The catalogue: one JSON file that says what a collection holds. Replacing it is what commits a change.

Readers take no lock, so they work on read-only folders and on cluster file systems.

The keys of the JSON are spelled out below, so that renaming an attribute cannot change the format. Their order is part
of it too, since the files in `records/` are named by a digest of their bytes.
"""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._core.errors import InputError
from .._core.image import Label
from .._files.disk.atomic import atomic_path
from .._files.disk.paths import CATALOGUE
from .._files.disk.windows import patiently
from .._files.stored_formats import StoredFormat

FORMAT = StoredFormat("BrainShape collection", 2)
_KEY = re.compile(r"[0-9a-f]{32}")


LABELS = "labels"
"""The name of a scan's main labels among its information."""
GIVEN = 1000
"""The `stripping` of a brain mask that the user gave. No revision of ours reaches it, so it is never found again."""


@dataclass(frozen=True)
class Information:
    """One thing that a scan holds besides its image: labels, a mask, a map, a probability or landmarks.

    `key` names its stored file, and `coverage` the mask of where it holds, if that is not everywhere.
    """

    kind: str
    key: str
    coverage: str | None = None


@dataclass(frozen=True)
class Record:
    """One scan. `image` is the key of its stored volume, and `source` is where it once came from.

    A whole `head` among stripped scans has a `brain` mask, found by the revision `stripping` of that method.
    `excluded` is a mask of voxels to be ignored.
    """

    id: str
    image: str
    information: dict[str, Information] = field(default_factory=dict)
    source: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    head: bool = False
    brain: str | None = None
    excluded: str | None = None
    stripping: int = 1

    @property
    def key(self) -> str:
        """The key of what is derived from the scan: its image's key, with those of the masks that affect it."""
        return self.image + "".join(f"+{mask[:12]}" for mask in (self.brain, self.excluded) if mask)

    @property
    def labels(self) -> str | None:
        return self.information[LABELS].key if LABELS in self.information else None

    @property
    def volumes(self) -> set[str]:
        """The keys of all its files."""
        keys = (key for item in self.information.values() for key in (item.key, item.coverage))
        return set(filter(None, (self.image, self.brain, self.excluded, *keys)))


@dataclass(frozen=True)
class IndexRecord:
    """The space and the codebook of the search index, and the row of each image in its file.

    The space is tied to the `anchor` image only by that image's own row, so any other can take its place.
    """

    name: str
    size: list[int]
    index_to_lps: list[list[float]]
    codebook: list[list[float]]
    levels: int
    anchor: str
    chosen_among: int
    rows: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Catalogue:
    scans: dict[str, Record] = field(default_factory=dict)
    label_names: dict[int, Label] = field(default_factory=dict)
    index: IndexRecord | None = None


def read_catalogue(folder: Path) -> Catalogue:
    path = folder / CATALOGUE
    if not path.is_file():
        cause = "it is not a BrainShape collection" if folder.exists() else "there is no such collection"
        raise InputError(folder, cause, "Check the path, or make a collection with `brainshape add`")
    try:
        stored = json.loads(patiently(path.read_bytes))
        FORMAT.check(folder, stored)
        return parse_catalogue(stored)
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(path, f"the catalogue cannot be read ({error!r})", "Restore it from a backup") from error


def write_catalogue(folder: Path, catalogue: Catalogue) -> None:
    stored = {
        **FORMAT.stamp,
        "scans": [stored_record(record) for record in catalogue.scans.values()],
        "label_names": stored_names(catalogue),
        "index": catalogue.index and _stored_index(catalogue.index),
    }
    with atomic_path(folder / CATALOGUE) as partial:
        partial.write_text(json.dumps(stored), encoding="ascii")


def stored_record(record: Record) -> dict[str, Any]:
    information = {
        name: {"kind": item.kind, "key": item.key, "coverage": item.coverage}
        for name, item in record.information.items()
    }
    files = {"id": record.id, "image": record.image, "information": information, "source": record.source}
    masks = {"head": record.head, "brain": record.brain, "excluded": record.excluded, "stripping": record.stripping}
    return {**files, "columns": record.columns, **masks}


def _parse_record(entry: dict[str, Any]) -> Record:
    information = {
        name: Information(item["kind"], item["key"], item.get("coverage"))
        for name, item in entry["information"].items()
    }
    # Catalogues of earlier releases lack some of these keys.
    masks = entry.get("head", False), entry.get("brain"), entry.get("excluded"), entry.get("stripping", 1)
    return Record(entry["id"], entry["image"], information, entry.get("source", ""), entry.get("columns", {}), *masks)


def _stored_index(index: IndexRecord) -> dict[str, Any]:
    space = {"size": index.size, "index_to_lps": index.index_to_lps, "codebook": index.codebook, "levels": index.levels}
    return {"name": index.name, **space, "anchor": index.anchor, "chosen_among": index.chosen_among, "rows": index.rows}


def _parse_index(entry: dict[str, Any]) -> IndexRecord:
    space = entry["size"], entry["index_to_lps"], entry["codebook"], entry["levels"]
    return IndexRecord(entry["name"], *space, entry["anchor"], entry["chosen_among"], entry.get("rows", {}))


def stored_names(catalogue: Catalogue) -> dict[int, Any]:
    return {
        value: {"name": label.name, "color": label.color} | ({"groups": label.groups} if label.groups else {})
        for value, label in sorted(catalogue.label_names.items())
    }


def parse_catalogue(stored: dict[str, Any]) -> Catalogue:
    scans = {entry["id"]: _parse_record(entry) for entry in stored["scans"]}
    names = {
        int(value): Label(entry["name"], entry["color"] and tuple(entry["color"]), tuple(entry.get("groups", ())))
        for value, entry in stored["label_names"].items()
    }
    index = stored["index"] and _parse_index(stored["index"])
    # Keys become file names, so a collection from elsewhere must not be able to point outside its folder.
    keys = [key for record in scans.values() for key in record.volumes] + ([index.name] if index else [])
    if not all(map(_KEY.fullmatch, keys)):
        raise ValueError("a key is malformed")
    return Catalogue(scans, names, index)
