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

from brainshape._core.grid import Grid
from brainshape._core.image import Image
from brainshape._files import limits
from brainshape._files.images.formats import read_labels, write_volume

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
