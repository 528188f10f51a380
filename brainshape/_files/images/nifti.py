"""NIfTI-1 and NIfTI-2, as single files or .hdr/.img pairs, and their forerunner Analyze.

nibabel reads and writes the headers. Images are placed as ITK, and hence Slicer, places them, which is not always as
nibabel would. ITK's own reader turns NaN into 0, pads truncated files and refuses shear, so it serves only where
nibabel is not installed, as in Slicer's own process.
"""

from __future__ import annotations

import io
import itertools
import math
import struct
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid, affine_matrix
from ..._core.itk import to_itk
from ..._core.lazy import sitk
from ..._core.nibabel_sitk import RAS_TO_LPS, components, nifti_unit, rescaled, space_code, to_nibabel, value_step
from ..._core.remarks import Remark
from ..disk.atomic import atomic_path
from ..disk.paths import input_file, known_suffix, visible
from .nrrd_and_mha import analyze_grid, read_by_itk
from .shared import GZIP, Stored, check_layout, check_room, damaged, deflated, opened, read_voxels
from .shear import is_sheared

_SCANNER = 1
_QFORM = ("quatern_", "bcd"), ("qoffset_", "xyz")
_SAME_FORM_VOXELS = 0.1  # and at most so many millimetres
_SINGLE, _PAIRED = (b"n+1", b"n+2"), (b"ni1", b"ni2")
HEADER_SUFFIXES, DATA_SUFFIXES = (".hdr", ".hdr.gz"), (".img", ".img.gz")


def read_nifti(path: Path, with_voxels: bool) -> Stored:
    if find_spec("nibabel"):
        return _read(path, path, with_voxels)
    return read_by_itk(path, with_voxels, "NiftiImageIO", "NIfTI")


def read_pair(path: Path, with_voxels: bool) -> Stored:
    """Read an .hdr and its .img, given either of them."""
    header, data = pair_file(path, HEADER_SUFFIXES), pair_file(path, DATA_SUFFIXES)
    return _read(header, data, with_voxels) if find_spec("nibabel") else read_nifti(header, with_voxels)


def pair_file(path: Path, suffixes: tuple[str, ...]) -> Path:
    """The header or the data of the pair that `path` belongs to."""
    if known_suffix(path, suffixes):
        return path
    stem = path.name[: -len(known_suffix(path, HEADER_SUFFIXES + DATA_SUFFIXES))]
    for other in visible(path.parent):
        if other.name.startswith(stem) and other.name[len(stem) :].lower() in suffixes:
            return input_file(other)
    raise InputError(path, f"the other half of it, {stem}{suffixes[0]}, is missing", "Keep both files in one folder")


def _read(path: Path, data_path: Path, with_voxels: bool) -> Stored:
    """Read the header at `path` and the voxels at `data_path`. They are the same unless the image is a pair."""
    with opened(path) as stream:
        header = _read_header(path, stream, paired=path != data_path)
    try:
        dtype = header.get_data_dtype()
    except KeyError:
        dtype = np.dtype("V")
    size = [int(n) for n in header["dim"][1 : header["dim"][0] + 1]]
    size[3:] = [max(n, 1) for n in size[3:]]
    check_layout(path, size[:4], components(dtype) * math.prod(size[4:]))
    if dtype.kind not in "iuf" or dtype.itemsize > 8:
        raise InputError(path, f"its voxels have NIfTI type {header['datatype']}", "Save them as float32")
    offset = max(int(header["vox_offset"]), int(header["sizeof_hdr"]) if path == data_path else 0)
    if header["magic"] in _SINGLE + _PAIRED:
        grid, notes = grid_of(header, tuple(size[:3]))
    else:
        grid = analyze_grid(path, tuple(size[:3]))
        note = "Analyze files have no reliable orientation; placed it as ITK does, so check left and right"
        notes = (Remark("orientation_assumed", note),)
    with opened(data_path) as stream:
        check_room(data_path, stream, offset, math.prod(size) * dtype.itemsize)
        if not with_voxels:
            return Stored(grid, None, notes)
        stream.seek(offset)
        voxels = read_voxels(stream, grid.shape, dtype)
    slope, intercept = header["scl_slope"], header["scl_inter"]
    return Stored(grid, rescaled(voxels, slope, intercept), notes, step=value_step(dtype, slope))


def write_nifti(voxels: np.ndarray, grid: Grid, path: Path) -> None:
    if not find_spec("nibabel"):
        with atomic_path(path) as partial:
            return sitk.WriteImage(to_itk(voxels, grid), str(partial), imageIO="NiftiImageIO")
    header = to_nibabel(voxels, grid).header
    if voxels.ndim == 5:
        header.set_intent("vector")
    start = header_bytes(header)
    with atomic_path(path) as partial, partial.open("wb") as file:
        file.writelines([deflated(start, voxels, GZIP)] if path.suffix.lower() == ".gz" else [start, voxels.data])


