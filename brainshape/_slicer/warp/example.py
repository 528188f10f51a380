"""Generated input for trying landmark warps."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
import slicer

import brainshape

from ..._core.grid import Grid, affine_matrix
from ..._core.image import Image
from ..._core.landmarks import Landmarks
from ..._files.points.landmarks import write_landmarks
from ..nodes.geometry import Node
from ..nodes.markups import add_landmarks
from ..nodes.volumes import add_image

_NAMES = tuple(f"{ring}{n}" for ring in ("Inner", "Outer") for n in range(1, 5))


class Twist(NamedTuple):
    """Two point lists, a checkered volume to warp, and a folder of shapes of which the one named `twisted` is odd."""

    source: Node
    target: Node
    volume: Node
    shapes: Path


def add_twist() -> Twist:
    folder = Path(slicer.app.cachePath) / f"BrainShape-shapes-{brainshape.__version__}" / "rings"
    random = np.random.default_rng(0)
    for name, degrees in {**{f"ring{n:02}": 0 for n in range(1, 12)}, "twisted": 40}.items():
        points_lps = _rings(degrees) + random.normal(0, 1, (len(_NAMES), 3))
        write_landmarks(Landmarks(_NAMES, points_lps), folder / f"{name}.mrk.json")
    source = add_landmarks(Landmarks(_NAMES, _rings(0)), "Source")
    source.GetDisplayNode().SetSelectedColor(0.2, 0.8, 0.3)
    source.GetDisplayNode().SetPointLabelsVisibility(False)
    target = add_landmarks(Landmarks(_NAMES, _rings(60)), "Target")
    squares = (np.indices((21, 61, 61)) // 5).sum(axis=0) % 2
    grid = Grid((61, 61, 21), affine_matrix(2.0, (-60, -60, -20)))
    return Twist(source, target, add_image(Image((60 + 120 * squares).astype(np.uint8), grid), "Checkerboard"), folder)


def _rings(twist_degrees: float) -> np.ndarray:
    """Return (8, 3) points in mm on two rings in the axial plane, of which the inner is turned by this angle."""
    angles = np.radians(90 * np.arange(8) + np.repeat([twist_degrees, 45], 4))
    return np.repeat([16, 40], 4)[:, None] * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(8)])
