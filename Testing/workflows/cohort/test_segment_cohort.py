"""`segment` for many scans."""

import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import assert_refused, contents, run_cli

import brainshape
from brainshape import Cancelled, Image

QUICK = {"k": 2, "quality": "fast"}


@pytest.fixture
def scans(cohort, tmp_path):
    (folder := tmp_path / "scans").mkdir()
    for name, source in (("a", "target"), ("b", "atlas1")):
        shutil.copy(cohort / f"{source}.nii.gz", folder / f"{name}.nii.gz")
    return folder


def table(folder):
    return {row["id"]: row for row in csv.DictReader((folder / "volumes.csv").read_text("utf-8").splitlines())}


def test_bad_scans_are_skipped_and_the_worst_comes_first(collection, scans, tmp_path):
    image = brainshape.read_image(scans / "a.nii.gz")
    noise = np.random.default_rng(0).uniform(50, 200, image.voxels.shape)
    brainshape.write(Image(noise * (image.voxels > 0), image.grid), scans / "noise.nii")
    (scans / "empty.nii").touch()
    (scans / "junk.nii.gz").write_bytes(b"junk" * 200)
    files = "a.nii.gz", "empty.nii", "junk.nii.gz", "gone.nii", "noise.nii"
    (scans / "t.csv").write_text("\n".join(["image,note", *(f"{name},<i>" for name in files)]))
    before = brainshape.list_scans(collection)
    found = run_cli("segment", collection, scans / "t.csv", "-o", tmp_path / "out", "-k", 4, "--json").json
    assert list(found["skipped"]) == ["empty", "junk", "gone"] and brainshape.list_scans(collection) == before
    rows, alone = table(tmp_path / "out"), brainshape.segment(collection, image, k=4)
    assert list(rows["a"])[-5:] == ["qc", "expected_dice", "intracranial_ml", "contrast", "doubtful"]
    assert rows["noise"]["qc"] == "fail"
    np.testing.assert_array_equal(brainshape.read_labels(tmp_path / "out/a/labels.nii.gz").voxels, alone.labels.voxels)
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert report.count("<img") == 2 and report.index("noise/report") < report.index("a/report") and "<i>" not in report


def test_a_folder_is_a_cohort_even_with_one_scan(collection, scans, tmp_path):
    (scans / "b.nii.gz").write_bytes(b"")
    assert list(run_cli("segment", collection, scans, "-o", tmp_path, "-k", 1, "--json").json["skipped"]) == ["b"]
    assert (tmp_path / "a" / "labels.nii.gz").exists() and not (tmp_path / "labels.nii.gz").exists()
    masked = run_cli("segment", collection, scans, "-o", tmp_path, "--mask", scans / "a.nii.gz")
    assert_refused(masked, "one scan", "column brain_mask")
    (scans / "a.nii.gz").unlink()
    assert_refused(run_cli("segment", collection, scans, "-o", tmp_path), "b.nii.gz", "empty")
    assert list(table(tmp_path)) == ["a"]


def test_it_resumes_and_does_again_only_what_changed(collection, scans, cohort, tmp_path):
    steps, out = [], tmp_path / "out"

    def stop(_, step):
        steps.append(step)
        if step.startswith("Labelled 1 of 2"):
            raise Cancelled

    def run(**options):
        steps.clear()
        brainshape.segment_cohort(
            collection, scans, out, **QUICK | options, progress=lambda _, step: steps.append(step)
        )
        return {step for step in steps if step.startswith("Labelling")}

    with pytest.raises(Cancelled):
        brainshape.segment_cohort(collection, scans, out, **QUICK, threads=1, progress=stop)
    assert steps[-1].endswith("min left") and run() == {"Labelling 1 scan"}
    whole = contents(out)
    assert not run() and contents(out) == whole
    shutil.copy(cohort / "atlas2.nii.gz", scans / "b.nii.gz")
    assert run() == {"Labelling 1 scan"} and run(k=1) == {"Labelling 2 scans"}


def test_corrected_labels_are_kept_and_counted(collection, scans, cohort, tmp_path):
    first = brainshape.segment_cohort(collection, scans, out := tmp_path / "out", **QUICK).scans[0]
    labels, (lost, grown) = brainshape.read_labels(path := out / "a" / "labels.nii.gz"), first.volumes[:2]
    brainshape.write(replace(labels, voxels=np.where(labels.voxels == lost.label, grown.label, labels.voxels)), path)
    mine = path.read_bytes()
    for k in (2, 1, 1):  # whatever the settings, and however often
        result = brainshape.segment_cohort(collection, scans, out, k=k, quality="fast")
        assert path.read_bytes() == mine and [scan.source for scan in result.scans] == [True, False]
        row = table(out)["a"]
        assert float(row[f"{grown.name} [{grown.label}] mm3"]) == pytest.approx(lost.volume_mm3 + grown.volume_mm3)
        assert float(row[f"{lost.name} [{lost.label}] mm3"]) == 0
    shutil.copy(cohort / "atlas2.nii.gz", scans / "a.nii.gz")  # they are not this scan's, but are not lost
    result = brainshape.segment_cohort(collection, scans, out, k=1, quality="fast")
    assert not result.scans[0].source and "replaced" in " ".join(result.warnings)
    assert [kept.read_bytes() for kept in out.glob("a/replaced/*/labels.nii.gz")] == [mine]


def test_what_the_user_did_in_the_results_is_not_undone(collection, scans, tmp_path):
    (scans / "t.csv").write_text("image,label,exclusion_mask\na.nii.gz,AD,\nb.nii.gz,CN,\n,CN,\nc.nii,CN,gone.nii\n")

    def run():
        return brainshape.segment_cohort(collection, scans / "t.csv", tmp_path / "out", **QUICK)

    assert list(run().skipped) == ["line 4", "c"]
    lines = (path := tmp_path / "out" / "volumes.csv").read_text().splitlines()
    path.write_text("\n".join(f"{line},{cell}" for line, cell in zip(lines, ("age", 61, 72), strict=True)))
    mine = brainshape.segment(collection, scans / "a.nii.gz", tmp_path / "out" / "a", k=1)
    saved = brainshape.read_labels(path := tmp_path / "out" / "b" / "labels.nii.gz")
    brainshape.write(replace(saved, voxels=saved.voxels.astype(np.int16)), path)  # saved, but not changed
    for _ in range(2):
        a, b = run().scans
        assert (a.source, b.source, a.columns) == (True, False, {"label": "AD", "age": "61"})
        assert [row.volume_mm3 for row in a.volumes] == pytest.approx([row.volume_mm3 for row in mine.volumes])
