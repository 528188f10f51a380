"""ITK's readers, under a non-ASCII name and beside a console."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

import brainshape
from brainshape._files import itk_io

VOXELS = np.arange(4 * 5 * 6, dtype="i2").reshape(4, 5, 6)
PRINT_DURING_A_READ = """
import sys
from brainshape._files import itk_io
itk_io._WINDOWS = True
with itk_io.silenced():
    print("50%", file=sys.stderr, flush=True)
    assert sys.stderr.isatty()
"""


@pytest.fixture
def written(tmp_path, home, monkeypatch):
    """Has ITK write a file under a plain name, and moves it and its data file into the user's folder."""
    (plain := tmp_path / "plain").mkdir()
    monkeypatch.chdir(plain)

    def write(function, content, name, renamed):
        function(content, name)
        folder = shutil.copytree(plain, home / "données")
        return (folder / name).rename(folder / renamed)

    return write


@pytest.mark.parametrize("stem", ["a", "tête"])
@pytest.mark.parametrize("suffix", [".nrrd", ".nhdr", ".mha", ".mhd"])
def test_an_image_is_read(written, stem, suffix):
    path = written(sitk.WriteImage, sitk.GetImageFromArray(VOXELS), f"a{suffix}", stem + suffix)
    np.testing.assert_array_equal(brainshape.read_image(path).voxels, VOXELS)


@pytest.mark.parametrize("suffix", [".nrrd", ".mha", ".mhd"])
def test_our_own_files_are_read_where_windows_keeps_no_short_names(home, tmp_path_factory, suffix, monkeypatch):
    image = brainshape.Image(VOXELS, brainshape.Grid(VOXELS.shape[::-1], np.eye(4)))
    brainshape.write(image, path := home / f"王伟{suffix}")
    monkeypatch.setattr(itk_io, "_WINDOWS", True)
    monkeypatch.setattr(itk_io, "short_name", str)
    monkeypatch.setenv("PROGRAMDATA", os.environ.get("PROGRAMDATA") or str(tmp_path_factory.mktemp("ProgramData")))
    with itk_io.plain_path(path, suffix, detached=suffix == ".mhd") as name:
        files = list(Path(name).parent.iterdir())
        assert all(str(file).isascii() and not file.is_symlink() for file in files)
    assert not Path(name).parent.exists()
    np.testing.assert_array_equal(brainshape.read_image(path).voxels, VOXELS)


@pytest.mark.parametrize("suffix", [".mat", ".tfm", ".h5"])
def test_a_transform_is_read(written, suffix):
    shift = sitk.AffineTransform(np.eye(3).ravel().tolist(), (1, 2, 3))
    read = brainshape.read_transform(written(sitk.WriteTransform, shift, f"a{suffix}", f"tête{suffix}"))
    assert read.to_sitk().TransformPoint((0, 0, 0)) == pytest.approx((1, 2, 3))


def test_a_console_can_be_written_to_during_a_read(home, console):
    subprocess.run([sys.executable, "-c", PRINT_DURING_A_READ], stderr=console, check=True)
