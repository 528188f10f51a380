"""What a collection holds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..._collection.store import Store
from ..._core.results import Table
from ..._files.disk.paths import PathLike


@dataclass(frozen=True)
class Scan:
    """A scan in a collection.

    Attributes:
        source: The file that it was added from.
        columns: The other columns of its table.
        information: The kind of each name that it holds: labels, mask, map, probability or landmarks.
    """

    id: str
    labelled: bool
    source: str
    columns: Mapping[str, str]
    information: Mapping[str, str]


def list_scans(collection: PathLike) -> Table[Scan]:
    """A collection's scans, in the order in which they were added.

    Args:
        collection: The collection's folder.

    Returns:
        A row for each scan.

    Raises:
        InputError: If the folder is no collection.

    Examples:
        >>> first = brainshape.list_scans("collection")[0]
        >>> first.id, first.labelled, first.columns["age"]
        ('atlas1', True, '34')
    """
    records = Store(collection).catalogue.scans.values()
    scans = (
        Scan(r.id, r.labels is not None, r.source, r.columns, {name: item.kind for name, item in r.information.items()})
        for r in records
    )
    return Table(scans, Scan)
