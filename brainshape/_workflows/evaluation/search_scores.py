"""The scores of a search against registration, and their means."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from ..._methods.validation.nearest_neighbours import regression
from .label_scores import mean_of_known

CORRELATION, REGISTRATION, CHANCE = "correlation", "registration", "chance"


@dataclass(frozen=True)
class QueryScore:
    """How well one method found one query's neighbours."""

    query: str
    method: str
    pi: float
    gamma: float
    dice: float | None


@dataclass(frozen=True)
class PairScore:
    """One pair's similarity by one method, and its distance by registration."""

    query: str
    scan: str
    method: str
    similarity: float
    distance: float


@dataclass(frozen=True)
class SearchScore:
    """One method's means over the queries, and its regression over the pairs."""

    method: str
    pi: float
    gamma: float
    r_squared: float
    slope: float
    dice: float | None
    signature_bytes: int | None


def search_score(
    method: str, scores: Sequence[QueryScore], pairs: Sequence[PairScore], signature_bytes: int | None
) -> SearchScore:
    """Sum up one method: its means over the queries, and the line from its similarities to the distances."""
    if method == REGISTRATION:
        line = 1.0, -1.0
    elif method == CHANCE:  # the mean over every shuffle of the pairs
        line = 1 / (sum(pair.method == CORRELATION for pair in pairs) - 1), 0.0
    else:
        line = regression(*np.array([(p.similarity, p.distance) for p in pairs if p.method == method]).T)
    own = [score for score in scores if score.method == method]
    pi, gamma = fmean(score.pi for score in own), fmean(score.gamma for score in own)
    return SearchScore(method, pi, gamma, *line, mean_of_known(score.dice for score in own), signature_bytes)
