"""The correction of the default fusion that a collection learns from its own atlases."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._collection.catalogue import Record
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import Remark
from ..._core.results import Result
from ..._files.disk.paths import PathLike
from ..._methods.fusion import correction
from ..._methods.fusion.correction import Examples
from ..._methods.fusion.labels import PreparedLabels
from ..._methods.fusion.tally import PatchTally
from ..._methods.fusion.votes import UNREACHED
from ..collection.stored_correction import write_network
from ..derived.prepared import prepared_scan
from ..inputs.options import LabellingOptions
from ..jobs.running import job, side_by_side
from ..pipeline.choose import Choice, choose_for_stored
from ..pipeline.fuse import count_votes, new_fusion
from ..pipeline.job import LabellingJob, started_job
from ..pipeline.register import pair_names, register

_FEWEST_ATLASES, _MOST_LEFT_OUT = 4, 30
_EXAMPLES, _FEWEST_EXAMPLES = 1_200_000, 1_000


@dataclass(frozen=True)
class LearnedFusion(Result):
    """How many atlases were left out in turn, and how many of their voxels were learned from."""

    atlases: int
    examples: int
    warnings: tuple[Remark, ...] = ()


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
    with job(threads, progress) as bar, started_job(store, LabellingOptions(), bar) as labelling:
        atlases = list({record.image: record for record in store.atlases()}.values())  # their masks may be new
        left_out = sorted(atlases, key=lambda record: record.image)[:_MOST_LEFT_OUT]
        choices = choose_for_stored(labelling, left_out, atlases, bar.part(0, 0.01, "Searching"))
        names = [name for r in left_out for name in pair_names(labelling, r.key, choices[r.id].atlases)]
        with labelling.pairs.using(names, prepared_scan(store, atlases[0]).voxels.size):
            draw = partial(_examples, replace(labelling, pairs_reserved=True), choices)
            sets = list(side_by_side(draw, left_out, bar.part(0.01, 0.9, "Labelling each atlas from the others")))
        count = sum(len(one.answers) for one in sets)
        if count < _FEWEST_EXAMPLES:
            raise InputError(collection, f"its atlases disagree in only {count} voxels", "There is nothing to learn")
        write_network(store, correction.learn(sets, bar.part(0.9, 1, "Learning")))
    remarks = (remark for remark in labelling.closing_remarks() if remark.code != "correction_unused")
    return LearnedFusion(len(left_out), count, tuple(remarks))


def _examples(labelling: LabellingJob, choices: dict[str, Choice], record: Record, progress: Progress) -> Examples:
    """Let the other atlases vote for this one, and draw doubtful voxels with their true labels."""
    scan = prepared_scan(labelling.store, record)
    fits = register(labelling, scan, choices[record.id].atlases, progress.part(0, 0.55))
    fusion = new_fusion(labelling, scan, choices[record.id].atlases)
    count_votes(labelling, fusion, fits, progress.part(0.55, 0.9))
    truth = labelling.annotation(record, scan)
    tally, labels = fusion.tallies[0], truth.content
    assert isinstance(tally, PatchTally) and isinstance(labels, PreparedLabels)
    covered = (scan.mask if truth.steps is None else truth.steps != UNREACHED).ravel()[scan.inside]
    values, count = labels.values[labels.indices.ravel()[scan.inside]], _EXAMPLES // len(choices)
    shares = tally.mean()
    # Where a label that this atlas has not drawn competes, its background is no answer.
    covered &= (values != 0) | ~np.isin(shares.values, labels.undrawn)[shares.indices].any(axis=1)
    return correction.examples(scan, shares, tally.mean_image, values, covered, count, progress.part(0.9, 1))
