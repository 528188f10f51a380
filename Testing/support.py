"""What tests of several parts share."""

import contextlib
import hashlib
import io
import json
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from brainshape import read_image, read_labels
from brainshape._cli.main import main
from brainshape._core.grid import affine_matrix
from brainshape._methods.validation.overlap import dice_by_label


def data_folder():
    """The real scans: BRAINSHAPE_DATA, or shared/data beside the checkout."""
    return Path(os.environ.get("BRAINSHAPE_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")


class Run(NamedTuple):
    code: int
    stdout: str
    stderr: str

    @property
    def json(self):
        assert self.code == 0, self.stderr
        return json.loads(self.stdout)


def run_cli(*words):
    """Run `brainshape` in this process."""
    stdout, stderr = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(stdout), contextlib.redirect_stderr(stderr):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:  # --help and --version
            code = stop.code
    return Run(code, stdout.getvalue(), stderr.getvalue())


def assert_refused(run, *phrases):
    """Exit code 2, and one line that holds these phrases."""
    assert (run.code, run.stdout, len(run.stderr.splitlines())) == (2, "", 1), run
    for phrase in phrases:
        assert str(phrase) in run.stderr


def contents(folder):
    """A digest of each file under a folder, by relative path. Lock files are left out."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(folder).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def mean_dice(result, truth):
    return float(np.mean(list(dice_by_label(result, truth).values())))


def turn(axis, degrees, about_lps=(0, 0, 0)):
    """The 4 x 4 matrix of a rotation about an axis through a point."""
    from scipy.spatial.transform import Rotation

    linear = Rotation.from_rotvec(np.radians(degrees) * np.array(axis) / np.linalg.norm(axis)).as_matrix()
    return affine_matrix(linear, about_lps - linear @ about_lps)


def ixi_head(name):
    """A whole head, and DLMUSE's automatic labels of it."""
    folder = data_folder() / "ixi"
    return read_image(folder / f"{name}_T1.nii.gz"), read_labels(folder / f"{name}_DLMUSE.nii.gz")
