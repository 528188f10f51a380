"""Correcting the counted votes, and turning them into probabilities that mean what they say.

A fixed rule weighs each candidate by its share, its neighbours' shares and how well the voxel's intensity suits it.
A small network, learned by leave-one-out from a collection's own atlases, can add their systematic errors to that.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._core.progress import Progress
from ..prepare import PreparedScan
from .features import BASIC, Features, describe
from .shares import CANDIDATES, Shares

# A multinomial regression on the atlases of both test sets, left out one at a time; rounded.
_FIXED_WEIGHTS = np.array([0.7, 0.35, 0.35, -0.07, -0.13], np.float32)
_FIXED_RECALL = 0.985
# Errors come in large patches, so a few atlases are few examples. The network is kept small and stiff, and shares
# its say with the fixed rule.
_HIDDEN, _DECAY, _NETWORK_SAY, _LABEL_INPUT = (64, 32), 0.5, 0.6, 0.7
_NAMED_CANDIDATES, _MOST_NAMED_LABELS = 2, 300
_TRAINING_ROWS, _CHUNK = 3_000_000, 20_000


@dataclass(frozen=True)
class Examples:
    """Doubtful voxels: their features, their first candidates' label values, and which candidate was right, if any."""

    inputs: np.ndarray
    labels: np.ndarray
    answers: np.ndarray


@dataclass(frozen=True, eq=False)
class Network:
    """Dense layers with ReLU between them. The inputs are standardised features, then two one-hot labels."""

    values: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray
    weights: tuple[np.ndarray, ...] = ()
    biases: tuple[np.ndarray, ...] = ()

    def columns(self, labels: np.ndarray) -> np.ndarray:
        """The input that each candidate's label switches on. Unknown labels share the last of each group."""
        place = np.minimum(np.searchsorted(self.values, labels), len(self.values) - 1)
        place = np.where(self.values[place] == labels, place, len(self.values))
        return len(self.mean) + place + np.arange(_NAMED_CANDIDATES) * (len(self.values) + 1)

    def probabilities(self, inputs: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """For each candidate, and for none of them."""
        first = self.weights[0]
        layer = (inputs - self.mean) / self.deviation @ first[: len(self.mean)] + self.biases[0]
        for column in self.columns(labels).T:
            layer += _LABEL_INPUT * first[column]
        for weight, bias in zip(self.weights[1:], self.biases[1:], strict=True):
            layer = np.maximum(layer, 0) @ weight + bias
        return _softmax(layer)


def corrected(
    scan: PreparedScan, shares: Shares, consensus: np.ndarray, network: Network | None, progress: Progress
) -> Shares:
    features = describe(scan, shares, consensus if network else None, progress.part(0, 0.8))
    indices, result = shares.indices.copy(), shares.shares.copy()
    for start, _ in progress.part(0.8, 1).each(range(0, len(features.rows), _CHUNK)):
        part = slice(start, start + _CHUNK)
        rows = features.rows[part]
        # Not a matrix product: for one so narrow, OpenBLAS raises spurious floating-point warnings.
        logits, recall = np.einsum("ncf,f->nc", features.of_candidates[part, :, :BASIC], _FIXED_WEIGHTS), _FIXED_RECALL
        if network:
            learned = network.probabilities(_inputs(features, part), _named(shares, rows))
            logits = (1 - _NETWORK_SAY) * logits + _NETWORK_SAY * np.log(learned[:, :CANDIDATES] + 1e-9)
            recall = 1 - learned[:, CANDIDATES:]
        found = recall * _softmax(np.where(result[rows] > 0, logits, -np.inf))
        order = np.argsort(-found, axis=1, kind="stable")
        indices[rows], result[rows] = np.take_along_axis(indices[rows], order, 1), np.take_along_axis(found, order, 1)
    return replace(shares, indices=indices, shares=result)


def examples(
    scan: PreparedScan,
    shares: Shares,
    consensus: np.ndarray,
    truth: np.ndarray,
    usable: np.ndarray,
    count: int,
    progress: Progress,
) -> Examples:
    """Up to `count` from one left-out atlas. `truth` holds its foreground's labels, which count where `usable`."""
    features = describe(scan, shares, consensus, progress)
    drawn = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(usable[features.rows]))[:count])
    rows = features.rows[drawn]
    right = (shares.values[shares.indices[rows]] == truth[rows, None]) & (shares.shares[rows] > 0)
    answers = np.where(right.any(axis=1), right.argmax(axis=1), CANDIDATES)
    return Examples(_inputs(features, drawn), _named(shares, rows), answers.astype(np.uint8))


def learn(sets: Sequence[Examples], progress: Progress) -> Network:
    from sklearn.neural_network import MLPClassifier

    inputs, labels, answers = (np.concatenate([vars(one)[name] for one in sets]) for name in vars(sets[0]))
    values, counts = np.unique(labels, return_counts=True)
    some = inputs[:: len(inputs) // 50_000 + 1].astype(np.float32)
    network = Network(np.sort(values[np.argsort(-counts)[:_MOST_NAMED_LABELS]]), some.mean(0), some.std(0) + 1e-3)
    model = MLPClassifier(
        _HIDDEN, alpha=_DECAY, batch_size=min(512, len(inputs)), learning_rate_init=2e-3, random_state=0
    )
    random, chunk = np.random.default_rng(0), min(_CHUNK, len(inputs))
    steps, late = min(_TRAINING_ROWS, 10 * len(inputs)) // chunk, []
    for step, _ in progress.each(range(steps)):
        drawn = random.choice(len(inputs), chunk, replace=False)
        dense = np.zeros((chunk, len(network.mean) + _NAMED_CANDIDATES * (len(network.values) + 1)), np.float32)
        dense[:, : len(network.mean)] = (inputs[drawn] - network.mean) / network.deviation
        np.put_along_axis(dense, network.columns(labels[drawn]), _LABEL_INPUT, axis=1)
        model.partial_fit(dense, answers[drawn], classes=range(CANDIDATES + 1))
        if step >= steps // 2:  # the mean of the late weights has less of the steps' noise than the last
            late.append([array.copy() for array in (*model.coefs_, *model.intercepts_)])
    arrays = [np.mean(series, axis=0) for series in zip(*late, strict=True)]
    return replace(network, weights=tuple(arrays[: len(model.coefs_)]), biases=tuple(arrays[len(model.coefs_) :]))


def _inputs(features: Features, which: slice | np.ndarray) -> np.ndarray:
    assert features.of_voxels is not None
    candidates = features.of_candidates[which]
    return np.hstack([features.of_voxels[which], *candidates.transpose(1, 0, 2)])


def _named(shares: Shares, rows: np.ndarray) -> np.ndarray:
    return shares.values[shares.indices[rows, :_NAMED_CANDIDATES]]


def _softmax(logits: np.ndarray) -> np.ndarray:
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)
