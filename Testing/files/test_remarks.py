"""What the readers say has a code."""

import numpy as np

import brainshape
from brainshape._core.grid import Grid
from brainshape._files.cohorts.information import read_information
from brainshape._files.cohorts.scan_lists import list_scans


def test_nan_is_background_in_a_scan_and_unknown_in_a_map(tmp_path):
    voxels = np.ones((4, 4, 4), np.float32)
    voxels[0, 0, :2] = np.nan
    brainshape.write(brainshape.Image(voxels, Grid((4, 4, 4), np.eye(4))), path := tmp_path / "as background.nii")
    image = brainshape.read_image(path)
    for read, word in ((image, "background"), (read_information("map", path, image), "unknown")):
        expected = f"{path}: 2 of its voxels are NaN or infinite; treated them as {word}."
        assert [(note.code, note) for note in read.notes] == [("non_finite_voxels", expected)]


def test_a_guess_at_bids_labels_has_its_own_code(tmp_path):
    (folder := tmp_path / "sub-1" / "anat").mkdir(parents=True)
    for name in ("sub-1_T1w.nii", "sub-1_desc-aseg_dseg.nii"):
        (folder / name).write_text("voxels")
    assert [note.code for scan in list_scans([tmp_path]) for note in scan.notes] == ["bids_labels"]
