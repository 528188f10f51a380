"""What stays the same for every scan of one labelling job."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from ..._collection.cache import PairCache
from ..._collection.catalogue import LABELS, Record
from ..._collection.store import Store
from ..._core.progress import SILENT, Progress
from ..._core.remarks import Remark
from ..._methods.fusion.correction import Network
from ..._methods.fusion.labels import PreparedLabels
from ..._methods.fusion.votes import Annotation
from ..._methods.fusion.weights import FUSIONS, FusionMethod
from ..._methods.preparation.work_grid import PreparedScan
from ..collection.remove import delete_what_was_held
from ..collection.stored_correction import learned_network
from ..collection.upgrade import upgrade
from ..derived.contrasts import with_contrast
from ..derived.pairs import SCHEDULES, SCHEDULES_WITHOUT_PATCHES, Pairs
from ..derived.prepared import own_annotation, prepared_scan, some_sources
from ..derived.search_index import outgrown
from ..derived.survey import survey
from ..derived.survey_result import Survey
from ..inputs.choices import LABEL_KINDS
from ..inputs.options import LabellingOptions
from .provenance import Provenance, provenance_of


@dataclass(frozen=True)
class LabellingJob:
    """A collection as it was when a job began, and how that job labels from it.

    Attributes:
        pairs: Registers atlases to scans, through a cache.
        network: The collection's learned correction, if it has a current one and the fusion takes it.
        provenance: How its results are made, apart from their scans.
        remarks: What there is to say of the collection, once for the whole job.
        some_sources: For each name of information, a few sources that stand for all. A task may lack the catalogue.
        surveys: For each name of information, how its sources differ from each other.
        name: Which of the atlases' information votes. Only `propagate` carries any but the main labels.
        kind: That information's kind, one of INFORMATION_KINDS.
        landmark_names: The order of its points, if it is landmarks.
        pairs_reserved: Whether room in the cache was reserved for all of the job's pairs, and not scan by scan.
        takes_masks: Whether its user can give a scan's outline.
    """

    store: Store
    options: LabellingOptions
    pairs: Pairs
    network: Network | None
    provenance: Provenance
    remarks: tuple[Remark, ...]
    some_sources: Mapping[str, Sequence[Record]]
    surveys: Mapping[str, Survey]
    name: str = LABELS
    kind: str = "labels"
    landmark_names: tuple[str, ...] = ()
    pairs_reserved: bool = False
    takes_masks: bool = True

    @property
    def method(self) -> FusionMethod:
        return FUSIONS[self.options.fusion]

    def carrying(self, name: str, kind: str, landmark_names: tuple[str, ...]) -> LabellingJob:
        """The same job, for the information of this name."""
        pairs = Pairs(self.store, _registration(self.options, kind), self.pairs.cache, contrast=self.pairs.contrast)
        return replace(self, name=name, kind=kind, landmark_names=landmark_names, pairs=pairs)

    def scan(self, record: Record) -> PreparedScan:
        """One of the collection's scans, under the user's word on the contrast unless it is a source."""
        given = "auto" if self.name in record.information else self.options.contrast
        return with_contrast(self.store, self.some_sources[self.name], prepared_scan(self.store, record), given)

    @property
    def survey(self) -> Survey:
        return self.surveys[self.name]

    def annotation(self, record: Record, scan: PreparedScan) -> Annotation:
        """A source's information as it votes, with what the other sources have shown of its labels."""
        own = own_annotation(self.store, record, scan, self.name, self.landmark_names)
        if isinstance(own.content, PreparedLabels):
            return replace(own, content=self.survey.of(record).mended(own.content))
        return own

    def closing_remarks(self) -> list[Remark]:
        """Its `remarks`, and a warning if the collection's atlases are no longer those that it began with."""
        now = provenance_of(Store(self.store.folder), self.options, self.network, self.provenance.names)
        if now.atlases == self.provenance.atlases:
            return list(self.remarks)
        text = "The atlases were changed while this ran. It used the earlier ones; run it again to use the new ones."
        return [*self.remarks, Remark("atlases_changed", text)]


def _registration(options: LabellingOptions, kind: str) -> str:
    """The method of `register_pair` by which information of this kind is carried."""
    if options.registration != "fast":
        return options.registration
    by_patches = FUSIONS[options.fusion].by_patches and kind in LABEL_KINDS
    return (SCHEDULES if by_patches else SCHEDULES_WITHOUT_PATCHES)[options.quality]


def labelling_job(
    store: Store,
    options: LabellingOptions,
    cache: PairCache | None = None,
    names: Sequence[str] = (LABELS,),
    remarks: Sequence[Remark] = (),
    progress: Progress = SILENT,
) -> LabellingJob:
    """Set up a job that carries the information of these `names`. The default `cache` is the collection's own."""
    corrects = FUSIONS[options.fusion].by_patches and LABELS in names
    network, unused = learned_network(store) if corrects else (None, [])
    pairs = Pairs(store, _registration(options, "labels"), cache, contrast=options.contrast)
    provenance = provenance_of(store, options, network, names)
    sources = {name: some_sources(store.catalogue, name) for name in {LABELS, *names}}
    surveys = {name: survey(store, progress, name) for name in {LABELS, *names}}
    remarks = (*remarks, *unused, *outgrown(store))
    return LabellingJob(store, options, pairs, network, provenance, remarks, sources, surveys)


@contextmanager
def started_job(
    store: Store,
    options: LabellingOptions,
    progress: Progress,
    cache: PairCache | None = None,
    names: Sequence[str] = (LABELS,),
) -> Iterator[LabellingJob]:
    """Bring the collection up to date, and yield a `labelling_job` that keeps it as it is until the job ends."""
    upgraded = upgrade(store, progress.part(0, 0))
    try:
        with store.held():
            yield labelling_job(store, options, cache, names, upgraded, progress.part(0, 0))
    finally:
        delete_what_was_held(Store(store.folder, catalogue=store.catalogue))
