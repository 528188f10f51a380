"""The matrices of FSL's FLIRT, which map between coordinates that only the two images define."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid, affine_matrix
from ..._core.pointmap import PointMap
from ..._core.transform import Transform
from .other_programs import one_way


def plain_matrix(path: Path) -> np.ndarray | None:
    """Read a text file of 4 x 4 numbers. None if the file is anything else."""
    with suppress(ValueError), path.open("rb") as file:
        words = file.read(4096).decode("utf-8-sig").split()
        numbers = [float.fromhex(word) if "x" in word else float(word) for word in words]  # FSL's newer form
        return np.reshape(numbers, (4, 4))
    return None


def from_flirt(source: object, matrix: np.ndarray, fixed: Grid | None = None, moving: Grid | None = None) -> Transform:
    if fixed is None or moving is None:
        cause = "it is a plain matrix, as FSL's FLIRT writes, which means nothing without both images"
        raise InputError(source, cause, "Apply it alone, to a volume like FLIRT's input, with FLIRT's --reference")
    if not np.isfinite(matrix).all() or not np.allclose(matrix[3], (0, 0, 0, 1)) or np.linalg.matrix_rank(matrix) < 4:
        raise InputError(source, "its matrix is not that of an affine transform", "Compute it again")
    return one_way(source, PointMap((np.linalg.inv(matrix @ _lps_to_fsl(moving)) @ _lps_to_fsl(fixed),)))


def _lps_to_fsl(grid: Grid) -> np.ndarray:
    """The 4 x 4 matrix from LPS to FSL's coordinates on this grid.

    Those are indices times the voxels' sizes, with the first axis reversed in a right-handed grid.
    """
    flip = affine_matrix([-1, 1, 1], [grid.size[0] - 1, 0, 0]) if np.linalg.det(grid.direction) > 0 else np.eye(4)
    return affine_matrix(grid.spacing_mm) @ flip @ grid.lps_to_index
