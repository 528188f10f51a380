"""Results as BIDS derivatives, read by pybids."""

import json
import shutil

import numpy as np
import pandas
from bids import BIDSLayout
from support import assert_refused, run_cli

import brainshape
from brainshape._workflows.results.bids_derivatives import bids_stems


def test_pybids_finds_each_scans_labels_mask_and_names(collection, cohort, tmp_path):
    visits = {("01", "a"): "atlas1", ("01", "b"): "atlas2", ("02", "a"): "target"}
    for (subject, session), name in visits.items():
        (folder := tmp_path / f"sub-{subject}/ses-{session}/anat").mkdir(parents=True)
        shutil.copy(cohort / f"{name}.nii.gz", folder / f"sub-{subject}_ses-{session}_T1w.nii.gz")
    (tmp_path / "dataset_description.json").write_text(json.dumps({"Name": "Study", "BIDSVersion": "1.9.0"}))
    results = tmp_path / "derivatives/brainshape"
    words = "segment", collection, tmp_path, "--bids", "-k", 1, "--quality", "fast", "-o"
    assert_refused(run_cli(*words, tmp_path), "another BIDS data set")
    assert run_cli(*words, results).code == 0 and "kept" not in run_cli(*words, results).stderr
    layout = BIDSLayout(tmp_path, derivatives=results)
    for subject, session in visits:
        own = {"subject": subject, "session": session, "scope": "derivatives", "datatype": "anat"}
        (labels,), (names,) = (layout.get(suffix="dseg", extension=end, **own) for end in (".nii.gz", ".tsv"))
        (mask,) = layout.get(suffix="mask", desc="brain", extension=".nii.gz", **own)
        voxels, table = labels.get_image().get_fdata(), pandas.read_csv(names.path, sep="\t")
        assert table["index"].tolist() == np.unique(voxels)[1:].tolist() and "Label" not in table["name"][0]
        assert mask.get_image().get_fdata()[voxels != 0].all() and labels.get_metadata()["QualityControl"] == "pass"
    shutil.rmtree(tmp_path / "sub-02")
    assert run_cli(*words[:3], *words[4:], results).code == 0 and not list(results.glob("sub-02/*/anat/*.nii.gz"))
    brainshape.add(tmp_path / "new", tmp_path)  # the machine's own labels do not become atlases
    assert not any(scan.labelled for scan in brainshape.list_scans(tmp_path / "new"))


def test_one_scan(collection, cohort, tmp_path):
    brainshape.segment(collection, cohort / "target.nii.gz", tmp_path / "out", k=1, bids=True)
    layout = BIDSLayout(tmp_path / "out", is_derivative=True)
    assert len(layout.get(subject="target", suffix="dseg", extension=".nii.gz")) == 1


def test_any_id_gets_a_name_of_its_own():
    ids = {
        "sub-7_run-2_T1w": {},
        "a-1": {},
        "a_1": {},
        "p3_v2": {},
        "José": {},
        "x": {"Subject": "7"},
        "y": {"subject": "7"},
    }
    expected = ["sub-7_run-2", "sub-a1", "sub-a1x", "sub-p3_ses-v2", "sub-Jose", "sub-7_run-1", "sub-7_run-3"]
    assert list(bids_stems(ids).values()) == expected
