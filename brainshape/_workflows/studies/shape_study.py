"""All that a study of shapes has found, from which its files and its report are made."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.lazy import cached_property
from ..._methods.shapes.meshes import Meshes
from .members import Members
from .question import Model
from .result import Population

MODES = 3


@dataclass(frozen=True, eq=False)
class Effect:
    """A map of one group against the first, or of a unit of a column of numbers.

    Attributes:
        suffix: What tells its files and arrays from those of the other groups.
        unit: What it is for, in words.
        moves_mm: (n, 3) in LPS, for each vertex of the mean surface, or else for each landmark.
        p: For each of those, allowing for their number and for that of the maps.
    """

    suffix: str
    unit: str
    moves_mm: np.ndarray
    p: np.ndarray


@dataclass(frozen=True, eq=False)
class Study:
    """A population, with its aligned `meshes` if it is a label's, and the LPS `axes` along which its shapes extend.

    A test gives it a `model` and `effects`, and the `p` of any difference at each vertex or landmark.
    """

    population: Population
    members: Members
    meshes: Meshes | None
    axes: list[int]
    kernel: str | None
    model: Model | None = None
    effects: tuple[Effect, ...] = ()
    p: np.ndarray | None = None

    @property
    def shapes_lps(self) -> np.ndarray:
        """The aligned shapes in full, as [shape, vertex or landmark, axis]."""
        return self.meshes.vertices_lps if self.meshes else self.population.aligned_lps

    @cached_property
    def mean_lps(self) -> np.ndarray:
        return self.shapes_lps.mean(axis=0)

    @cached_property
    def modes(self) -> list[tuple[float, np.ndarray]]:
        """For each main mode, its share of the variance, and how one standard deviation of it moves the whole mean."""
        model = self.population.model
        offsets = self.population.aligned_lps[..., self.axes] - model.mean_lps
        found = []
        for mode, deviation_mm in zip(model.modes[:MODES], model.deviations_mm, strict=False):
            scores = np.tensordot(offsets, mode, 2)
            moves_mm = np.tensordot(scores, self.shapes_lps - self.mean_lps, 1) / deviation_mm / (len(scores) - 1)
            found.append((float(np.sum(scores**2) / np.sum(offsets**2)), moves_mm))
        return found

    @property
    def ranking(self) -> list[int]:
        """The shapes' indices, the most unusual first."""
        return sorted(range(len(self.population.shapes)), key=lambda n: -self.population.shapes[n].geodesic)

    def sizes_mm(self, moves_mm: np.ndarray) -> np.ndarray:
        """How far these (n, 3) moves take each vertex outwards, or each landmark in any direction."""
        return np.sum(moves_mm * self.meshes.mean.normals, axis=1) if self.meshes else np.linalg.norm(moves_mm, axis=1)
