"""Every command's --json keeps its released keys, and gives its warnings as remarks."""

import re
import shutil
from pathlib import Path

import pytest
from support import run_cli

import brainshape
from brainshape._cli import parser
from brainshape._cli.command import COMMANDS
from brainshape._core.remarks import Remark

FAST = "-k 1 --fusion majority --registration affine"
PAIR = "{scans}/target.nii.gz {scans}/atlas1.nii.gz"
POINTS = "{scans}/atlas1.mrk.json {scans}/target.mrk.json"
WARP_KEYS = "output distance converged kernel time ball names paths_lps warnings"

# For each command: its arguments, and the keys that it had when it was released.
CASES = {
    "segment": (
        "{collection} {scans}/target.nii.gz -o {out} " + FAST,
        "output atlases volumes qc expected_dice intracranial_ml warnings notes",
    ),
    "propagate": ("{collection} -o {out} " + FAST, "output scans skipped warnings"),
    "demo": ("-o {out}", "dice report warnings"),
    "learn fusion": ("{collection}", "atlases examples"),
    "download": ("{collection} --accept-licence", "added updated unchanged warnings"),
    "add": ("{collection} {scans}/target.nii.gz", "added updated unchanged warnings"),
    "list": ("{collection}", "scans"),
    "remove": ("{collection} atlas2", "removed"),
    "reindex": ("{collection}", "collection"),
    "check": ("{collection}", "scans lost findings warnings"),
    "export": ("{collection} atlas1 -o {out}", "output labelled warnings"),
    "search": ("{collection} {scans}/target.nii.gz -o {out}", "matches warnings notes"),
    "map": (
        "{collection} -o {out} --color age",
        "output outliers scans duplicates groups rank outlier_below duplicate_from warnings",
    ),
    "compare": ("{study} -o {out} --test age", "output regions left_out warnings notes"),
    "change": ("{collection} " + PAIR + " -o {out}", "output regions sums qc warnings notes"),
    "shapes": ("{collection} -o {out} --test age", "output shapes ball limit test warnings"),
    "register": (PAIR + " -o {out} --method affine", "output fit warnings"),
    "apply": ("{transform} {scans}/atlas1_labels.nii.gz -o {out}/moved.nii.gz", "output kind warnings"),
    "average": (
        "{scans}/target.nii.gz {collection} -o {out}/mean.nii.gz --method affine",
        "output scans sharpness warnings",
    ),
    "learn scales": ("{finer}/target.nii.gz -o {out}/scales.npz", "output maps scans mean_radius warnings"),
    "match": (
        "{scans}/atlas1.nii.gz {scans}/atlas1.mrk.json {scans}/target.nii.gz -o {out}/found.mrk.json --method affine",
        "output landmarks warnings",
    ),
    "learn landmarks": ("{collection} -o {out}/model.npz", "output names scans warnings"),
    "similarity": (PAIR + " --point 0 0 0 -o {out}/map.nii.gz", "output highest warnings"),
    "warp": (POINTS + " -o {out} --time 0.5 --preview", WARP_KEYS),
    "knots": (POINTS + " -o {out} --count 2", WARP_KEYS + " errors_mm2"),
    "evaluate labels": (
        "{collection} -k 1 --fusion majority --quality fast",
        "output fusions scores learned_correction warnings",
    ),
    "evaluate search": ("{collection} -k 1 --queries 2 -o {out}", "output methods scores pairs warnings"),
    "evaluate landmarks": ("{collection} --method affine --pairs 1 -o {out}", "output methods scores warnings"),
    "evaluate deformations": ("{scans}/target.nii.gz --method affine --count 1", "output methods scores warnings"),
}
# These jobs are slow or need a server, and their own tests run them. Here they only return a result.
KEPT = Remark("files_kept", "A file was kept.")
STAND_INS = {
    "demo": brainshape.Demo(0.9, Path("report.html"), (KEPT,)),
    "download": brainshape.Changes(("a",), (), (), (KEPT,)),
    "learn fusion": brainshape.LearnedFusion(4, 100),
}
EXPECTED_CODES = {
    "download": "files_kept",
    "map": "few_scans",
    "shapes": "few_scans",
    "evaluate landmarks": "subset_used",
}


def write_inputs(scans, folder):
    """A collection with labels and landmarks, a transform, and a cohort's table."""
    rows = [
        {
            "image": scans / f"atlas{n}.nii.gz",
            "labels": scans / f"atlas{n}_labels.nii.gz",
            "landmarks": scans / f"atlas{n}.mrk.json",
            "age": 20 + n * n,
        }
        for n in range(1, 5)
    ]
    brainshape.add(folder / "collection", rows, label_names=scans / "names.csv")
    brainshape.register(scans / "target.nii.gz", scans / "atlas1.nii.gz", folder, method="affine")
    volumes = "".join(f"s{n},{20 + n * n},{900 + n % 3},pass\n" for n in range(6))
    (folder / "volumes.csv").write_text("id,age,Stem [35] mm3,qc\n" + volumes)
    return folder


@pytest.fixture(scope="module")
def inputs(coarse, tmp_path_factory):
    return write_inputs(coarse, tmp_path_factory.mktemp("inputs"))


def test_no_command_is_left_out():
    assert CASES.keys() == {name for names in parser.TASKS.values() for name in names} <= COMMANDS.keys()


@pytest.mark.parametrize("name", CASES)
def test_the_released_keys_stay_and_the_remarks_hold_the_warnings(name, coarse, cohort, inputs, tmp_path, monkeypatch):
    if name in STAND_INS:
        monkeypatch.setattr(brainshape, name.replace(" ", "_"), lambda *_, **__: STAND_INS[name])
    places = {"scans": coarse, "study": inputs, "transform": inputs / "transform.h5", "out": tmp_path / "out"}
    places["finer"] = cohort  # three tissues cannot be told apart in the coarse scans
    places["collection"] = shutil.copytree(inputs / "collection", tmp_path / "collection")
    words, keys = CASES[name]
    run = run_cli(*name.split(), *(word.format(**places) for word in words.split()), "--json")
    data = run.json
    assert set(keys.split()) <= data.keys()
    assert ("remarks" in data) == ("warnings" in data)
    remarks = data.get("remarks", [])
    for remark in remarks:
        assert remark.keys() == {"code", "level", "text", "labels"}
        assert re.fullmatch(r"[a-z_]+", remark["code"]) and remark["code"] != "given", remark
    warnings = [remark["text"] for remark in remarks if remark["level"] != "note"]
    assert data.get("warnings", []) == warnings
    assert data.get("notes", []) == [remark["text"] for remark in remarks if remark["level"] == "note"]
    assert run.stderr == "".join(f"warning: {text}\n" for text in warnings)
    assert name not in EXPECTED_CODES or EXPECTED_CODES[name] in [remark["code"] for remark in remarks]
