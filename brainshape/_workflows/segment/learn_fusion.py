"""The correction of the default fusion that a collection learns from its own atlases."""

from __future__ import annotations

from dataclasses import dataclass

from ..._collection.catalogue import LABELS, Record
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.progress import Progress, ProgressCallback
from ..._core.results import Result
from ..._files.disk.paths import PathLike
from ..._methods.fusion import correction
from ..._methods.fusion.correction import Examples
from ..._methods.fusion.fusion import Fuser
from ..._methods.fusion.labels import PreparedLabels
from ..._methods.fusion.shares import Shares
from ..._methods.fusion.votes import UNREACHED
from ..collection.stored_correction import write_network
from ..collection.upgrade import upgrade
from ..derived.pairs import Pairs, method_for
from ..derived.prepared import own_annotation, prepared_scan
from ..derived.search_index import nearest
from ..jobs.running import job, side_by_side
from ..pipeline.fuse import Atlas, Voting

_FEWEST_ATLASES, _MOST_LEFT_OUT, _VOTERS = 4, 30, 15
_EXAMPLES, _FEWEST_EXAMPLES = 1_200_000, 1_000


@dataclass(frozen=True)
class LearnedFusion(Result):
    """How many atlases were left out in turn, and how many of their voxels were learned from."""

    atlases: int
    examples: int


def learn_fusion(
    collection: PathLike, *, threads: int | None = None, progress: ProgressCallback | None = None
) -> LearnedFusion:
    """Label each atlas from the others, and learn to correct the errors that recur.

    The correction is kept in the collection. The default fusion uses it until an atlas is added, corrected or removed.

    Args:
        collection: The collection's folder.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        How many atlases and voxels were learned from.

    Raises:
        InputError: If the collection has fewer than four different labelled scans.

    Examples:
        >>> brainshape.remove("collection", ["atlas5", "atlas6", "atlas7", "atlas8"])  # to keep the example short
        >>> brainshape.learn_fusion("collection").atlases
        4
    """
    store = Store(collection)
    atlases = list({record.image: record for record in store.atlases()}.values())
    if len(atlases) < _FEWEST_ATLASES:
        cause = f"it has {len(atlases)} different labelled scans, and learning needs {_FEWEST_ATLASES}"
        raise InputError(collection, cause, "Add more, or go on without: the default fusion needs no learning")
    store.check_writable()
    voting = Voting(store, Pairs(store, method_for("default")))

    def voters(record: Record) -> list[Atlas]:
        others = [other for other in atlases if other is not record]
        return [Atlas(*match) for match in nearest(store, prepared_scan(store, record), others, _VOTERS)]

    def examples(record: Record, part: Progress) -> Examples:
        scan = prepared_scan(store, record)
        fuser = Fuser(scan, "patch")
        voting.collect(voters_of[record.id], [fuser], part.part(0, 0.9))
        tally, truth = fuser.tallies[0], own_annotation(store, record, scan, LABELS)
        shares, labels = tally.estimate().content, truth.content
        assert isinstance(shares, Shares) and isinstance(labels, PreparedLabels)
        covered = (scan.mask if truth.steps is None else truth.steps != UNREACHED).ravel()[scan.inside]
        values, count = labels.values[labels.indices.ravel()[scan.inside]], _EXAMPLES // len(left_out)
        return correction.examples(scan, shares, tally.consensus, values, covered, count, part.part(0.9, 1))

    with job(threads, progress) as bar:
        upgrade(store, bar)
        atlases = [store.record(record.id) for record in atlases]
        left_out = sorted(atlases, key=lambda record: record.image)[:_MOST_LEFT_OUT]
        voters_of = {record.id: voters(record) for record, _ in bar.part(0, 0.01, "Searching").each(left_out)}
        names = [name for record in left_out for name in voting.pair_names(record.key, voters_of[record.id])]
        with voting.pairs.using(names, prepared_scan(store, atlases[0]).voxels.size):
            sets = list(side_by_side(examples, left_out, bar.part(0.01, 0.9, "Labelling each atlas from the others")))
        count = sum(len(one.answers) for one in sets)
        if count < _FEWEST_EXAMPLES:
            raise InputError(collection, f"its atlases disagree in only {count} voxels", "There is nothing to learn")
        network = correction.learn(sets, bar.part(0.9, 1, "Learning"))
    write_network(store, network)
    return LearnedFusion(len(left_out), count)
