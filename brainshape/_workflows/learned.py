"""The correction of the default fusion that a collection learns from its own atlases."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._collection.arrays import read_arrays, write_arrays
from .._collection.catalogue import LABELS, Record
from .._collection.store import Store
from .._core.errors import InputError
from .._core.progress import Progress, ProgressCallback
from .._files.paths import PathLike
from .._methods.flow.knowledge import UNREACHED
from .._methods.flow.receiver import Receiver
from .._methods.fusion import correction
from .._methods.fusion.correction import Examples, Network
from .._methods.fusion.labels import PreparedLabels
from .._methods.fusion.shares import Shares
from .flowing import Channel, Giver, atlases_digest, labelled_records
from .jobs import job, side_by_side
from .pairs import Pairs
from .search import nearest
from .stored import prepared_scan, source_knowledge

LEARNED_FUSION = "fusion.npz"
_FORMAT, _VERSION = "BrainShape learned fusion", 1
DAMAGED = "is damaged"
_FEWEST_ATLASES, _MOST_LEFT_OUT, _VOTERS = 4, 30, 15
_EXAMPLES, _FEWEST_EXAMPLES = 1_200_000, 1_000


@dataclass(frozen=True)
class LearnedFusion:
    """How many atlases were left out in turn, and how many of their voxels were learned from."""

    atlases: int
    examples: int


def learn_fusion(
    collection: PathLike, *, threads: int | None = None, progress: ProgressCallback | None = None
) -> LearnedFusion:
    """Label each atlas from the others, and learn to correct the errors that recur.

    The correction is kept in the collection. The default fusion uses it until an atlas is added, corrected or removed.
    """
    store = Store(collection)
    atlases = list({record.image: record for record in labelled_records(store)}.values())
    if len(atlases) < _FEWEST_ATLASES:
        cause = f"it has {len(atlases)} different labelled scans, and learning needs {_FEWEST_ATLASES}"
        raise InputError(collection, cause, "Add more, or go on without: the default fusion needs no learning")
    store.check_writable()
    left_out, channel = sorted(atlases, key=lambda r: r.image)[:_MOST_LEFT_OUT], Channel(store, Pairs(store))

    def voters(record: Record) -> list[Giver]:
        others = [other for other in atlases if other is not record]
        return [Giver(*match) for match in nearest(store, prepared_scan(store, record), others, _VOTERS)]

    def examples(record: Record, part: Progress) -> Examples:
        scan = prepared_scan(store, record)
        receiver = Receiver(scan, "patch")
        channel.deliver(givers[record.id], [receiver], part.part(0, 0.9))
        tally, truth = receiver.tallies[0], source_knowledge(store, record, scan, LABELS)
        shares, labels = tally.estimate().content, truth.content
        assert isinstance(shares, Shares) and isinstance(labels, PreparedLabels)
        covered = (scan.mask if truth.steps is None else truth.steps != UNREACHED).ravel()[scan.inside]
        values, count = labels.values[labels.indices.ravel()[scan.inside]], _EXAMPLES // len(left_out)
        return correction.examples(scan, shares, tally.consensus, values, covered, count, part.part(0.9, 1))

    with job(threads, progress) as bar:
        givers = {record.id: voters(record) for record, _ in bar.part(0, 0.01, "Searching").each(left_out)}
        names = [name for record in left_out for name in channel.pair_names(record.key, givers[record.id])]
        with channel.pairs.using(names, prepared_scan(store, atlases[0]).voxels.size):
            sets = list(side_by_side(examples, left_out, bar.part(0.01, 0.9, "Labelling each atlas from the others")))
        count = sum(len(one.answers) for one in sets)
        if count < _FEWEST_EXAMPLES:
            raise InputError(collection, f"its atlases disagree in only {count} voxels", "There is nothing to learn")
        network = correction.learn(sets, bar.part(0.9, 1, "Learning"))
    arrays = {name: getattr(network, name) for name in ("values", "mean", "deviation")}
    for n, (weight, bias) in enumerate(zip(network.weights, network.biases, strict=True)):
        arrays |= {f"weights{n}": weight, f"biases{n}": bias}
    stamp = {"format": np.array(_FORMAT), "version": np.array(_VERSION), "atlases": np.array(atlases_digest(store))}
    write_arrays(store.folder / LEARNED_FUSION, arrays | stamp)
    return LearnedFusion(len(left_out), count)


def learned_network(store: Store) -> tuple[Network | None, list[str]]:
    """The collection's correction if it is current, and a warning if it has one that is not."""
    found = read_network(store)
    if isinstance(found, str):
        return None, [f"The learned correction {found}, and was not used. Run `brainshape learn fusion` again."]
    return found, []


def read_network(store: Store) -> Network | str | None:
    """The collection's correction, or what is wrong with it, or None if it has none."""
    path = store.folder / LEARNED_FUSION
    if not path.exists():
        return None
    arrays = read_arrays(path) or {}
    try:
        if (version := int(arrays["version"])) > _VERSION:
            return f"in {LEARNED_FUSION} has format version {version}, from a newer BrainShape"
        layers = range(max(1, sum(name.startswith("weights") for name in arrays)))
        weights, biases = (tuple(arrays[f"{part}{n}"] for n in layers) for part in ("weights", "biases"))
        network = Network(arrays["values"], arrays["mean"], arrays["deviation"], weights, biases)
        atlases = str(arrays["atlases"])
    except (KeyError, TypeError, ValueError):
        return DAMAGED
    current = any(record.labels for record in store.catalogue.scans.values()) and atlases == atlases_digest(store)
    return network if current else "dates from before the atlases or BrainShape changed"
