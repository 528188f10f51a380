"""Adding scans to a collection."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..._collection.catalogue import LABELS, Catalogue
from ..._collection.store import Store, check_disk_space
from ..._core.errors import Cancelled, InputError
from ..._core.image import Label
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import Remark
from ..._core.results import Result
from ..._files.cohorts import scan_lists
from ..._files.cohorts.information import read_mask
from ..._files.disk.paths import PathLike
from ..._files.images.formats import source_name
from ..._files.images.segments import same_name
from ..._files.limits import label_values
from ..._files.tables.label_names import LabelNames, read_label_names
from ..._methods.head.examination import find_anatomy
from ..._methods.preparation.work_grid import prepare
from ..collection.index_building import indexed
from ..collection.information_names import check_information_names
from ..collection.upgrade import changing
from ..derived.heads import with_heads
from ..derived.prepared import keep_anatomy, keep_prepared_scan, prepared_labels, prepared_scan
from ..derived.search_index import outgrown
from ..derived.survey import survey
from ..inputs.arguments import as_image
from ..jobs.executors import executor
from ..jobs.running import job
from ..results.corrections import corrected_scans, is_results
from .incoming import CheckedScan, IncomingScan, check_incoming, reconciled


@dataclass(frozen=True)
class Changes(Result):
    """The ids that `add` added, gave new information or columns, or found already there."""

    added: tuple[str, ...]
    updated: tuple[str, ...]
    unchanged: tuple[str, ...]
    warnings: tuple[Remark, ...]


def add(
    collection: PathLike,
    inputs: scan_lists.ScanInputs,
    *,
    label_names: PathLike | Mapping[int, str | Label] | None = None,
    scheduler: str | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Changes:
    """Copy scans into a collection and index them. The collection is made if there is none.

    Either every scan is added or none is. A scan that is there already takes any new columns and information.
    New labels replace its old ones, with a warning. The atlases are then checked against each other, and the warnings
    name any labels that one seems to lack, or to have exchanged.

    Args:
        collection: The collection's folder.
        inputs: Images, folders of images, or tables with the columns id, image and labels. A table may also have
            coverage, landmarks and KIND:NAME, where KIND is labels, mask, map, probability, landmarks or coverage. A
            column exclusion_mask gives voxels to ignore. Other columns are kept as text. A list may
            also hold images in memory, pairs of an image and its labels, and mappings with a table's headings as keys.
            A pandas frame counts as a list of those. A cohort's folder of results gives the scans whose labels you
            have edited.
        label_names: A table of label values, names, colours and groups, or a mapping from values to names.
        scheduler: The address of a Dask scheduler, whose workers must see the inputs and the collection.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The ids that were added, updated and already there.

    Raises:
        InputError: If a scan cannot be read, labels do not lie on their image, or an id belongs to another scan.

    Examples:
        >>> import nibabel
        >>> image, labels = nibabel.load("cohort/atlas1.nii.gz"), nibabel.load("cohort/atlas1_labels.nii.gz")
        >>> brainshape.add("mine", [{"id": "first", "image": image, "labels": labels, "age": 34}]).added
        ('first',)
        >>> brainshape.add("mine", "cohort/target.nii.gz").added
        ('target',)
    """
    with job(threads, progress) as bar, executor(scheduler, Path(collection), bar) as run:
        store = Store(collection, create=True)
        store.check_changeable()
        listed = (
            LabelNames() if isinstance(label_names, str | None) and not label_names else read_label_names(label_names)
        )
        files = _listed(inputs, absolute=scheduler is not None)
        checked = list(run(check_incoming, list(map(IncomingScan, files)), bar.part(0, 0.12, "Checking the scans")))
        used = {value for scan in checked for value in scan.values}
        names = listed.for_values(used or (_stored_label_values(store) if len(listed.readings) > 1 else ()))
        changed = reconciled(store, checked, names)
        for n, scan in zip(changed, run(check_incoming, list(changed.values()), bar.part(0.12, 0.15)), strict=True):
            checked[n] = scan
        _catalogue_with(store.catalogue, checked, names)
        fresh = [scan for scan in checked if not all(map(store.has, scan.record.volumes))]
        check_disk_space(store.folder, sum(scan.stored_bytes for scan in fresh))
        with changing(store, bar.part(0.15, 0.15)) as recovered:
            before, catalogue = store.catalogue.scans, _catalogue_with(store.catalogue, checked, names)
            try:
                copy = partial(_store_scan, Store(store.folder.absolute(), catalogue=Catalogue()))
                ids = list(run(copy, checked, bar.part(0.15, 0.45, "Copying the scans")))
                catalogue = with_heads(store, catalogue, ids, bar.part(0.45, 0.5))
                catalogue = indexed(store, catalogue, bar.part(0.5, 0.95), run)
            except InputError:
                store.commit(store.catalogue)  # deletes the copies; after a cancel they stay, for the next attempt
                raise
            store.commit(catalogue)
        warnings = [*listed.notes, *(one for scan in checked for one in _scan_warnings(scan, catalogue))]
        if names and used and not used & names.keys():
            text = f"The label names are for none of the scans' labels, such as {min(used)}. Check the table."
            warnings.append(Remark("label_names_differ", text))
        if used or names:
            with suppress(Cancelled):  # the scans are added, and the next job compares them
                warnings += survey(store, bar.part(0.95, 1)).remarks
    if relabelled := [i for i in ids if i in before and before[i].labels not in (None, catalogue.scans[i].labels)]:
        text = f"The new labels of {', '.join(relabelled)} have replaced the earlier ones."
        warnings.append(Remark("labels_replaced", text))
    return Changes(
        added=tuple(i for i in ids if i not in before),
        updated=tuple(i for i in ids if i in before and before[i] != catalogue.scans[i]),
        unchanged=tuple(i for i in ids if before.get(i) == catalogue.scans[i]),
        warnings=(*recovered, *dict.fromkeys(warnings), *_duplicate_images(catalogue, ids), *outgrown(store)),
    )


def _listed(inputs: scan_lists.ScanInputs, absolute: bool) -> list[scan_lists.ScanFiles]:
    """The scans that the inputs stand for. A cohort's results stand for its corrected scans, unless it holds scans."""

    def expanded(one: Any) -> list[Any]:
        if not is_results(one):
            return [one]
        with suppress(InputError):
            text = f"{one} holds scans as well as results, so its scans were added, and none of your corrections."
            note = Remark("labels_unused", f"{text} List those in a table, each with its labels.nii.gz.")
            return [replace(scan, notes=(*scan.notes, note)) for scan in scan_lists.list_scans(one, absolute)]
        return corrected_scans(Path(one).absolute())

    given = (
        inputs if hasattr(inputs, "columns") else [s for one in scan_lists.one_or_more(inputs) for s in expanded(one)]
    )
    return scan_lists.list_scans(given, absolute)


