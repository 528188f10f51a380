"""Oversized input is refused by a process that has too little memory and processor time to read it."""

import gzip
import json
import struct
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import pytest

from brainshape._core.errors import InputError
from brainshape._core.grid import Grid
from brainshape._core.image import Image
from brainshape._files import limits
from brainshape._files.images.formats import read_labels, write_volume
from brainshape._files.images.two_d import read_slice
from brainshape._files.transforms.formats import read_transform

CHILD = """
import json, math, resource, sys, time
import nibabel, openpyxl, SimpleITK
from brainshape._core.errors import InputError
from brainshape._files.cohorts import scan_lists as cohorts
from brainshape._files.images import formats as images
from brainshape._files.points import landmarks

with open("/proc/self/statm") as status:
    cap = int(status.read().split()[0]) * resource.getpagesize() + (200 << 20)
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.argv[1:]:
    resource.setrlimit(resource.RLIMIT_CPU, (math.ceil(time.process_time()) + 1, resource.RLIM_INFINITY))
    try:
        if path.endswith((".csv", ".xlsx")):
            cohorts.list_scans([path])
        else:
            (landmarks.read_landmarks if landmarks.is_landmark_path(path) else images.read_labels)(path)
        print(json.dumps("read"))
    except InputError as error:
        print(json.dumps(error.cause))
"""


def saved(path, voxels):
    write_volume(Image(voxels, Grid(voxels.shape[::-1], np.eye(4))), path)
    return path.read_bytes()


def counting(highest):
    return np.arange(32**3, dtype=np.int32).clip(0, highest).reshape(32, 32, 32)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
def test_refused_under_caps(tmp_path):
    small = np.ones((4, 4, 4), np.uint8)
    nifti, nrrd, meta = (saved(tmp_path / f"a.{suffix}", small) for suffix in ("nii", "nrrd", "mha"))

    def claiming(n):
        return nifti[:42] + struct.pack("<3h", n, n, n) + nifti[48:]

    zeros = gzip.compress(bytes(10_000_000))
    stream = zlib.compressobj()
    start, block = (stream.compress(data) + stream.flush(zlib.Z_FULL_FLUSH) for data in (b"\1", bytes(10_000_000)))
    bomb = start + block * 50
    meta_header = meta[: meta.index(b"CompressedDataSize")] + b"CompressedDataSize = %d\n" % len(bomb)
    meta_header += meta[meta.index(b"TransformMatrix") : meta.index(b"LOCAL\n") + 6]
    points = limits.MAX_LANDMARKS + 1
    cases = {
        "claims.nii.gz": (gzip.compress(claiming(2000)), "limit of 1,073,741,824 voxels"),
        "short.nii.gz": (gzip.compress(claiming(1000)), "fewer voxels"),
        "inflates.nii.gz": (gzip.compress(claiming(1100)) + zeros * 134, "limit of"),
        "allowed.nii.gz": (gzip.compress(claiming(1000)) + zeros * 101, "do not fit in memory"),
        "trailing.nii.gz": (gzip.compress(nifti) + zeros * 100, "read"),
        "trailing.mha": (meta_header + bomb, "read"),
        "claims.nrrd": (nrrd.replace(b"4 4 4", b"2000 2000 2000"), "limit of"),
        "short.nrrd": (nrrd.replace(b"4 4 4", b"1000 1000 1000"), "fewer voxels"),
        "claims.mha": (meta.replace(b"4 4 4", b"2000 2000 2000"), "limit of"),
        "claims.mgz": (gzip.compress(struct.pack(">5i", 1, 2000, 2000, 2000, 1).ljust(300, b"\0")), "limit of"),
        "labels.nii": (saved(tmp_path / "b.nii", counting(limits.MAX_LABELS + 1)), "20,000 labels"),
        "rows.csv": (b"image\n" + b"a.nii\n" * (limits.MAX_ROWS + 1), "250,000 rows"),
        "wide.csv": (b"image" + b",a" * 9000 + b"\na.nii" * 9000, "cells"),
        "many.fcsv": (b"# CoordinateSystem = LPS\n" + b"1,1,2,3\n" * points, "100,000 landmarks"),
        "many.mrk.json": (b'{"markups":[{"controlPoints":[' + b'{"position":[1,2,3]},' * points + b"{}]}]}", "100,000"),
        "arrays.mrk.json": (b"[" + b"[]," * 5_000_000 + b"[]]", "100,000"),
        "long.csv": (b"image\n", "bytes of text"),
        "long.mrk.json": (b"{", "bytes of text"),
        "long.xlsx": (b" " * (limits.MAX_TEXT_BYTES + 1), "bytes of text"),
        "rows.xlsx": (b"<row></row>" * (limits.MAX_ROWS + 2), "250,000 rows"),
    }
    for name, (data, _) in cases.items():
        with (tmp_path / name).open("wb") as file:
            if name.endswith(".xlsx"):
                with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                    archive.writestr("xl/worksheets/sheet1.xml", data)
            else:
                file.write(data)
                file.truncate(10**9 if name.startswith("long") else None)
    command = [sys.executable, "-c", CHILD, *(tmp_path / name for name in cases)]
    child = subprocess.run(command, capture_output=True, text=True)
    assert child.returncode == 0, child.stdout + child.stderr
    for (name, (_, expected)), cause in zip(cases.items(), map(json.loads, child.stdout.splitlines()), strict=True):
        assert cause == "read" if expected == "read" else expected in cause, (name, cause)


