"""NIfTI-1 and NIfTI-2, as single files or .hdr/.img pairs, and their forerunner Analyze.

ITK's reader turns NaN into 0, pads truncated files and refuses shear, so the format is read here. Images are placed
as ITK, and hence Slicer, places them.
"""

from __future__ import annotations

import io
import math
from pathlib import Path

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid, affine_matrix
from ..disk.atomic import atomic_path
from ..disk.paths import input_file, known_suffix, visible
from .nrrd_meta import analyze_grid
from .raw import GZIP, Stored, check_layout, check_room, damaged, deflated, opened, read_voxels
from .shear import is_sheared, nearest_orthonormal

# Each field's type and offset in versions 1 and 2.
_FIELDS = {
    "sizeof_hdr": (("i4", 0), ("i4", 0)),
    "magic": (("S3", 344), ("S3", 4)),
    "dim": (("8i2", 40), ("8i8", 16)),
    "datatype": (("i2", 70), ("i2", 12)),
    "bitpix": (("i2", 72), ("i2", 14)),
    "pixdim": (("8f4", 76), ("8f8", 104)),
    "vox_offset": (("f4", 108), ("i8", 168)),
    "scl_slope": (("f4", 112), ("f8", 176)),
    "scl_inter": (("f4", 116), ("f8", 184)),
    "xyzt_units": (("u1", 123), ("i4", 500)),
    "qform_code": (("i2", 252), ("i4", 344)),
    "sform_code": (("i2", 254), ("i4", 348)),
    "quatern": (("3f4", 256), ("3f8", 352)),
    "qoffset": (("3f4", 268), ("3f8", 376)),
    "srow": (("12f4", 280), ("12f8", 400)),
}
_HEADERS = {
    length: np.dtype(
        {
            "names": list(_FIELDS),
            "formats": [field[n][0] for field in _FIELDS.values()],
            "offsets": [field[n][1] for field in _FIELDS.values()],
            "itemsize": length,
        }
    )
    for n, length in enumerate((348, 540))
}
_TYPES = {2: "u1", 4: "i2", 8: "i4", 16: "f4", 64: "f8", 256: "i1", 512: "u2", 768: "u4", 1024: "i8", 1280: "u8"}
_COMPONENTS = {32: 2, 128: 3, 1792: 2, 2048: 2, 2304: 4}
_METRES, _MILLIMETRES, _MICRONS = 1, 2, 3
_SCANNER = 1
_FLIP = np.diag([-1.0, -1.0, 1.0, 1.0])  # RAS to LPS, and back
_SAME_FORM_MM = 0.1
_SINGLE, _PAIRED = (b"n+1", b"n+2"), (b"ni1", b"ni2")
HEADER_SUFFIXES, DATA_SUFFIXES = (".hdr", ".hdr.gz"), (".img", ".img.gz")


def read_nifti(path: Path, with_voxels: bool) -> Stored:
    return _read(path, path, with_voxels)


def read_pair(path: Path, with_voxels: bool) -> Stored:
    """Either file stands for both."""
    return _read(pair_file(path, HEADER_SUFFIXES), pair_file(path, DATA_SUFFIXES), with_voxels)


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
    with opened(path) as stream:
        header, order = _read_header(path, stream, paired=path != data_path)
    size = [int(n) for n in header["dim"][1 : header["dim"][0] + 1]]
    size[3:] = [max(n, 1) for n in size[3:]]
    check_layout(path, size[:4], _COMPONENTS.get(int(header["datatype"]), math.prod(size[4:])))
    if header["datatype"] not in _TYPES:
        raise InputError(path, f"its voxels have NIfTI type {header['datatype']}", "Save them as float32")
    dtype = np.dtype(order + _TYPES[header["datatype"]])
    offset = max(int(header["vox_offset"]), int(header["sizeof_hdr"]) if path == data_path else 0)
    if header["magic"] in _SINGLE + _PAIRED:
        grid, notes = _place(header, tuple(size[:3]))
    else:
        grid = analyze_grid(path, tuple(size[:3]))
        notes = ("Analyze files have no reliable orientation; placed it as ITK does, so check left and right",)
    with opened(data_path) as stream:
        check_room(data_path, stream, offset + math.prod(size) * dtype.itemsize)
        if not with_voxels:
            return Stored(grid, None, notes)
        stream.seek(offset)
        return Stored(grid, _scaled(read_voxels(stream, grid.shape, dtype), header), notes)


def write_nifti(voxels: np.ndarray, grid: Grid, path: Path) -> None:
    to_ras = _FLIP @ grid.index_to_lps
    rotation = nearest_orthonormal(to_ras[:3, :3] / grid.spacing_mm)
    handedness = np.sign(np.linalg.det(rotation))
    start = bytearray(352)
    header = np.frombuffer(start, _HEADERS[348].newbyteorder("<"), 1)[0]
    header["sizeof_hdr"], header["magic"], header["vox_offset"] = 348, b"n+1", 352
    header["dim"] = 3, *grid.size, 1, 1, 1, 1
    header["datatype"] = next(code for code, name in _TYPES.items() if name == voxels.dtype.str[1:])
    header["bitpix"], header["scl_slope"] = 8 * voxels.itemsize, 1
    header["pixdim"], header["xyzt_units"] = (handedness, *grid.spacing_mm, 0, 0, 0, 0), _MILLIMETRES
    header["qform_code"] = header["sform_code"] = _SCANNER
    header["quatern"], header["qoffset"] = _quaternion(rotation * [1, 1, handedness]), to_ras[:3, 3]
    header["srow"] = to_ras[:3].ravel()
    with atomic_path(path) as partial, partial.open("wb") as file:
        if path.suffix.lower() == ".gz":
            file.write(deflated(bytes(start), voxels, GZIP))
        else:
            file.writelines([start, voxels.data])


