"""A small network that learns, by leave-one-out, where the votes of a collection's own atlases go wrong."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._core.progress import Progress
from ..preparation.work_grid import PreparedScan
from .features import Features, describe
from .settling import softmax
from .shares import CANDIDATES, Shares

# Errors come in large patches, so a few atlases are few examples. The network is kept small and stiff.
_HIDDEN, _DECAY, _LABEL_INPUT = (64, 32), 0.5, 0.7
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
        """[voxel, 4]: the probability that each of the three candidates is right, and that none is."""
        first = self.weights[0]
        layer = (inputs - self.mean) / self.deviation @ first[: len(self.mean)] + self.biases[0]
        for column in self.columns(labels).T:
            layer += _LABEL_INPUT * first[column]
        for weight, bias in zip(self.weights[1:], self.biases[1:], strict=True):
            layer = np.maximum(layer, 0) @ weight + bias
        return softmax(layer.T).T


def corrected(
    scan: PreparedScan, shares: Shares, mean_image: np.ndarray, network: Network, progress: Progress
) -> Shares:
    """The network's probabilities for the same candidates, in the same order."""
    features, result = describe(scan, shares, mean_image, progress.part(0, 0.8)), shares.shares.copy()
    for start, _ in progress.part(0.8, 1).each(range(0, len(features.rows), _CHUNK)):
        part = slice(start, start + _CHUNK)
        rows = features.rows[part]
        learned = network.probabilities(_inputs(features, part), _first_candidates(shares, rows))
        result[rows] = learned[:, :CANDIDATES] * (result[rows] > 0)
    return replace(shares, shares=result)


def examples(
    scan: PreparedScan,
    shares: Shares,
    mean_image: np.ndarray,
    truth: np.ndarray,
    usable: np.ndarray,
    count: int,
    progress: Progress,
) -> Examples:
    """Draw up to `count` examples from an atlas. `truth` holds its foreground's labels, known where `usable`."""
    features = describe(scan, shares, mean_image, progress)
    drawn = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(usable[features.rows]))[:count])
    rows = features.rows[drawn]
    right = (shares.values[shares.indices[rows]] == truth[rows, None]) & (shares.shares[rows] > 0)
    answers = np.where(right.any(axis=1), right.argmax(axis=1), CANDIDATES)
    return Examples(_inputs(features, drawn), _first_candidates(shares, rows), answers.astype(np.uint8))


def learn(sets: Sequence[Examples], progress: Progress) -> Network:
    """Train a network on the examples of all the left-out atlases, with a fixed seed."""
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
    """Some voxels' features as [voxel, input]: the voxel's own, and then each candidate's."""
    candidates = features.of_candidates[which]
    return np.hstack([features.of_voxels[which], *candidates.transpose(1, 0, 2)])


def _first_candidates(shares: Shares, rows: np.ndarray) -> np.ndarray:
    """The [voxel, 2] label values of these voxels' two likeliest candidates, which the network is told."""
    return shares.values[shares.indices[rows, :_NAMED_CANDIDATES]]
