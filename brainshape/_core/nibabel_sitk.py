"""Images as nibabel and SimpleITK hold them in memory."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np

from .errors import InputError
from .grid import Grid, affine_matrix
from .lazy import sitk

RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
"""The 4 x 4 matrix from RAS to LPS coordinates, which is its own inverse."""

_NIFTI_UNITS = {1: (1e3, "metres"), 3: (1e-3, "microns")}


@runtime_checkable
class NibabelImage(Protocol):
    """A nibabel image, known by its attributes so that nibabel need not be imported to tell."""

    affine: Any
    dataobj: Any
    header: Any

    def get_filename(self) -> str | None: ...


@runtime_checkable
class ItkImage(Protocol):
    """A SimpleITK image, known by its methods so that SimpleITK need not be imported to tell."""

    def GetPixelIDTypeAsString(self) -> str: ...
    def GetNumberOfComponentsPerPixel(self) -> int: ...
    def GetSize(self) -> tuple[int, ...]: ...


Foreign: TypeAlias = ItkImage | NibabelImage


def foreign_name(image: Foreign) -> str:
    """Return what messages call a nibabel or SimpleITK image: its file, if it has one."""
    if isinstance(image, NibabelImage):
        return image.get_filename() or "the nibabel image"
    return "the SimpleITK image"


def foreign_layout(image: Foreign) -> tuple[tuple[int, ...], int]:
    """Return an image's size along each of its axes (i, j, k, ...), and how many numbers each voxel holds."""
    if isinstance(image, NibabelImage):
        return tuple(image.dataobj.shape), components(np.dtype(image.dataobj.dtype))
    return image.GetSize(), 2 if "complex" in image.GetPixelIDTypeAsString() else image.GetNumberOfComponentsPerPixel()


def foreign_grid(image: Foreign) -> Grid:
    """Return an image's grid in LPS millimetres.

    A nibabel image lies where its `affine` puts it, and a 2-D image becomes one slice.
    """
    size = (*foreign_layout(image)[0], 1, 1)[:3]
    if not isinstance(image, NibabelImage):
        return itk_grid(image, size)
    if image.affine is None:
        raise InputError(foreign_name(image), "it has no affine", "Make it with the matrix that places its voxels")
    to_lps = affine_matrix(nifti_unit(image.header)[0]) @ RAS_TO_LPS @ image.affine
    return Grid(size, to_lps, space_code=space_code(image.header))


def foreign_voxels(image: Foreign) -> np.ndarray:
    """Copy an image's voxels, indexed [k, j, i], in the type that reading its file would give."""
    if not isinstance(image, NibabelImage):
        voxels = sitk.GetArrayFromImage(image)
    elif hasattr(data := image.dataobj, "slope"):
        try:
            voxels = rescaled(np.asarray(data.get_unscaled()).T, data.slope, data.inter)
        except (OSError, EOFError) as error:
            raise InputError(foreign_name(image), "its file is gone, truncated or damaged", "Load it again") from error
    else:
        voxels = np.asarray(data).T
    return np.array(voxels, voxels.dtype.newbyteorder("="), order="C").reshape(foreign_grid(image).shape)


def foreign_step(image: Foreign) -> float:
    """Return the gap between the values that an image's file could store, if it has a scale factor, and else 0."""
    data = getattr(image, "dataobj", None)
    return value_step(np.dtype(data.dtype), data.slope) if data is not None and hasattr(data, "slope") else 0.0


def value_step(stored: np.dtype, slope: float) -> float:
    """Return the gap between the values of a file that stores integers times `slope`, and 0 for any other file."""
    return abs(float(slope)) if stored.kind in "iu" and math.isfinite(slope) and slope != 1 else 0.0


def space_code(header: Any, forms: Sequence[str] = ("sform_code", "qform_code")) -> int:
    """Return the NIfTI code of a header's space, from the first of these fields that has a known one, or else 1."""
    codes = [int(header[form]) for form in forms] if hasattr(header, "get_sform") else []
    return next((code for code in codes if 1 <= code <= 5), 1)


def itk_grid(header: sitk.Image | sitk.ImageFileReader, size: Sequence[int]) -> Grid:
    """Return the grid of the first three axes of a SimpleITK image or header. A 2-D image becomes one slice."""
    rank = header.GetDimension()
    axes = np.eye(max(rank, 3))
    axes[:rank, :rank] = np.reshape(header.GetDirection(), (rank, rank)) * header.GetSpacing()
    return Grid((*size, 1)[:3], affine_matrix(axes[:3, :3], (*header.GetOrigin(), 0)[:3]))


def to_nibabel(voxels: np.ndarray, grid: Grid) -> Any:
    """Wrap [k, j, i] voxels in a `nibabel.Nifti1Image` on this grid, without copying them."""
    from nibabel import Nifti1Image

    to_ras = RAS_TO_LPS @ grid.index_to_lps
    # A grid that was made from another and moved may still hold that one's forms.
    holds = any(np.allclose(matrix, to_ras, atol=0.01) for matrix, _ in grid.nifti_forms)
    qform, sform = grid.nifti_forms if holds else [(to_ras, grid.space_code)] * 2
    image = Nifti1Image(voxels.T, sform[0], dtype=voxels.dtype)
    # Through the header, since the image's own methods would round its affine to single precision.
    image.header.set_qform(*qform)
    image.header.set_sform(*sform)
    image.header.set_xyzt_units("mm")
    return image


def nifti_unit(header: Any) -> tuple[float, str]:
    """Return how many millimetres a NIfTI header's unit of length is, and that unit's name."""
    code = int(header["xyzt_units"]) & 7 if hasattr(header, "get_xyzt_units") else 0
    return _NIFTI_UNITS.get(code, (1.0, "millimetres"))


def components(dtype: np.dtype) -> int:
    """Count the numbers in a voxel of this type: 2 if it is complex, 3 if it is RGB, and usually 1."""
    return 2 if dtype.kind == "c" else len(dtype.names or "1")


def rescaled(voxels: np.ndarray, slope: float, intercept: float) -> np.ndarray:
    """Apply a file's slope and intercept to its stored values. By NIfTI's rule, a slope of 0 means no scaling."""
    slope, intercept = (float(x) if math.isfinite(x) else 0.0 for x in (slope, intercept))
    if slope == 0 or (slope, intercept) == (1, 0):
        return voxels
    return voxels.astype(np.promote_types(voxels.dtype, np.float32)) * slope + intercept


def check_volume_layout(source: object, size: Sequence[int], components: int) -> None:
    """Refuse all but one 3-D volume with one number in each voxel."""
    shown = " x ".join(map(str, size))
    if components > 1:
        cause = f"it has {components} values in each voxel (an RGB, vector, complex or layered image, or a 4-D series)"
        raise InputError(source, cause, "Save one channel as a 3-D image")
    if (count := math.prod(size[3:])) > 1:
        raise InputError(source, f"it is a 4-D series of {count} volumes ({shown})", "Save one volume as a 3-D image")
    if len(size) < 3 or min(size[:3]) == 1:
        rank = sum(n > 1 for n in size)
        raise InputError(source, f"it is a {max(rank, 1)}-D image ({shown})", "Give a 3-D volume")
