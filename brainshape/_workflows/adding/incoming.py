"""Scans on their way into a collection: read, checked, and given the collection's own numbers and names."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from ..._collection.catalogue import GIVEN, LABELS, Information, Record
from ..._collection.keys import stored_key
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.image import Image, Label, LabelMap, Volume, content_key
from ..._core.landmarks import Landmarks
from ..._core.progress import Progress
from ..._core.remarks import Remark
from ..._files.cohorts.information import read_coverage, read_information, read_mask
from ..._files.cohorts.scan_lists import ScanFiles
from ..._files.images.formats import source_name
from ..._files.images.segments import renumbered, values_by_name
from ..._files.limits import label_values
from ..._files.tables.label_names import read_label_names
from ..inputs.arguments import as_brain_mask, as_exclusion, as_image
from ..inputs.points import has_landmarks, named_like


@dataclass(frozen=True)
class IncomingScan:
    """The files of a scan that is being added, and the changes that make them agree with the collection.

    By the name of each item of information, `new_values` renumbers its labels and `new_names` renames its landmarks.
    """

    files: ScanFiles
    new_values: Mapping[str, Mapping[int, int]] = field(default_factory=dict)
    new_names: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def contents(self, image: Image) -> Iterator[tuple[str, Volume | Landmarks, LabelMap | None]]:
        """Read the name, content and coverage mask of each item of information.

        A scan may have many maps, so they come one at a time.
        """
        for name, (kind, path) in self.files.information.items():
            coverage = read_coverage(self.files.coverages[name], image) if name in self.files.coverages else None
            content = read_information(kind, path, image)
            if isinstance(content, LabelMap):
                if name == LABELS and self.files.label_names:
                    names = read_label_names(self.files.label_names).for_values()
                    content = replace(content, table={value: names[value] for value in names if value})
                content = renumbered(content, self.new_values.get(name, {}))
            elif isinstance(content, Landmarks):
                content = named_like(content, self.new_names.get(name, ()))
            yield name, content, coverage


@dataclass(frozen=True)
class CheckedScan:
    """A scan that has been read and found usable, without its voxels.

    `tables` and `points` hold its label names and its landmarks, by the name of their item of information. `values` are
    those of its main labels, and `stored_bytes` estimates the disk space that it needs.
    """

    incoming: IncomingScan
    record: Record
    tables: Mapping[str, Mapping[int, Label]]
    points: Mapping[str, Landmarks]
    values: Sequence[int]
    notes: tuple[Remark, ...]
    stored_bytes: int

    @property
    def source(self) -> str:
        """What messages call the scan."""
        return source_name(self.incoming.files.image)


def check_incoming(incoming: IncomingScan, _: Progress) -> CheckedScan:
    """Read all of a scan's files, refuse any that is unusable, and make the scan's record for the catalogue."""
    files, image = incoming.files, as_image(incoming.files.image)
    information, tables, points, values = {}, {}, {}, []
    notes, stored_bytes = files.notes + image.notes, image.voxels.nbytes + 1_000_000
    for name, content, coverage in incoming.contents(image):
        kind = files.information[name][0]
        information[name] = Information(kind, stored_key(content), stored_key(coverage) if coverage else None)
        notes += content.notes + (coverage.notes if coverage else ())
        if isinstance(content, Landmarks):
            points[name] = content
        elif isinstance(content, LabelMap):
            tables[name] = content.table
            values += label_values(content.source, content.voxels) if name == LABELS else []
        else:
            stored_bytes += content.voxels.nbytes
    source = os.path.abspath(image.source) if os.path.exists(image.source) else image.source
    record = Record(files.id, content_key(image), information, source, files.columns)
    if files.excluded is not None:
        mask = read_mask(files.excluded, image)
        record = replace(record, excluded=stored_key(mask))
        notes += mask.notes + as_exclusion(mask, image).doubts
    if files.brain is not None:
        notes += as_brain_mask(mask := read_mask(files.brain, image), image).notes
        record = replace(record, brain=stored_key(mask), stripping=GIVEN)
    return CheckedScan(incoming, record, tables, points, values, notes, stored_bytes)


def reconciled(store: Store, checked: Sequence[CheckedScan], names: Mapping[int, Label]) -> dict[int, IncomingScan]:
    """Renumber labels and rename landmarks, so that the new scans agree with the collection and with each other.

    It returns only the scans that must change, by their position in `checked`.
    """
    tables: dict[str, dict[int, Label]] = {LABELS: {**store.catalogue.label_names, **names}}
    point_names = {
        name: _stored_point_names(store, name) for name in {name for scan in checked for name in scan.points}
    }
    changed = {}
    for n, scan in enumerate(checked):
        new_values, new_names = {}, {}
        for name, own in scan.tables.items():
            known = tables.setdefault(name, {})
            if new := values_by_name(own, known, renamed=name == LABELS and bool(names)):
                new_values[name] = new
            tables[name] = {new.get(value, value): label for value, label in own.items()} | known
        for name, points in scan.points.items():
            point_names[name] = point_names[name] or points.names
            if named_like(points, point_names[name]) is not points:
                new_names[name] = point_names[name]
        if new_values or new_names:
            changed[n] = replace(scan.incoming, new_values=new_values, new_names=new_names)
    return changed


def _stored_point_names(store: Store, name: str) -> tuple[str, ...]:
    """The point names of the first stored scan that has readable landmarks called `name`, or none."""
    for record in store.catalogue.scans.values():
        with suppress(InputError):
            if has_landmarks(record, name):
                return store.landmarks(record, name).names
    return ()
