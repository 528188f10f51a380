"""Xue's forward and backward matches between two affinely aligned scans. Points are indices of their frame."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._core.grid import apply_matrix
from ..._core.progress import Progress
from ..prepare import PreparedScan
from .wavelet_frames import attribute_weights, frame_of
from .wavelet_models import LandmarkModel

Energy = Callable[[np.ndarray], np.ndarray]
"""Twice the negative log-likelihood, but for a constant, of (..., 3) points."""

SEARCH_MM = 8.0
_SEARCH_STEP_VOXELS = 1.5
DIRECT_VARIANCE = 0.02
"""Half of equation 8's epsilon."""
_SHAPE_ROUNDS = 4
_SHAPE_WEIGHT = 3.0
_NEIGHBOURS = np.indices((3, 3, 3)).reshape(3, -1).T - 1.0


class Matcher:
    def __init__(
        self, scan: PreparedScan, subject: PreparedScan, to_subject: np.ndarray, model: LandmarkModel | None = None
    ) -> None:
        self.frame = frame_of(scan, model.spacing_mm, model.intensities) if model else frame_of(scan)
        self.own, self.other = self.frame.attributes(scan), self.frame.attributes(subject, to_subject)
        self.weights = model.weights if model else attribute_weights(self.frame, scan, self.own)
        self.model, self._index_to_subject = model, to_subject @ self.frame.grid.index_to_lps
        self._reach = max(SEARCH_MM / self.frame.spacing_mm, 2.0)
        steps = int(self._reach / _SEARCH_STEP_VOXELS)
        lattice = (np.indices((2 * steps + 1,) * 3).reshape(3, -1).T - steps) * _SEARCH_STEP_VOXELS
        self._area = lattice[np.linalg.norm(lattice, axis=1) <= self._reach]

    def subject_lps(self, points: np.ndarray) -> np.ndarray:
        return apply_matrix(self._index_to_subject, points)

    def subject_index(self, points_lps: np.ndarray) -> np.ndarray:
        return apply_matrix(np.linalg.inv(self._index_to_subject), points_lps)

    def direct_energy(self, start: np.ndarray) -> Energy:
        """Equation 8."""
        wanted = self.own.at(start)
        return lambda points: self._unlikeness(self.other.at(points), wanted)

    def model_energy(self, landmark: int) -> Energy:
        """Equation 6."""
        assert self.model is not None
        gaussian = self.model.attributes[landmark]
        return lambda points: gaussian.energy(self.other.at(points) * self.weights)

    def forward(self, starts: np.ndarray, scheme: str, progress: Progress) -> np.ndarray:
        """Equation 7, by the scheme "direct", "pca" or "shape"."""
        energies = [self.direct_energy(s) if scheme == "direct" else self.model_energy(n) for n, s in enumerate(starts)]
        areas = starts[:, None] + self._area
        tables = np.array([energies[n](areas[n]) for n, _ in progress.each(range(len(starts)))])
        # Too weak to move a match, this only settles ties, as in empty space.
        anchors, stiffness = starts, 1e-6
        if scheme == "shape":
            anchors, stiffness = self._shape_anchors(starts, areas, tables)
        found = []
        for energy, area, table, anchor in zip(energies, areas, tables, anchors, strict=True):
            pull = partial(_pull, anchor, stiffness)
            found.append(_descend(area[np.argmin(table + pull(area))], energy, pull))
        return np.array(found)

    def backward_mm(self, start: np.ndarray, found: np.ndarray) -> float:
        """Equation 9: how far from its start a match comes back, as the mean over the area weighted by likelihood.

        The best point alone would pass a match that is no better than its rivals.
        """
        energy = self._unlikeness(self.own.at(start + self._area), self.other.at(found))
        distances_mm = np.linalg.norm(self._area, axis=1) * self.frame.spacing_mm
        return float(np.average(distances_mm, weights=np.exp((energy.min() - energy) / 2)))

    def _unlikeness(self, vectors: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return np.square((vectors - wanted) * self.weights).sum(axis=-1) / DIRECT_VARIANCE

    def _shape_anchors(self, starts: np.ndarray, areas: np.ndarray, tables: np.ndarray) -> tuple[np.ndarray, float]:
        """As an active shape model does, alternate between the nearest plausible shape and the matches near it."""
        assert self.model is not None
        spacing_mm, to_lps = self.frame.spacing_mm, self.frame.grid.index_to_lps
        stiffness, points = _SHAPE_WEIGHT * spacing_mm**2 / float(self.model.shape.residual), starts
        for _ in range(_SHAPE_ROUNDS):
            anchors = self.frame.index(self.model.plausible(apply_matrix(to_lps, points)))
            best = np.argmin(tables + _pull(anchors[:, None], stiffness, areas), axis=1)
            points = areas[np.arange(len(areas)), best]
        return anchors, stiffness


def _pull(anchor: np.ndarray, stiffness: float, points: np.ndarray) -> np.ndarray:
    return stiffness * np.square(points - anchor).sum(axis=-1)


def _descend(point: np.ndarray, energy: Energy, pull: Energy) -> np.ndarray:
    """From the best point of the lattice to the best one between its neighbours."""
    for step in _SEARCH_STEP_VOXELS / np.array([2, 4, 8]):
        near = point + step * _NEIGHBOURS
        point = near[np.argmin(energy(near) + pull(near))]
    return point
