"""Whole jobs, in processes of their own, as a user with a non-ASCII name runs them."""

import csv
import json
import shutil
import subprocess
import sys
import time
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from support import mean_dice

import brainshape
from brainshape._core.itk import to_itk

COMMAND = [sys.executable, "-m", "brainshape"]
WITH_A_BAR = """
import sys
from brainshape._cli.main import main
code = main()
sys.exit(code or (0 if "tqdm" in sys.modules else "no bar was drawn"))
"""
SECONDS = 1800  # only ends a hang: emulation is slow


def run(*words, **options):
    done = subprocess.run(words, stdout=subprocess.PIPE, timeout=SECONDS, check=True, **options)
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def added(cohort, user):
    folder = user / "Müller 集"
    run(*COMMAND, "add", folder, cohort / "atlases.csv", "--label-names", cohort / "names.csv", "--json")
    return folder


@pytest.fixture
def atlases(added, home):
    return shutil.copytree(added, home / "atlases")


@pytest.fixture
def target(cohort):
    return brainshape.read_image(cohort / "target.nii.gz")


def assert_labelled(folder, cohort):
    truth = brainshape.read_labels(cohort / "target_labels.nii.gz")
    assert mean_dice(brainshape.read_labels(folder / "labels.nii.gz"), truth) > 0.75
    assert (folder / "report.html").stat().st_size


def write_dicom(image, folder, number):
    """ITK writes it, as `dicoms.write_series` needs a newer pydicom than the library does."""
    folder.mkdir(parents=True)
    volume = to_itk(np.round(image.voxels.clip(0) * (4000 / image.voxels.max())).astype("u2"), image.grid)
    axes = np.reshape(volume.GetDirection(), (3, 3)).T[:2].ravel()
    tags = {"0008|0060": "MR", "0010|0020": f"p{number}", "0020|000d": f"2.25.{number}"}
    tags |= {"0020|000e": f"2.25.{number}.1", "0020|0037": "\\".join(map(str, axes))}
    writer = sitk.ImageFileWriter()
    writer.KeepOriginalImageUIDOn()
    for k in range(volume.GetDepth()):
        plane = volume[:, :, k : k + 1]
        for tag, value in tags.items():
            plane.SetMetaData(tag, value)
        writer.SetFileName(f"{k:03}.dcm")
        with chdir(folder):  # on Windows it cannot open the whole path
            writer.Execute(plane)


def test_the_jobs_temp_is_not_ascii(user):
    code = "import json, tempfile; print(json.dumps(tempfile.gettempdir()))"
    assert run(sys.executable, "-c", code) == str(user / "Temp")


def test_the_main_job(atlases, target, cohort, home):
    brainshape.write(target, home / "tête.nrrd")
    result = run(*COMMAND, "segment", "atlases", "tête.nrrd", "-o", "résultat", "--json", cwd=home)
    assert len(result["atlases"]) == 4
    assert_labelled(home / "résultat", cohort)


def test_a_dicom_cohort_with_its_progress_bar(atlases, target, cohort, home, console):
    for number in (1, 2, 3):
        write_dicom(target, home / "scans" / f"患者{number}", number)
    words = ["segment", atlases, home / "scans", "-o", home / "out", "--threads", "2", "--json"]
    result = run(sys.executable, "-c", WITH_A_BAR, *words, stderr=console)
    assert len(result["scans"]) == 3 and not result["skipped"]
    for scan in result["scans"]:
        assert_labelled(home / "out" / scan["folder"], cohort)


def test_a_killed_cohort_resumes(atlases, target, cohort, home):
    names = ["é1", "é2", "é3", "é4"]
    (home / "scans").mkdir()
    for n, name in enumerate(names):
        brainshape.write(brainshape.Image(target.voxels * (1 + n / 8), target.grid), home / "scans" / f"{name}.mha")
    out = home / "out"
    words = [*COMMAND, "segment", atlases, home / "scans", "-o", out, "--threads", "1", "--json"]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL) as job:
        while job.poll() is None and not (out / "é2" / "labels.nii.gz").exists():
            time.sleep(0.01)
        job.kill()
    assert not (out / "é4" / "labels.nii.gz").exists()
    finished = (out / "é1" / "labels.nii.gz").stat().st_mtime_ns

    assert not run(*words)["skipped"]
    assert (out / "é1" / "labels.nii.gz").stat().st_mtime_ns == finished
    with (out / "volumes.csv").open(encoding="utf-8-sig") as table:
        assert [row["id"] for row in csv.DictReader(table)] == names
    for name in names:
        assert_labelled(out / name, cohort)


def test_slicers_worker(atlases, target, cohort, home):
    brainshape.write(target, scan := home / "scan.nrrd")
    segment = ["segment", atlases, scan, "-o"]
    commands = json.dumps([["list", home], [*segment, home / "out"], [*segment, home / "cancelled"]], default=str)
    told = run(sys.executable, Path(__file__).with_name("slicers_side.py"), home, input=commands.encode())
    refused, labelled, cancelled = told["answers"]
    assert refused["input"][:2] == [str(home), "it is not a BrainShape collection"]
    assert labelled.get("result", {}).get("output") == str(home / "out"), labelled
    assert_labelled(home / "out", cohort)
    assert cancelled == {"cancelled": True} and told["ended"]