def header_bytes(header: Any) -> bytes:
    """All that comes before unscaled, little-endian voxels in a single file."""
    header = header.as_byteswapped("<")
    header["vox_offset"], header["scl_slope"], header["scl_inter"] = 352, 1, 0
    return header.binaryblock.ljust(352, b"\0")


def _read_header(path: Path, stream: io.BufferedIOBase, paired: bool) -> Any:
    """Parse a NIfTI-1, NIfTI-2 or Analyze header, of either byte order, into nibabel's header object."""
    from nibabel import Nifti1Header, Nifti2Header

    start = stream.read(Nifti2Header.sizeof_hdr)
    for kind, order in itertools.product((Nifti1Header, Nifti2Header), "<>"):
        if start.startswith(struct.pack(order + "i", kind.sizeof_hdr)):
            if len(start) < kind.sizeof_hdr:
                raise EOFError
            header = kind(start[: kind.sizeof_hdr], order, check=False)
            if paired or header["magic"] in _SINGLE:
                rank = int(header["dim"][0])
                if not 1 <= rank <= 7 or header["dim"][1 : min(rank, 3) + 1].min() < 1:
                    raise damaged(path, "its header gives no valid size")
                if not np.isfinite(header["vox_offset"]):
                    raise damaged(path, "its header does not say where the voxels start")
                return header
    raise InputError(path, "it is not a NIfTI image", "Check what the file holds, and export it again")


def grid_of(header: Any, size: tuple[int, ...]) -> tuple[Grid, tuple[Remark, ...]]:
    """Choose between a header's qform and sform as ITK does. Returns the grid in LPS mm, and what was assumed."""
    to_mm, unit = nifti_unit(header)
    notes = [] if to_mm == 1 else [Remark("input_converted", f"its header is in {unit}; converted to mm")]
    spacing = np.abs(header["pixdim"][1:4].astype(float))
    has_spacing = np.isfinite(spacing) & (spacing > 0)
    spacing[~has_spacing] = 1.0

    def usable(code: int, to_ras: np.ndarray) -> Grid | None:
        valid = code > 0 and np.isfinite(to_ras).all() and np.linalg.matrix_rank(to_ras[:3, :3]) == 3
        return Grid(size, affine_matrix(to_mm) @ RAS_TO_LPS @ to_ras) if valid else None

    qform = usable(header["qform_code"], _qform(header, spacing))
    sform = usable(header["sform_code"], header.get_sform())
    agree = (
        qform
        and sform
        and np.abs(qform.corners_lps - sform.corners_lps).max() < _SAME_FORM_VOXELS * min(1, spacing.min() * to_mm)
    )
    if sform and (agree or not qform or (header["sform_code"] == _SCANNER and not is_sheared(sform))):
        grid = sform
        if has_spacing.all() and not is_sheared(sform) and not np.allclose(sform.spacing_mm, spacing * to_mm, 1e-3, 0):
            grid = Grid(size, affine_matrix(sform.direction * spacing * to_mm, sform.origin_lps))
            note = "its sform and pixdim give different voxel sizes; used pixdim, as Slicer does"
            notes.append(Remark("voxel_size_assumed", note))
    else:
        grid = qform or Grid(size, affine_matrix(spacing * to_mm))
        if not has_spacing.all():
            notes.append(Remark("voxel_size_assumed", "its header lacks a voxel size; assumed 1"))
        if not qform:
            note = "it has neither qform nor sform; assumed LPS axes as Slicer does, so check left and right"
            notes.append(Remark("orientation_assumed", note))
    forms: tuple[tuple[np.ndarray, int], ...] = ()
    if qform and sform and not agree:
        codes = (space_code(header, [name]) for name in ("qform_code", "sform_code"))
        forms = tuple((RAS_TO_LPS @ one.index_to_lps, code) for one, code in zip((qform, sform), codes, strict=True))
        note = f"its qform and sform disagree; used the {'q' if grid is qform else 's'}form, as Slicer does"
        notes.append(Remark("orientation_assumed", note))
    code = space_code(header, ["qform_code"]) if grid is qform else space_code(header)
    return replace(grid, space_code=code, nifti_forms=forms), tuple(notes)


def _qform(header: Any, spacing: np.ndarray) -> np.ndarray:
    """Build the qform's 4 x 4 matrix from voxel indices to RAS.

    nibabel's own method refuses the rounded quaternions and the odd voxel sizes that ITK takes.
    """
    from nibabel.quaternions import quat2mat

    bcd, offset = (np.array([header[name + axis] for axis in axes], float) for name, axes in _QFORM)
    if not np.isfinite(bcd).all():
        return np.full((4, 4), np.nan)
    rest = 1 - bcd @ bcd
    rotation = quat2mat([math.sqrt(rest) if rest >= 1e-7 else 0.0, *bcd])
    return affine_matrix(rotation * spacing * [1, 1, -1 if header["pixdim"][0] < 0 else 1], offset)
