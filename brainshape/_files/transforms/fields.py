"""Transforms that are stored as images of vectors. Programs differ in what those mean, so the header must tell."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid, apply_matrix
from ..._core.lazy import sitk
from ..._core.nibabel_sitk import RAS_TO_LPS, foreign_grid, itk_grid
from ..._core.pointmap import DisplacementField, PointMap
from ..._core.transform import Transform
from ..images.headers import check_header, text_header
from ..images.shared import damaged, opened
from ..itk_io import itk_reader
from ..limits import MAX_DEFLATE_RATIO, check_voxels
from .other_programs import one_way

FIELD_SUFFIXES = (".nii.gz", ".nii", ".nrrd", ".mha")
_DISPLACEMENTS, _VECTORS = 1006, 1007  # NIfTI's intents. ITK takes the first for RAS, and the second for LPS
_NIFTYREG_POSITIONS, _NIFTYREG_DISPLACEMENTS = 0, 1
_FREESURFER_EXTENSION, _AFNI_EXTENSION = 14, 4
_TO_ITK = "Convert it to an ITK displacement field"


def read_field(path: Path, suffix: str) -> Transform:
    """Read an image of vectors as a transform. Its grid is taken for the fixed scan's."""
    check_header(path)
    field = _nifti_field(path, suffix) if suffix.startswith(".nii") else _itk_field(path, suffix)
    return one_way(path, PointMap((field,)), field.grid)


def _nifti_field(path: Path, suffix: str) -> DisplacementField:
    import nibabel

    image: Any = nibabel.load(path, mmap=False)
    if image.shape[3:] == (3,):
        cause = "it is a series of three volumes, as FSL's FNIRT and MRtrix write, whose axes are not ITK's"
        raise InputError(path, cause, f"{_TO_ITK}, as `wb_command -convert-warpfield` can")
    if image.shape[3:] != (1, 3):
        raise _no_field(path)
    check_voxels(path, (*image.shape[:3], 3))
    header = image.header
    name, extensions = header["intent_name"].item().decode(errors="replace"), header.extensions.get_codes()
    if name == "NREG_TRANS":
        if (kind := header["intent_p1"]) not in (_NIFTYREG_POSITIONS, _NIFTYREG_DISPLACEMENTS):
            remedy = "Convert it with `reg_transform -ref FIXED -def FILE FIELD.nii.gz`"
            raise InputError(path, "it holds NiftyReg's control points or velocities", remedy)
        return _ras_field(image, positions=kind == _NIFTYREG_POSITIONS)
    if name == "Mapping":  # SPM's
        return _ras_field(image, positions=True)
    if _FREESURFER_EXTENSION in extensions:
        raise InputError(path, "it is a warp of FreeSurfer", f"{_TO_ITK} with `mri_warp_convert --outitk`")
    if name or _AFNI_EXTENSION in extensions or header["intent_code"] not in (_DISPLACEMENTS, _VECTORS):
        cause = "its header does not say whose convention its vectors follow, and SPM's, AFNI's and ITK's all differ"
        remedy = f"{_TO_ITK}, with LPS vectors and the intent `vector`, or write it with SPM's Deformations tool"
        raise InputError(path, cause, remedy)
    return _itk_field(path, suffix)


def _ras_field(image: Any, positions: bool) -> DisplacementField:
    """A nibabel image of RAS vectors, which say how far each voxel moves, or else the `positions` where it lands."""
    grid = foreign_grid(image)
    vectors_lps = np.asarray(image.dataobj, np.float32)[:, :, :, 0].transpose(2, 1, 0, 3) * np.array([-1, -1, 1], "f4")
    if positions:
        for k, plane in enumerate(vectors_lps):
            j, i = np.indices(plane.shape[:2])
            plane -= apply_matrix(grid.index_to_lps, np.stack([i, j, np.full_like(i, k)], axis=-1))
    return DisplacementField(np.ascontiguousarray(vectors_lps), grid)


def _itk_field(path: Path, suffix: str) -> DisplacementField:
    with itk_reader(path, suffix) as reader:
        reader.ReadImageInformation()
        if len(size := reader.GetSize()) != 3 or reader.GetNumberOfComponents() != 3:
            raise _no_field(path)
        if suffix == ".nrrd":
            _check_nrrd(path)
        check_voxels(path, (*size, 3))
        _check_length(path, suffix, reader)
        field = DisplacementField(sitk.GetArrayFromImage(reader.Execute()).astype(np.float32), itk_grid(reader, size))
    if _holds_positions(field.vectors_lps, field.grid):
        cause = "its vectors seem to be positions, as NiftyReg's and SPM's are, but its header does not say so"
        raise InputError(path, cause, f"{_TO_ITK}, or give the file as that program wrote it")
    return field


def _no_field(path: Path) -> InputError:
    cause = "it is an image, not a displacement field"
    return InputError(path, cause, "Give the transform first, and then what it is to move")


def _check_nrrd(path: Path) -> None:
    """Refuse an NRRD field whose vectors point the other way than ITK's, or may lie along other axes."""
    header = text_header(path).decode(errors="replace").casefold()
    if re.search(r"^displacement field type:= *modeling", header, re.MULTILINE):
        cause = "it is an inverted grid transform from Slicer, of the type 'modeling'"
        raise InputError(
            path, cause, "Save it as .h5, or use Convert in Slicer's Transforms module and save the result"
        )
    space, frame = (re.search(rf"^{name}: *(.*\S)", header, re.MULTILINE) for name in ("space", "measurement frame"))
    turned = frame and not np.allclose(np.array(re.findall(r"[^(), ]+", frame[1]), float), np.eye(3).ravel())
    if turned or (space and space[1] not in ("left-posterior-superior", "lps")):
        raise InputError(path, "its axes are not LPS, and programs differ in how they read such vectors", _TO_ITK)


def _holds_positions(vectors: np.ndarray, grid: Grid) -> bool:
    """Whether the vectors grow from face to face just as the voxels' own LPS or RAS coordinates do."""
    if min(grid.size) < 2:
        return False
    ends = (np.moveaxis(vectors, 2 - axis, 0)[[0, -1]].mean(axis=(1, 2)) for axis in range(3))
    by_index = np.transpose([(last - first) / (n - 1) for (first, last), n in zip(ends, grid.size, strict=True)])
    slopes = by_index @ grid.lps_to_index[:3, :3]
    return any(np.linalg.norm(slopes - axes) < 0.7 for axes in (np.eye(3), RAS_TO_LPS[:3, :3]))


def _check_length(path: Path, suffix: str, reader: sitk.ImageFileReader) -> None:
    """Refuse a field whose file ends too soon. ITK would pad a NIfTI file."""
    needed, length = 3 * math.prod(reader.GetSize()), path.stat().st_size * MAX_DEFLATE_RATIO
    if suffix.startswith(".nii"):
        needed = needed * int(reader.GetMetaData("bitpix")) // 8 + int(float(reader.GetMetaData("vox_offset")))
        with opened(path) as stream:
            length = stream.seek(needed - 1) + len(stream.read(1))  # a gzip stream seeks no further than its end
    if length < needed:
        raise damaged(path, "it has fewer vectors than its header says")
