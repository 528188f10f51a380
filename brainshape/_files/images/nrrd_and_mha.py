"""NRRD and MetaImage. ITK reads them; they are written here, since ITK's writers do not report a full disk."""

from __future__ import annotations

import math
import os
import re
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._core.errors import InputError, on_failure
from ..._core.grid import Grid, affine_matrix
from ..._core.lazy import sitk
from ..._core.nibabel_sitk import itk_grid
from ..._core.remarks import Remark
from ..disk.atomic import atomic_path
from ..disk.paths import known_suffix
from ..itk_io import itk_reader
from ..limits import MAX_DEFLATE_RATIO, check_voxels
from ..units import millimetres_in
from .headers import check_header, text_header
from .segments import flattened, parse_segments
from .shared import CHUNK_BYTES, GZIP, ZLIB, Stored, check_layout, damaged, deflated

_ZLIB_OR_GZIP = 47
_DETACHED = (".nhdr", ".mhd")
_META_TYPES = {"i1": "CHAR", "i2": "SHORT", "i4": "INT", "i8": "LONG_LONG", "f4": "FLOAT", "f8": "DOUBLE"}
_META_TYPES |= {"u" + code[1]: "U" + name for code, name in _META_TYPES.items() if code[0] == "i"}


def read_nrrd(path: Path, with_voxels: bool) -> Stored:
    return read_by_itk(path, with_voxels, "NrrdImageIO", "NRRD")


def read_meta(path: Path, with_voxels: bool) -> Stored:
    stored = read_by_itk(path, with_voxels, "MetaImageIO", "MetaImage")
    if stored.voxels is not None:
        _check_meta_stream(path, stored.voxels.nbytes)
    return stored


def analyze_grid(path: Path, size: tuple[int, ...]) -> Grid:
    suffix = ".hdr.gz" if path.suffix.lower() == ".gz" else ".hdr"
    refusal = damaged(path, "its Analyze header cannot be read")
    with itk_reader(path, suffix, "NiftiImageIO") as reader, on_failure(refusal):
        reader.ReadImageInformation()
    return itk_grid(reader, size)


def write_nrrd(voxels: np.ndarray, grid: Grid, path: Path, fields: str = "") -> None:
    kind = {"float32": "float", "float64": "double"}.get(voxels.dtype.name, voxels.dtype.name)
    axes = " ".join(f"({_join(axis, sep=',')})" for axis in grid.index_to_lps[:3, :3].T)
    header = (
        f"NRRD0004\ntype: {kind}\ndimension: 3\nspace: left-posterior-superior\nsizes: {_join(grid.size)}\n"
        f"space directions: {axes}\n"
        "kinds: domain domain domain\nendian: little\nencoding: gzip\n"
        f"space origin: ({_join(grid.origin_lps, sep=',')})\n{fields}\n"
    )
    with atomic_path(path) as partial:
        partial.write_bytes(header.encode(errors="replace") + deflated(b"", voxels, GZIP))


def write_meta(voxels: np.ndarray, grid: Grid, path: Path) -> None:
    data = deflated(b"", voxels, ZLIB)
    beside = path.with_suffix(".zraw") if path.suffix.lower() in _DETACHED else None
    header = (
        "ObjectType = Image\nNDims = 3\nBinaryData = True\nBinaryDataByteOrderMSB = False\n"
        f"CompressedData = True\nCompressedDataSize = {len(data)}\n"
        f"TransformMatrix = {_join(grid.direction.T.ravel())}\nOffset = {_join(grid.origin_lps)}\n"
        f"ElementSpacing = {_join(grid.spacing_mm)}\nDimSize = {_join(grid.size)}\n"
        f"ElementType = MET_{_META_TYPES[voxels.dtype.str[1:]]}\n"
        f"ElementDataFile = {beside.name if beside else 'LOCAL'}\n"
    )
    with atomic_path(path) as partial:
        partial.write_bytes(header.encode(errors="surrogateescape") + (b"" if beside else data))
        if beside:
            with atomic_path(beside) as partial_data:
                partial_data.write_bytes(data)


