"""Labelling a query from the atlases that each method chooses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from ..._collection.catalogue import Record
from ..._collection.store import Store
from ..._core.image import LabelMap
from ..._core.progress import Progress
from ..._methods.flow.fuser import Receiver, answer
from ..._methods.fusion.shares import Shares
from ..._methods.preparation.work_grid import PreparedScan
from ..._methods.validation.nearest_neighbours import best
from ..._methods.validation.overlap import dice_by_label
from ..common.cached_pairs import Pairs
from ..labelling.voting import Channel, Giver
from .label_scores import Truth
from .search_scores import CHANCE

RANDOM_DRAWS = 3


def dice_by_method(
    store: Store,
    scan: PreparedScan,
    truth: Truth,
    among: Sequence[Record],
    scores: Mapping[str, np.ndarray],
    k: int,
    bar: Progress,
) -> dict[str, float]:
    """The mean Dice of a majority vote of each method's k best atlases, and of random ones. Empty if too few."""
    atlases = np.flatnonzero([record.labels is not None for record in among])
    if len(atlases) <= k:
        return {}
    random = np.random.default_rng(list(scan.key.encode()))
    choices = {method: [frozenset(atlases[best(row[atlases], k)])] for method, row in scores.items()}
    choices[CHANCE] = [frozenset(random.choice(atlases, k, replace=False)) for _ in range(RANDOM_DRAWS)]
    channel, dice = Channel(store, Pairs(store)), {}

    def covered(labels: LabelMap) -> LabelMap:
        return labels if truth.covered is None else replace(labels, voxels=labels.voxels * truth.covered)

    for chosen, part in bar.each(list(dict.fromkeys(one for draws in choices.values() for one in draws))):
        givers, receiver = [Giver(among[n], 1.0) for n in sorted(chosen)], Receiver(scan, "majority")
        with channel.pairs.using(channel.pair_names(scan.key, givers), scan.voxels.size):
            channel.deliver(givers, [receiver], part.part(0, 0.8))
        shares = answer(receiver.estimates(None, part.part(0.8, 1))).content
        assert isinstance(shares, Shares)
        labels, _ = shares.elected(scan, truth.labels.grid)
        dice[chosen] = fmean(dice_by_label(covered(labels), covered(truth.labels)).values())
    return {method: fmean(dice[chosen] for chosen in draws) for method, draws in choices.items()}
