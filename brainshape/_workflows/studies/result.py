"""A population of shapes, as measured."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.landmarks import Landmarks
from ..._core.results import Result, Table
from ..._methods.shapes.model import ShapeModel


@dataclass(frozen=True)
class Shape:
    """One member's distances from the mean. It is `legal` if the geodesic one is within the population's limit."""

    id: str
    geodesic: float
    mahalanobis: float
    legal: bool


@dataclass(frozen=True, eq=False)
class Population(Result):
    """The result of `shapes`.

    Attributes:
        shapes: In the order of the input.
        mean: Posed as the first shape.
        aligned_lps: (shapes, points, 3), after Procrustes alignment.
        model: The linear model of all the shapes. In 2-D it lacks the axis across the plane.
        knots: The indices of the points that the geodesics match.
        ball: The centre in LPS and the radius, in mm. Geodesic distances compare only under one ball.
        limit: The greatest geodesic distance that counts as legal.
    """

    shapes: Table[Shape]
    mean: Landmarks
    aligned_lps: np.ndarray
    model: ShapeModel
    knots: np.ndarray
    ball: tuple[float, ...]
    limit: float
    warnings: tuple[str, ...]
