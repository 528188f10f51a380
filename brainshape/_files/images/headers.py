"""Faults of a header that must be found before ITK parses it."""

from __future__ import annotations

import gzip
import math
import os
import re
import struct
from pathlib import Path

from ..disk.paths import known_suffix
from ..limits import check_skipped_bytes, check_voxels
from .shared import CHUNK_BYTES, damaged, opened

_LONGEST_FIELD = 800
_WIDEST_VOXEL_BYTES, _SPARE_BYTES = 8, 1 << 16
# By its first four bytes, how and where a header states the voxels' offset. The default is little-endian NIfTI-1.
_NIFTI_OFFSETS = {b"\0\0\x01\x5c": (">f", 108), b"\x1c\x02\0\0": ("<q", 168), b"\0\0\x02\x1c": (">q", 168)}


def text_header(path: Path) -> bytes:
    """The fields at the start of an NRRD or MetaImage file."""
    with path.open("rb") as file:
        return re.split(rb"\r?\n\r?\n|ElementDataFile", file.read(CHUNK_BYTES), maxsplit=1)[0]


def check_header(path: Path) -> None:
    """Refuse a header on which ITK would overrun a buffer, never return, or inflate far more than the image."""
    if known_suffix(path, (".nii", ".nii.gz")):
        _check_nifti_offset(path)
    if path.suffix.lower() not in (".nrrd", ".nhdr", ".mha", ".mhd"):
        return
    header = text_header(path)
    if header.startswith(b"NRRD"):
        fields = (line for line in header.splitlines() if not re.match(rb"#|content:|(?:(?!: ).)*:=", line))
        if any(len(line) > _LONGEST_FIELD for line in fields):
            raise damaged(path, "a line of its header is too long")
        _check_nrrd_skip(path, header)
    elif not all(re.fullmatch(rb"[1-9]", rank.strip()) for rank in re.findall(rb"NDims[^=:]*[=:](.*)", header)):
        raise damaged(path, "its header gives no valid size")
    if re.search(rb"(?:TransformMatrix|space directions).*(?:\d[eE]\+?[1-9]\d\d|[ (,-]\d{100})", header):
        raise damaged(path, "the axes in its header do not span a volume")


def _check_nifti_offset(path: Path) -> None:
    """Limit what lies before the voxels of a compressed NIfTI file, which includes its extensions."""
    with opened(path) as stream:
        start = stream.read(348)
    if isinstance(stream, gzip.GzipFile) and len(start) == 348:
        number_format, position = _NIFTI_OFFSETS.get(start[:4], ("<f", 108))
        check_skipped_bytes(path, struct.unpack_from(number_format, start, position)[0])


def _check_nrrd_skip(path: Path, header: bytes) -> None:
    """Limit a compressed NRRD file's `byte skip`. With -1 the voxels come last, and ITK inflates the whole stream."""
    skip = re.search(rb"(?im)^byte ?skip: +([+-]?\d{1,99})", header)
    if not skip or not re.search(rb"(?im)^encoding: +gz", header):
        return
    check_skipped_bytes(path, int(skip[1]))
    sizes = re.search(rb"(?im)^sizes:(.*)", header)
    detached = re.search(rb"(?im)^data ?file: +(.*\S)", header)
    data_path = path.parent / os.fsdecode(detached[1]) if detached else path
    if int(skip[1]) < 0 and sizes and os.path.isfile(data_path):
        check_voxels(path, size := [int(n) for n in re.findall(rb"\d{1,19}", sizes[1])])
        with opened(data_path, find_gzip=True) as stream:
            stream.seek(_WIDEST_VOXEL_BYTES * math.prod(size) + _SPARE_BYTES)
            if stream.read(1):
                raise damaged(path, "it holds far more data than its header says")
