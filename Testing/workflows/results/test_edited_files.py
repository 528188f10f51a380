"""Every command keeps what a person changed among its earlier results."""

import shutil

import pytest
from support import run_cli

import brainshape

COMMANDS = {
    "segment C T -o out -k 1": "labels.nii.gz",
    "propagate C -o out -k 1": "target/labels.nii.gz",
    "export C atlas1 -o out": "labels.nii.gz",
    "search C T -k 1 -o out": "edges.nii.gz",
    "map C -o out": "map.csv",
    "register T A -o out --method affine": "warped.nii.gz",
    "average T C -o out/mean.nii --method affine": "mean.nii",
    "match A P T -o out/found.fcsv --method affine": "found.fcsv",
    "warp P Q -o out --spacing 8": "warp.json",
    "shapes F -o out": "shapes.csv",
    "evaluate labels C --fusion majority -k 1 -o out": "scores.csv",
}


@pytest.fixture(scope="module")
def study(coarse, tmp_path_factory):
    brainshape.add(
        folder := tmp_path_factory.mktemp("reruns") / "c", [coarse / "atlases.csv", coarse / "target.nii.gz"]
    )
    return folder


@pytest.mark.parametrize("command", COMMANDS)
def test_an_edited_result_is_kept(command, study, coarse, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {"T": "target.nii.gz", "A": "atlas1.nii.gz", "P": "atlas1.mrk.json", "Q": "target.mrk.json", "F": ""}
    words = [study if word == "C" else coarse / files[word] if word in files else word for word in command.split()]
    assert run_cli(*words).code == run_cli(*words).code == 0 and not list(tmp_path.rglob("replaced"))
    result = tmp_path / "out" / COMMANDS[command]
    result.write_bytes(edited := (original := result.read_bytes())[::-1])
    assert "were kept" in " ".join(run_cli(*words, "--json").json["warnings"])
    assert result.read_bytes() == original and [one.read_bytes() for one in tmp_path.rglob("replaced/*/*")] == [edited]


def test_nothing_outdated_lies_beside_new_results(study, coarse, tmp_path):
    scans = coarse / "target.nii.gz", coarse / "atlas1.nii.gz"
    brainshape.register(*scans, tmp_path / "r", jacobian=True, ants=True)
    brainshape.register(*scans, tmp_path / "r", method="affine")
    assert sorted(path.name for path in tmp_path.glob("r/[!.]*")) == [
        "inverse.h5",
        "report.html",
        "transform.h5",
        "warped.nii.gz",
    ]
    collection = shutil.copytree(study, tmp_path / "c")
    brainshape.add(collection, {"image": scans[1], "landmarks": coarse / "atlas1.mrk.json"})
    brainshape.propagate(collection, out := tmp_path / "p", names=["labels"], k=1)
    brainshape.remove(collection, "atlas2")
    assert "atlas2" in " ".join(brainshape.propagate(collection, out, names=["landmarks"]).warnings)
    assert not (out / "atlas2").exists() and list(out.glob("replaced/*/atlas2/labels.nii.gz"))
    assert (out / "target/labels.nii.gz").exists() and (out / "target/landmarks.mrk.json").exists()
