"""Labelling a query from the atlases that each method chooses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from statistics import fmean

import numpy as np

from ..._collection.catalogue import Record
from ..._collection.store import Store
from ..._core.progress import Progress
from ..._methods.preparation.work_grid import PreparedScan
from ..._methods.validation.nearest_neighbours import best
from ..derived.search_index import nearest
from ..inputs.options import LabellingOptions
from ..pipeline.choose import Atlas
from ..pipeline.fuse import fuse
from ..pipeline.job import labelling_job
from ..pipeline.register import register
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
    job, dice = labelling_job(store, LabellingOptions(fusion="majority")), {}
    ranked = nearest(store, scan, [among[n] for n in atlases.tolist()], len(atlases))  # as `segment` breaks ties

    for chosen, part in bar.each(list(dict.fromkeys(one for draws in choices.values() for one in draws))):
        ids = {among[n].id for n in chosen}
        fits = register(job, scan, [Atlas(*match) for match in ranked if match[0].id in ids], part.part(0, 0.5))
        labels, _ = fuse(job, scan, fits, part.part(0.5, 1)).shares.likeliest(scan, truth.labels.grid)
        dice[chosen] = fmean(truth.dice(labels).values())
    return {method: fmean(dice[chosen] for chosen in draws) for method, draws in choices.items()}