def _stored_label_values(store: Store) -> list[int]:
    """The label values of the collection's first atlas, or none if it has no atlas."""
    atlas = next((record for record in store.catalogue.scans.values() if record.labels), None)
    return label_values(atlas.id, store.labels(atlas).voxels) if atlas else []


def _catalogue_with(catalogue: Catalogue, checked: Sequence[CheckedScan], names: Mapping[int, Label]) -> Catalogue:
    """The catalogue as it will be once these scans and label names are added. Nothing is written.

    A scan that is there already takes the new information and columns. The index is dropped if that outdates it.
    """
    check_information_names([*catalogue.scans.values(), *(scan.record for scan in checked)])
    scans, table = dict(catalogue.scans), dict(catalogue.label_names)
    for scan in checked:
        new = scan.record
        old = scans.get(new.id, new)
        if old.image != new.image:
            cause = f"the collection already has a different scan with the id {new.id!r}"
            raise InputError(scan.source, cause, "Give this one another id, or remove that one first")
        information, columns = old.information | new.information, old.columns | new.columns
        scans[new.id] = replace(old, information=information, columns=columns, excluded=new.excluded or old.excluded)
        if new.brain:
            scans[new.id] = replace(scans[new.id], brain=new.brain, stripping=new.stripping)
        table = {**scan.tables.get(LABELS, {}), **table}
    outdated = any(scans[scan_id].key != record.key for scan_id, record in catalogue.scans.items())
    # A table with no groups at all, such as one of colours, leaves the groups as they are.
    if not any(label.groups for label in names.values()):
        names = {value: replace(label, groups=table.get(value, label).groups) for value, label in names.items()}
    return Catalogue(scans, {**table, **names}, None if outdated else catalogue.index)


def _store_scan(store: Store, scan: CheckedScan, progress: Progress) -> str:
    """Copy a scan's image, masks and information into the store, and examine it. Return its id."""
    record, files = scan.record, scan.incoming.files
    if all(map(store.is_sound, record.volumes)):
        prepared_scan(store, record)
        return record.id
    image = as_image(files.image)
    masks = [None if mask is None else read_mask(mask, image) for mask in (files.brain, files.excluded)]
    brain, excluded = (None if mask is None else mask.voxels != 0 for mask in masks)
    prepared = replace(prepare(image, brain, excluded, find_anatomy(image, excluded)), key=record.key)
    keys = {store.put(volume) for volume in (image, *masks) if volume}
    for _, content, coverage in scan.incoming.contents(image):
        keys.update(store.put(part) for part in (content, coverage) if part)
    if keys != record.volumes:
        raise InputError(scan.source, "it or its information changed while being added", "Add it again")
    keep_anatomy(store, record, prepared.anatomy)
    keep_prepared_scan(store, record, prepared)
    if record.labels:
        prepared_labels(store, record, prepared)
    return record.id


def _scan_warnings(scan: CheckedScan, catalogue: Catalogue) -> Iterator[Remark]:
    """What was assumed in reading a scan, and whether its file names a label otherwise than the collection does."""
    yield from scan.notes
    known, own = catalogue.label_names, scan.tables.get(LABELS, {})
    if values := [value for value, label in own.items() if not same_name(known.get(value, label), label)]:
        yield Remark(
            "label_names_differ",
            f"{source_name(scan.incoming.files.labels)}: it names label {values[0]} {own[values[0]].name!r}, "
            f"but the collection names it {known[values[0]].name!r} ({len(values)} differ in all). "
            "They were matched by value, so check them.",
        )


def _duplicate_images(catalogue: Catalogue, ids: Sequence[str]) -> list[Remark]:
    """Warn of each of these scans whose image an earlier scan of the catalogue has too."""
    first: dict[str, str] = {}
    twins = {record.id: first.setdefault(record.image, record.id) for record in catalogue.scans.values()}
    return [Remark("same_image", f"Scans {twins[i]!r} and {i!r} are the same image.") for i in ids if twins[i] != i]
