"""Damaged files of every format, given to the command under caps on memory and time. BRAINSHAPE_FUZZ sets how many."""

import gzip
import json
import os
import random
import re
import subprocess
import sys
from pathlib import Path

import pytest

SECONDS_A_FILE, MORE_BYTES = 10, 1 << 30
# Seeds that ITK crashed or hung on, or that got more than one line.
ONCE_FATAL = {
    "a.nrrd": (23, 196),
    "a.mha": (54, 138, 286),
    "a.mgz": (98,),
    "two.nii": (49,),
    "b.tfm": (42,),
    "b.h5": (37,),
}
ODD = [
    b"0",
    b"-1",
    b"1e308",
    b"nan",
    b"99999999999999999999",
    b"2147483647",
    b"",
    b'"',
    b"\n",
    b"\xff",
    b"[[[[",
    b"1" * 5000,
]


def samples(folder, data):
    """Write a sound file of each kind, and give the words that read it."""
    import nibabel
    import numpy as np
    import openpyxl
    import SimpleITK as sitk

    import brainshape

    os.chdir(folder)
    grid = brainshape.Grid((6, 6, 6), np.eye(4))
    labels = brainshape.LabelMap(np.arange(216).reshape(6, 6, 6) // 80, grid, {1: brainshape.Label("a")})
    for name in (volumes := ["a.nii", "a.nii.gz", "a.nrrd", "a.seg.nrrd", "a.mha"]):
        brainshape.write(labels, name)
    nibabel.save(nibabel.MGHImage(labels.voxels.astype("i4"), np.eye(4)), "a.mgz")
    nibabel.save(nibabel.Nifti2Image(labels.voxels.astype("f4"), np.eye(4)), "two.nii")
    Path("a.dcm").write_bytes(Path(data, "dicom/one_volume.dcm").read_bytes())
    for name in ("a.mrk.json", "a.fcsv"):
        brainshape.write(brainshape.Landmarks("abc", np.eye(3)), name)
    affine, spline = sitk.AffineTransform(3), sitk.BSplineTransformInitializer(labels.to_sitk())
    for name, transform in (("a.tfm", affine), ("a.mat", affine), ("b.tfm", spline), ("b.h5", spline)):
        sitk.WriteTransform(transform, name)
    sitk.WriteTransform(affine, "identity.tfm")
    sitk.WriteImage(sitk.Image([4, 4, 4], sitk.sitkVectorFloat32), "warp.nii.gz")
    brainshape.write(affine, "a.h5")
    np.savetxt("flirt.mat", np.eye(4), "%g")
    book = openpyxl.Workbook()
    book.active.append(["value", "name"]), book.active.append([1, "a"]), book.save("names.xlsx")
    texts = {
        "a.pts": "Version 1.0\n2\nS0 1 2 3\nS1 4 5 6\n",
        "points.csv": "label,l,p,s,defined\na,1,2,3,1\n",
        "names.csv": "value,name,r,g,b\n1,Gen\u00e8ve,1,2,3\n2,b,4,5,6\n",
        "names.txt": "1 L.A  Left-A 1 2 3 0\n2 L.B  Left-B 1 2 3 0\n",
        "names.json": '{"labels": {"a": 1, "b": [1, 2]}}',
        "names.xml": '<atlas><data><label index="1">a</label></data></atlas>',
        "scans.csv": "id,image,labels,map:x\nq,missing.nii,a.nii,a.nii\n",
        "a.obj": "v 0 0 0\nv 1 0 0\n",
        "a.vtk": "# vtk DataFile Version 3.0\nx\nASCII\nDATASET POLYDATA\nPOINTS 2 float\n0 0 0 1 0 0\n",
    }
    for name, text in texts.items():
        Path(name).write_text(text, "cp1252")
    commands = {
        "apply identity.tfm {} -o out.nii --reference a.nii": [*volumes, "a.mgz", "two.nii", "a.dcm"],
        "apply identity.tfm {} -o out.fcsv": ["a.mrk.json", "a.fcsv", "a.pts", "points.csv"],
        "apply {} a.nii -o out.nii --reference a.nii": [
            "a.tfm",
            "a.mat",
            "b.tfm",
            "b.h5",
            "a.h5",
            "warp.nii.gz",
            "flirt.mat",
        ],
        "add new missing.nii --label-names {}": [name for name in (*texts, "names.xlsx") if name.startswith("names")],
        "add new {}": ["scans.csv"],
        "warp {} missing.fcsv -o out": ["a.obj", "a.vtk"],
    }
    return {name: command for command, names in commands.items() for name in names}


def damaged(content, draw):
    if content[:2] == b"\x1f\x8b" and draw.random() < 0.8:
        return gzip.compress(damaged(gzip.decompress(content), draw))
    content = bytearray(content)
    for _ in range(draw.choice((1, 1, 2, 5))):
        at, kind = draw.randrange(min(len(content), draw.choice((400, 40_000))) or 1), draw.randrange(8)
        if kind == 0:
            del content[at:]
        elif kind == 1:
            del content[at : at + draw.randrange(20)]
        elif kind < 5 and (numbers := list(re.finditer(rb"[\d.]+", bytes(content[:40_000])))):
            content[slice(*draw.choice(numbers).span())] = draw.choice(ODD)
        else:
            new = draw.choice((draw.randbytes(1), b"\xff\xff\xff\x7f", b"\0\0", b"\x7f\xff"))
            content[at : at + len(new)] = new
    return bytes(content)


def fuzz(folder, data, count):
    """In a process of its own. Each case is printed before it runs, so that a crash can be traced."""
    import resource
    import signal

    from support import run_cli

    commands, codes = samples(folder, data), []
    run_cli("apply", "identity.tfm", "a.nii", "-o", "out.nii")
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + MORE_BYTES,) * 2)
    for name, command in commands.items():
        for seed in (*range(int(count)), *ONCE_FATAL.get(name, ())):
            Path("damaged").mkdir(exist_ok=True)
            (bad := Path("damaged", name)).write_bytes(damaged(Path(name).read_bytes(), random.Random(f"{name}{seed}")))
            print(name, seed, file=sys.stderr, flush=True)
            signal.alarm(SECONDS_A_FILE)
            run = run_cli(*command.format(bad).split(), "--threads", 1)
            assert run.code == 0 or (run.code == 2 and len(run.stderr.splitlines()) == 1), run
            codes.append(run.code)
            bad.unlink()
    print(json.dumps([codes.count(0), codes.count(2)]))


@pytest.mark.skipif(sys.platform != "linux", reason="the caps")
def test_a_damaged_file_is_read_or_gets_one_message(tmp_path, data):
    words = [sys.executable, __file__, tmp_path, data, os.environ.get("BRAINSHAPE_FUZZ", "12")]
    done = subprocess.run(
        words, capture_output=True, text=True, env={**os.environ, "PYTHONPATH": str(Path(__file__).parents[1])}
    )
    assert done.returncode == 0, done.stderr[-3000:]
    assert all(json.loads(done.stdout))


if __name__ == "__main__":
    fuzz(*sys.argv[1:])
