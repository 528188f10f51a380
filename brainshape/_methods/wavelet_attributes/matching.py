"""Xue's forward and backward matches between two affinely aligned scans. Points are indices of their frame.

The search area has a soft edge, which is more accurate than the paper's hard edge alone.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._core.grid import anatomy_scale, apply_matrix
from ..._core.progress import Progress
from ..preparation.work_grid import PreparedScan
from .frames import attribute_weights, frame_of
from .models import LandmarkModel

Energy = Callable[[np.ndarray], np.ndarray]
"""Twice the negative log-likelihood, but for a constant, of (..., 3) points."""

_SEARCH_MM, _SEARCH_SIGMA_MM = 9.1, 3.5  # in a human brain, like the other lengths here
_SEARCH_STEP_VOXELS = 1.5
DIRECT_VARIANCE = 2.0
"""Half of equation 8's epsilon."""
_SHAPE_ROUNDS = 4
_BACKWARD_SHARPNESS = 3.0
_DOUBTFUL_RETURN_MM = 5.0
FLAG_BELOW = 0.5
_MODEL_WEIGHT = 0.3  # a few scans give no exact Gaussian, so its evidence is discounted
_NEIGHBOURS = np.indices((3, 3, 3)).reshape(3, -1).T - 1.0


class Matcher:
    """Finds points of a scan in a subject by their attributes.

    `to_subject` is the 4 x 4 matrix between the two, in LPS.
    """

    def __init__(
        self, scan: PreparedScan, subject: PreparedScan, to_subject: np.ndarray, model: LandmarkModel | None = None
    ) -> None:
        self.frame = frame_of(scan, model.spacing_mm, model.intensities) if model else frame_of(scan)
        self.own, self.other = self.frame.attributes(scan), self.frame.attributes(subject, to_subject)
        self._weights = attribute_weights(self.frame, scan, self.own)
        self.model, self._index_to_subject = model, to_subject @ self.frame.grid.index_to_lps
        self.scale = anatomy_scale(self.frame.grid)
        self._reach = max(self.scale * _SEARCH_MM / self.frame.spacing_mm, 2.0)
        steps = int(self._reach / _SEARCH_STEP_VOXELS)
        lattice = (np.indices((2 * steps + 1,) * 3).reshape(3, -1).T - steps) * _SEARCH_STEP_VOXELS
        self._area = lattice[np.linalg.norm(lattice, axis=1) <= self._reach]

    def subject_lps(self, points: np.ndarray) -> np.ndarray:
        """Convert indices of the frame into LPS points of the subject."""
        return apply_matrix(self._index_to_subject, points)

    def subject_index(self, points_lps: np.ndarray) -> np.ndarray:
        """Convert LPS points of the subject into indices of the frame."""
        return apply_matrix(np.linalg.inv(self._index_to_subject), points_lps)

    def direct_energy(self, start: np.ndarray) -> Energy:
        """Return the energy of the subject's points as matches of the scan's point `start`, by equation 8."""
        wanted = self.own.at(start)
        return lambda points: self._squared_distance(self.other.at(points), wanted)

    def model_energy(self, landmark: int) -> Energy:
        """Return the energy of the subject's points under one landmark's learned Gaussian, by equation 6."""
        assert self.model is not None
        gaussian, weights = self.model.attributes[landmark], self.model.weights
        return lambda points: _MODEL_WEIGHT * gaussian.energy(self.other.at(points) @ weights)

    def model_energies(self, points_lps: np.ndarray) -> np.ndarray:
        """Return the `model_energy` of each landmark's [landmark, m, 3] LPS points of the subject."""
        return np.array([self.model_energy(n)(self.subject_index(own)) for n, own in enumerate(points_lps)])

    def forward(self, starts: np.ndarray, scheme: str, progress: Progress) -> np.ndarray:
        """Find the best match near each of (n, 3) `starts`: equation 7, by the scheme "direct", "pca" or "shape"."""
        energies = [self.direct_energy(s) if scheme == "direct" else self.model_energy(n) for n, s in enumerate(starts)]
        areas = starts[:, None] + self._area
        tables = np.array([energies[n](areas[n]) for n, _ in progress.each(range(len(starts)))])
        # The search area has a soft edge: a far point must be the more alike to win.
        anchors, stiffness = starts, (self.frame.spacing_mm / (self.scale * _SEARCH_SIGMA_MM)) ** 2
        if scheme == "shape":
            anchors, stiffness = self._shape_anchors(starts, areas, tables)
        found = []
        for energy, area, table, anchor in zip(energies, areas, tables, anchors, strict=True):
            pull = partial(_pull, anchor, stiffness)
            found.append(_descend(area[np.argmin(table + pull(area))], energy, pull))
        return np.array(found)

    def backward_mm(self, start: np.ndarray, found: np.ndarray) -> float:
        """Match a point back into the scan (equation 9), and return how far from its start it lands.

        That is the mean distance over the search area, weighted by likelihood.

        The best point alone would pass a match that is no better than its rivals.
        """
        energy = self._squared_distance(self.own.at(start + self._area), self.other.at(found))
        distances_mm = np.linalg.norm(self._area, axis=1) * self.frame.spacing_mm
        return float(np.average(distances_mm, weights=np.exp(_BACKWARD_SHARPNESS * (energy.min() - energy) / 2)))

    def reliability(self, backward_mm: np.ndarray) -> np.ndarray:
        """Rate matches from 0 to 1. It is FLAG_BELOW where the way back becomes doubtful."""
        return 0.5 ** np.square(backward_mm / (_DOUBTFUL_RETURN_MM * self.scale))

    def _squared_distance(self, vectors: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Return the whitened squared distance of (..., LENGTH) vectors from the `wanted` one, as an energy."""
        return np.square((vectors - wanted) @ self._weights).sum(axis=-1) / DIRECT_VARIANCE

    def _shape_anchors(self, starts: np.ndarray, areas: np.ndarray, tables: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the (n, 3) points of a plausible shape near the matches, and how stiffly matches are tied to them.

        As an active shape model does, it alternates between the nearest plausible shape and the matches near it.
        `areas` are the [landmark, candidate, 3] points to choose from, and `tables` their energies.
        """
        assert self.model is not None
        spacing_mm, to_lps = self.frame.spacing_mm, self.frame.grid.index_to_lps
        stiffness, points = spacing_mm**2 / float(self.model.shape.residual), starts
        for _ in range(_SHAPE_ROUNDS):
            anchors = self.frame.index(self.model.plausible(apply_matrix(to_lps, points)))
            best = np.argmin(tables + _pull(anchors[:, None], stiffness, areas), axis=1)
            points = areas[np.arange(len(areas)), best]
        return anchors, stiffness


def _pull(anchor: np.ndarray, stiffness: float, points: np.ndarray) -> np.ndarray:
    """Return the energy of a spring that ties (..., 3) points to an anchor: stiffness times squared distance."""
    return stiffness * np.square(points - anchor).sum(axis=-1)


def _descend(point: np.ndarray, energy: Energy, pull: Energy) -> np.ndarray:
    """Refine the best point of the search lattice, by trying its 26 neighbours at ever shorter steps."""
    for step in _SEARCH_STEP_VOXELS / np.array([2, 4, 8]):
        near = point + step * _NEIGHBOURS
        point = near[np.argmin(energy(near) + pull(near))]
    return point
