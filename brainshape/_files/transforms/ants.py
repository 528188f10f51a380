"""Writing ANTs' files: an affine transform, and displacement fields as images of LPS vectors."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..._core.grid import apply_matrix
from ..._core.pointmap import DisplacementField
from ..._core.transform import Transform, fixed_to_moving
from ..disk.atomic import atomic_path
from ..images.nifti import write_nifti


def write_ants(transform: Transform, folder: Path) -> None:
    """Write a registration as ANTs' files. Each direction must be a matrix, perhaps after a field."""
    from scipy.io import savemat

    there, back = fixed_to_moving(transform), fixed_to_moving(transform.inverse())
    matrix, field = there.steps[-1], there.steps[0]
    assert isinstance(matrix, np.ndarray)
    arrays = {"AffineTransform_double_3_3": [*matrix[:3, :3].ravel(), *matrix[:3, 3]], "fixed": np.zeros(3)}
    with atomic_path(folder / "0GenericAffine.mat") as partial, partial.open("wb") as file:
        savemat(file, arrays, format="4", oned_as="column")
    if not isinstance(field, DisplacementField):
        return
    # ANTs undoes the matrix first, so its inverse field lies in the fixed space too. Ours lies in the moving one.
    inverse = np.empty_like(field.vectors_lps)
    for k, plane in enumerate(inverse):
        rows, columns = np.indices(plane.shape[:2]).reshape(2, -1)
        points_lps = apply_matrix(field.grid.index_to_lps, np.column_stack([columns, rows, np.full(len(rows), k)]))
        plane[:] = (back.move(apply_matrix(matrix, points_lps)) - points_lps).reshape(plane.shape)
    for name, vectors in (("1Warp", field.vectors_lps), ("1InverseWarp", inverse)):
        write_nifti(
            np.ascontiguousarray(np.moveaxis(vectors, -1, 0)[:, None], "<f4"), field.grid, folder / f"{name}.nii.gz"
        )
