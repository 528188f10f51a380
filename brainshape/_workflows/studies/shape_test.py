"""Whether a shape depends on a column, and a map of where."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ..._core.progress import Progress
from ..._files.points.landmarks import write_landmarks
from ..._files.points.surfaces import write_model
from ..._methods.shapes.procrustes import rotation
from ..._methods.shapes.surface import normals
from ..._methods.statistics.permutation import permutation_test
from .members import Members
from .question import FINDING, Model
from .result import Population, ShapeTest

FILES = ("difference.mrk.json", "difference.vtk")
_NEAREST = 4  # how many points a vertex of the surface interpolates its effect from


def with_test(population: Population, model: Model, progress: Progress) -> Population:
    """The population with the result of a permutation test of whether its shape depends on the model's column."""
    found = permutation_test(model.design, population.aligned_lps, progress)
    test = ShapeTest(model.tested.name, found.p, found.point_p, found.effects[-1], model.tested.units[-1])
    return replace(population, test=test, warnings=(*population.warnings, *model.warnings))


def write_test(population: Population, test: ShapeTest, members: Members, folder: Path) -> None:
    """Write the mean's points with each one's p and, for a label, the effects on the typical scan's surface.

    The surface lies in that scan's own space.
    """
    lengths_mm = np.linalg.norm(test.effects_mm, axis=1)
    words = (
        f"{'differs; ' * bool(p < FINDING)}p {p:.4f}; moves {mm:.3g} mm {test.unit}"
        for p, mm in zip(test.point_p, lengths_mm, strict=True)
    )
    write_landmarks(replace(population.mean, descriptions=tuple(words)), folder / FILES[0])
    if members.typical:
        scan_id, surface = members.typical
        own_lps, mean_lps = members.shapes[scan_id].points_lps, population.mean.points_lps
        effects_mm = test.effects_mm @ rotation(mean_lps - mean_lps.mean(axis=0), own_lps - own_lps.mean(axis=0))
        vertices_lps, quads = surface.mesh()
        gaps_mm, near = KDTree(own_lps).query(vertices_lps, _NEAREST)
        weights = (gaps_mm + 1e-6) ** -2
        moved_mm = np.einsum("vn,vna->va", weights / weights.sum(axis=1, keepdims=True), effects_mm[near])
        outward_mm, p = np.sum(moved_mm * normals(vertices_lps, quads), axis=1), test.point_p[near[:, 0]]
        scalars = {"outward_mm": outward_mm, "p": p, "significant_outward_mm": outward_mm * (p < FINDING)}
        write_model(folder / FILES[1], vertices_lps, quads, scalars)
