"""The second stage: the atlases that are to vote for a scan."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial

from ..._collection.catalogue import LABELS, Record
from ..._core.errors import InputError
from ..._core.progress import Progress
from ..._core.remarks import CHECK, WARNING, Remark, at_level
from ..._methods.fusion.labels import mirrored_values
from ..._methods.head.recognition import shows_no_brain
from ..._methods.moment_attributes.tissues import tissue_centres
from ..._methods.preparation.stored_values import in_hounsfield_units
from ..._methods.preparation.work_grid import PreparedScan
from ..derived.names import atlases_digest, propagated_name
from ..derived.prepared import prepared_labels, prepared_scan
from ..derived.search_index import SearchIndex, nearest
from ..derived.survey_result import Survey
from ..inputs.choices import NEIGHBOURS
from ..registration.scales import check_tissues
from .examine import Examined
from .job import LabellingJob


@dataclass(frozen=True)
class Atlas:
    """A scan that votes. A source votes with its own information, and any other with what was propagated to it.

    Attributes:
        similarity: Its score in the shape search.
        mirrored: Whether its mirror image votes, with left and right labels exchanged.
        cached: The name in the cache of its estimate from a flow that is running.
        kept: The name in the collection of its estimate from an earlier `propagate`.
    """

    record: Record
    similarity: float
    mirrored: bool = False
    cached: str | None = None
    kept: str | None = None

    @property
    def is_source(self) -> bool:
        return not (self.cached or self.kept)

    @property
    def id(self) -> str:
        return self.record.id + " (mirrored)" * self.mirrored + " (propagated)" * (not self.is_source)


@dataclass(frozen=True)
class Choice:
    """The atlases for one scan, `remarks` on them, and a remark if the scan is `unlike` any in the collection."""

    atlases: tuple[Atlas, ...]
    remarks: tuple[Remark, ...] = ()
    unlike: tuple[Remark, ...] = ()


def choose(job: LabellingJob, target: Examined, among: Sequence[Record], progress: Progress) -> Choice:
    """Choose from these atlases for any scan. One that shows no brain is refused here, before the long work."""
    store, scan, index = job.store, target.scan, SearchIndex(job.store, job.store.catalogue)
    matches, signature = index.nearest(scan, among, job.options.most_atlases, progress)
    records, unlike = [record for record, _ in matches], index.unlike(signature, scan.spacing_mm)
    odd = (unlike or len(matches) < 3) and not in_hounsfield_units(target.image.voxels)  # a CT has a check of its own
    if odd and shows_no_brain(scan, prepared_scan(store, records[0])):
        cause = "no brain was found in it: it is no human head, and has neither the atlases' outline nor contents"
        raise InputError(target.image.source, cause, "Check that it is an MRI of the anatomy that the atlases show")
    if job.options.registration == "hammer":
        tissue_centres(scan, target.image.source)
        check_tissues(store, records, progress.part(1, 1))
    sources = _choice_of(matches, _two_sided_ids(job, records), job.survey)
    neighbours = _propagated_neighbours(job, scan) if job.options.propagated else []
    return Choice((*sources.atlases, *neighbours), sources.remarks, tuple(unlike))


def choose_for_stored(
    job: LabellingJob, targets: Sequence[Record], sources: Sequence[Record], progress: Progress
) -> dict[str, Choice]:
    """Choose from the `sources` for each of the collection's own `targets`, by its id. No target's image is read."""
    index, choices = SearchIndex(job.store, job.store.catalogue), {}
    two_sided = _two_sided_ids(job, sources)
    for record, part in progress.each(targets):
        # A lone partial source votes for itself, which adds nothing and leaves the rest of it unreached.
        others = [source for source in sources if source.id != record.id] or [record]
        signature, warp = index.row(record.image)["signature"], partial(index.stored_warp, record)
        matches = index.chosen(signature, warp, others, job.options.most_atlases, part)
        choices[record.id] = _choice_of(matches, two_sided, job.survey)
    return choices


def _choice_of(matches: Sequence[tuple[Record, float]], two_sided: Collection[str], survey: Survey) -> Choice:
    """Make the matches atlases, add mirror images of the `two_sided`, and remark on any slips of theirs."""
    atlases = [Atlas(record, similarity) for record, similarity in matches]
    mirrors = [Atlas(record, similarity, mirrored=True) for record, similarity in matches if record.id in two_sided]
    wrong = [record for record, _ in matches if record.id in survey.slips]
    level = WARNING if 2 * sum(not survey.of(record).outvoted for record in wrong) < len(matches) else CHECK
    return Choice((*atlases, *mirrors), tuple(at_level(level, survey.slips[record.id]) for record in wrong))


def _two_sided_ids(job: LabellingJob, atlases: Sequence[Record]) -> list[str]:
    """The atlases whose mirror images also vote: at the best quality, those whose label names tell left from right."""

    def is_two_sided(record: Record) -> bool:
        labels = prepared_labels(job.store, record, prepared_scan(job.store, record))
        return mirrored_values(labels.values, job.store.catalogue.label_names) is not None

    mirrors = job.options.quality == "best" and job.name == LABELS
    return [record.id for record in atlases if mirrors and is_two_sided(record)]


def _propagated_neighbours(job: LabellingJob, scan: PreparedScan) -> list[Atlas]:
    """The scans nearest to this one that `propagate` has labelled from the present atlases."""
    store, digest = job.store, atlases_digest(job.store)
    others = [record for record in store.catalogue.scans.values() if record.image != scan.image_key]
    ready = [record for record in others if store.has_derived(propagated_name(record, digest))]
    if not ready:
        cause = "no other scan in it has been propagated to from its present atlases"
        raise InputError(store.folder, cause, "Run `brainshape propagate` first")
    matches = nearest(store, scan, ready, NEIGHBOURS)
    return [Atlas(record, similarity, kept=propagated_name(record, digest)) for record, similarity in matches]