def _read_header(path: Path, stream: io.BufferedIOBase, paired: bool) -> tuple[np.void, str]:
    """The header, and the byte order of the file."""
    start = stream.read(4).ljust(4)
    for order in ("<", ">"):
        if (length := int(np.frombuffer(start, order + "i4")[0])) in _HEADERS:
            if len(data := start + stream.read(length - 4)) < length:
                raise EOFError
            header = np.frombuffer(data, _HEADERS[length].newbyteorder(order))[0]
            if paired or header["magic"] in _SINGLE:
                rank = int(header["dim"][0])
                if not 1 <= rank <= 7 or header["dim"][1 : min(rank, 3) + 1].min() < 1:
                    raise damaged(path, "its header gives no valid size")
                if not np.isfinite(header["vox_offset"]):
                    raise damaged(path, "its header does not say where the voxels start")
                return header, order
    raise InputError(path, "it is not a NIfTI image", "Check what the file holds, and export it again")


def _scaled(voxels: np.ndarray, header: np.void) -> np.ndarray:
    slope, intercept = (float(x) if np.isfinite(x) else 0.0 for x in (header["scl_slope"], header["scl_inter"]))
    if slope == 0 or (slope, intercept) == (1, 0):
        return voxels
    return voxels.astype(np.promote_types(voxels.dtype, np.float32)) * slope + intercept


def _place(header: np.void, size: tuple[int, ...]) -> tuple[Grid, tuple[str, ...]]:
    unit = int(header["xyzt_units"]) & 7
    to_mm = {_METRES: 1e3, _MICRONS: 1e-3}.get(unit, 1.0)
    notes = [] if to_mm == 1 else [f"its header is in {'metres' if unit == _METRES else 'microns'}; converted to mm"]
    to_lps = affine_matrix(to_mm) @ _FLIP
    spacing = np.abs(header["pixdim"][1:4].astype(float))
    has_spacing = np.isfinite(spacing) & (spacing > 0)
    spacing[~has_spacing] = 1.0

    def usable(code: int, to_ras: np.ndarray) -> Grid | None:
        valid = code > 0 and np.isfinite(to_ras).all() and np.linalg.matrix_rank(to_ras[:3, :3]) == 3
        return Grid(size, to_lps @ to_ras) if valid else None

    axes = _rotation(header["quatern"].astype(float)) * spacing * [1, 1, -1 if header["pixdim"][0] < 0 else 1]
    qform = usable(header["qform_code"], affine_matrix(axes, header["qoffset"]))
    sform = usable(header["sform_code"], np.vstack([header["srow"].reshape(3, 4), [0, 0, 0, 1]]))
    agree = qform and sform and np.abs(qform.corners_lps - sform.corners_lps).max() < _SAME_FORM_MM
    if sform and (agree or not qform or (header["sform_code"] == _SCANNER and not is_sheared(sform))):
        grid = sform
        if has_spacing.all() and not is_sheared(sform) and not np.allclose(sform.spacing_mm, spacing * to_mm, 1e-3, 0):
            grid = Grid(size, affine_matrix(sform.direction * spacing * to_mm, sform.origin_lps))
            notes.append("its sform and pixdim give different voxel sizes; used pixdim, as Slicer does")
    else:
        grid = qform or Grid(size, affine_matrix(spacing * to_mm))
        if not has_spacing.all():
            notes.append("its header lacks a voxel size; assumed 1")
        if not qform:
            notes.append("it has neither qform nor sform; assumed LPS axes as Slicer does, so check left and right")
    if qform and sform and not agree:
        notes.append(f"its qform and sform disagree; used the {'q' if grid is qform else 's'}form, as Slicer does")
    return grid, tuple(notes)


def _rotation(bcd: np.ndarray) -> np.ndarray:
    """The rotation of the unit quaternion (a, b, c, d) with a >= 0."""
    if not np.isfinite(bcd).all():
        return np.full((3, 3), np.nan)
    rest = 1 - bcd @ bcd
    a, (b, c, d) = (0.0, bcd / np.linalg.norm(bcd)) if rest < 1e-7 else (math.sqrt(rest), bcd)
    cross = np.array([[0, -d, c], [d, 0, -b], [-c, b, 0]])
    return np.eye(3) + 2 * a * cross + 2 * cross @ cross


def _quaternion(rotation: np.ndarray) -> np.ndarray:
    """The inverse of `_rotation`."""
    # The products of (a, b, c, d) with each other, times 4; the row with the largest diagonal is the best conditioned.
    products, trace = np.empty((4, 4)), np.trace(rotation)
    products[0, 0] = 1 + trace
    products[0, 1:] = products[1:, 0] = (rotation - rotation.T)[[2, 0, 1], [1, 2, 0]]
    products[1:, 1:] = rotation + rotation.T + (1 - trace) * np.eye(3)
    row = products[products.diagonal().argmax()]
    return row[1:] / np.linalg.norm(row) * (-1 if row[0] < 0 else 1)