def test_the_limit_itself_is_allowed(tmp_path):
    saved(path := tmp_path / "a.nii", counting(limits.MAX_LABELS))
    assert read_labels(path).voxels.max() == limits.MAX_LABELS


def far_nifti(tmp_path, size, offset, suffix=".nii.gz"):
    """A file whose voxels, all 1, really do start at this offset, after zeros."""
    whole = saved(tmp_path / "plain.nii", np.ones(size, np.uint8))
    header = whole[:108] + struct.pack("<f", offset) + whole[112:352]
    if suffix == ".img.gz":
        (tmp_path / "far.hdr").write_bytes(header.replace(b"n+1", b"ni1"))
        header = bytes(352)
    (path := tmp_path / f"far{suffix}").write_bytes(gzip.compress(header.ljust(offset, b"\0") + whole[352:], 1))
    return path


@pytest.mark.parametrize(
    ("read", "size", "suffix"),
    [
        (read_labels, (4, 4, 4), ".nii.gz"),
        (read_labels, (4, 4, 4), ".img.gz"),
        (read_slice, (1, 4, 4), ".nii.gz"),
        (read_transform, (4, 4, 4), ".nii.gz"),
    ],
)
def test_voxels_far_into_a_gzip_are_refused(tmp_path, read, size, suffix):
    with pytest.raises(InputError, match="bytes to inflate before its voxels"):
        read(far_nifti(tmp_path, size, limits.MAX_SKIPPED_BYTES + 1024, suffix))


def test_room_for_large_extensions_is_allowed(tmp_path):
    assert read_labels(far_nifti(tmp_path, (4, 4, 4), 4_000_000)).voxels.all()


def skipping_nrrd(tmp_path, skip, zeros, detached):
    header = b"NRRD0004\ntype: uint8\ndimension: 3\nsizes: 4 4 4\nencoding: gzip\nbyte skip: %d\n" % skip
    data = gzip.compress(bytes(zeros) + b"\1" * 64)
    (tmp_path / "data.gz").write_bytes(data)
    path = tmp_path / ("a.nhdr" if detached else "a.nrrd")
    path.write_bytes(header + (b"data file: data.gz\n" if detached else b"\n" + data))
    return path


@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize(("skip", "cause"), [(10**10, "bytes to inflate"), (-1, "far more data")])
def test_nrrd_that_skips_far_is_refused(tmp_path, skip, cause, detached):
    with pytest.raises(InputError, match=cause):
        read_labels(skipping_nrrd(tmp_path, skip, 100_000, detached))


@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize("skip", [352, -1])
def test_nrrd_may_skip_a_header(tmp_path, skip, detached):
    assert read_labels(skipping_nrrd(tmp_path, skip, 352, detached)).voxels.all()
