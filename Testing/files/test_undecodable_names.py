"""Names in Latin-1, as unzipping leaves them on Linux. Python holds their bytes as lone surrogates."""

import csv
import json
import os
import shutil
import sys

import pytest
from support import run_cli

import brainshape
from brainshape._files.cohorts.scan_lists import list_scans
from brainshape._files.disk.paths import safe_names

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such names")
U, O = "m\udcfcller", "m\udcf6ller"  # noqa: E741


def test_ids_and_folders_stay_apart(tmp_path):
    names = [U, O, "müller", "m?ller"]
    for name in names:
        (tmp_path / f"{name}.nii").write_text("voxels")
    assert {scan.id for scan in list_scans([tmp_path])} == {"m%FCller", "m%F6ller", "müller", "m?ller"}
    assert len(set(safe_names([*names, U.upper()]).values())) == 5


@pytest.mark.parametrize("suffix", [".nii.gz", ".nrrd", ".mha", ".mhd"])
def test_images(coarse, tmp_path, suffix):
    image = brainshape.read_image(coarse / "target.nii.gz")
    brainshape.write(image, path := tmp_path / O / f"{U}{suffix}")
    assert (brainshape.read_image(path).voxels == image.voxels).all()


def test_a_dicom_folder(data, tmp_path):
    os.mkdir(folder := tmp_path / U)
    shutil.copy(source := data / "dicom/one_volume.dcm", folder / f"{O}.dcm")
    assert [scan.id for scan in list_scans([folder])] == ["m%FCller"]
    assert (brainshape.read_image(folder).voxels == brainshape.read_image(source).voxels).all()


def test_a_cohort_with_its_collection_and_output(coarse, tmp_path):
    os.mkdir(folder := tmp_path / U)
    for name, source in ((U, "target"), (O, "atlas1")):
        shutil.copy(coarse / f"{source}.nii.gz", folder / f"{name}.nii.gz")
    collection, output = tmp_path / f"{U} atlases", tmp_path / f"{U} results"
    brainshape.add(collection, coarse / "atlases.csv")
    for _ in range(2):
        result = run_cli("segment", collection, folder, "-k", 1, "-o", output, "--json").json
        with (output / "volumes.csv").open(encoding="utf-8") as file:
            ids = [row["id"] for row in csv.DictReader(file)]
        assert ids == [scan["id"] for scan in result["scans"]] == ["m%F6ller", "m%FCller"]
    assert "m%FCller" in (output / "report.html").read_text("utf-8")
    brainshape.add(collection, folder / f"{U}.nii.gz")
    assert "m%FCller" in json.dumps(run_cli("list", collection, "--json").json)
    brainshape.register(folder / f"{U}.nii.gz", folder / f"{O}.nii.gz", aligned := tmp_path / O, method="affine")
    moved = tmp_path / f"{O}.nii.gz"
    assert run_cli("apply", aligned / "transform.h5", folder / f"{O}.nii.gz", "-o", moved).code == 0 and moved.exists()
