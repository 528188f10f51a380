"""ANTs' files: an affine transform, and displacement fields as images of LPS vectors."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import apply_matrix
from ..._core.lazy import sitk
from ..._core.nibabel_sitk import itk_grid
from ..._core.pointmap import DisplacementField, PointMap
from ..._core.transform import Transform, fixed_to_moving
from ..disk.atomic import atomic_path
from ..images.headers import check_header
from ..images.nifti import write_nifti
from ..images.shared import damaged, opened
from ..itk_io import itk_reader
from ..limits import MAX_DEFLATE_RATIO, check_voxels
from .other_programs import one_way

FIELD_SUFFIXES = (".nii.gz", ".nii", ".nrrd", ".mha")


def read_field(path: Path, suffix: str) -> Transform:
    """Read an image of LPS displacements as a transform. Its grid is taken for the fixed scan's."""
    check_header(path)
    with itk_reader(path, suffix) as reader:
        reader.ReadImageInformation()
        size = reader.GetSize()
        if size[3:] == (3,):
            cause = "it is a series of three volumes, as FSL's FNIRT and MRtrix write, whose axes are not ITK's"
            raise InputError(
                path, cause, "Convert it to an ITK displacement field, as `wb_command -convert-warpfield` can"
            )
        if len(size) != 3 or reader.GetNumberOfComponents() != 3:
            cause = "it is an image, not a displacement field"
            raise InputError(path, cause, "Give the transform first, and then what it is to move")
        check_voxels(path, (*size, 3))
        _check_length(path, suffix, reader)
        field = DisplacementField(sitk.GetArrayFromImage(reader.Execute()).astype(np.float32), itk_grid(reader, size))
    return one_way(path, PointMap((field,)), field.grid)


def _check_length(path: Path, suffix: str, reader: sitk.ImageFileReader) -> None:
    """Refuse a field whose file ends too soon. ITK would pad a NIfTI file."""
    needed, length = 3 * math.prod(reader.GetSize()), path.stat().st_size * MAX_DEFLATE_RATIO
    if suffix.startswith(".nii"):
        needed = needed * int(reader.GetMetaData("bitpix")) // 8 + int(float(reader.GetMetaData("vox_offset")))
        with opened(path) as stream:
            length = stream.seek(needed - 1) + len(stream.read(1))  # a gzip stream seeks no further than its end
    if length < needed:
        raise damaged(path, "it has fewer vectors than its header says")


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