def _check_meta_stream(path: Path, voxel_bytes: int) -> None:
    """Refuse compressed voxels that are damaged or end too soon. MetaIO returns whatever it got, without an error."""
    header, *rest = re.split(rb"ElementDataFile\s*=(.*)\n?", path.read_bytes(), maxsplit=1)
    if not rest or not re.search(rb"CompressedData\s*=\s*[Tt1]", header) or b"HeaderSize" in header:
        return
    name, data = os.fsdecode(rest[0].strip()), rest[1]
    if name.upper() != "LOCAL":
        if not (path.parent / name).is_file():  # a list or pattern of slices
            return
        data = (path.parent / name).read_bytes()
    stream, inflated = zlib.decompressobj(_ZLIB_OR_GZIP), 0
    try:
        # In pieces, and no further than the voxels reach, since a small stream can inflate to any size.
        for start in range(0, len(data), step := CHUNK_BYTES // 64):
            inflated += len(stream.decompress(data[start : start + step]))
            if inflated > voxel_bytes:
                return
        if inflated < voxel_bytes or not stream.eof:
            raise damaged(path, "it has fewer voxels than its header says")
    except zlib.error as error:
        raise damaged(path, "its voxels cannot be decompressed") from error


def _join(numbers: np.ndarray | tuple[int, ...], sep: str = " ") -> str:
    return sep.join(map(repr, np.asarray(numbers).tolist()))


def read_by_itk(path: Path, with_voxels: bool, image_io: str, format_name: str) -> Stored:
    suffix = known_suffix(path, [".nii.gz", ".hdr.gz"]) or path.suffix.lower()
    detached = suffix in (*_DETACHED, ".hdr", ".hdr.gz")
    check_header(path)
    with itk_reader(path, suffix, image_io, detached) as reader:
        cause = f"it is not a {format_name} image, or its header is damaged"
        if detached:
            cause += ", or the data file that it names is missing"
        with on_failure(InputError(path, cause, "Check what the file holds, and export it again")):
            reader.ReadImageInformation()
        size, layers = reader.GetSize(), reader.GetNumberOfComponents()
        fields = {key: reader.GetMetaData(key) for key in reader.GetMetaDataKeys() if key.isascii()}
        if segments := parse_segments(path, fields, layers) if len(size) == 3 else []:
            check_voxels(path, (*size, layers))  # cropped to its segments, it may be one voxel thick
        else:
            check_layout(path, size, layers)
        if not detached and math.prod(size) * layers > path.stat().st_size * MAX_DEFLATE_RATIO:
            raise damaged(path, "it has fewer voxels than its header says")
        grid, notes = _in_millimetres(path, itk_grid(reader, size))
        notes += _note_no_spacing(path) if image_io != "NiftiImageIO" else ()
        if not with_voxels:
            return Stored(grid, None, notes)
        where = " from the data file that it names" if detached else ""
        with on_failure(damaged(path, f"its voxels cannot be read{where}")):
            image = reader.Execute()
    voxels = sitk.GetArrayFromImage(image).reshape(*grid.shape, layers)
    stored = flattened(grid, voxels, segments)
    return replace(stored, notes=notes + stored.notes)


def _note_no_spacing(path: Path) -> tuple[Remark, ...]:
    """A warning if an NRRD or MetaImage header gives no size of its voxels, for which ITK silently takes 1."""
    sizes = rb"^\s*(?:space ?directions|spacings|axis ?maxs|ElementSpacing|ElementSize)\s*[:=].*[1-9]"
    if re.search(sizes, text_header(path), re.MULTILINE | re.IGNORECASE):
        return ()
    return (Remark("voxel_size_assumed", "its header lacks a voxel size; assumed 1 mm, so its volumes may be wrong"),)


def _in_millimetres(path: Path, grid: Grid) -> tuple[Grid, tuple[Remark, ...]]:
    """Scale a grid from the units that its NRRD or MetaImage header states, which ITK ignores."""
    line = re.search(
        rb"^(?:space ?units|units|DistanceUnits) *[:=] (.*)", text_header(path), re.MULTILINE | re.IGNORECASE
    )
    text = line[1].replace(b"\xc2\xb5", b"u").replace(b"\xb5", b"u").decode(errors="replace") if line else ""
    units = re.findall(r'[^\s"?]+', text)[:3]
    factors = [millimetres_in(unit) for unit in units]
    if None in factors or len(factors) == 2:
        note = f"its lengths are in the unknown unit {' '.join(units)!r}; took them for mm, so check the volumes"
        return grid, (Remark("voxel_size_assumed", note),)
    if set(factors) <= {1}:
        return grid, ()
    converted = Grid(grid.size, affine_matrix(np.array(factors)) @ grid.index_to_lps)
    return converted, (Remark("input_converted", f"its header is in {units[0]}; converted to mm"),)
