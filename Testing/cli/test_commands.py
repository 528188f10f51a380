import re

import pytest
from support import run_cli

import brainshape
from brainshape._cli.command import COMMANDS
from brainshape._cli.parser import parse


@pytest.fixture(scope="module")
def transform(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("affine")
    brainshape.register(cohort / "target.nii.gz", cohort / "atlas1.nii.gz", folder, method="affine")
    return folder / "transform.h5"


@pytest.fixture
def words(collection, cohort, transform, tmp_path):
    target, out = cohort / "target.nii.gz", tmp_path / "out"
    return {
        "add": [collection, target],
        "list": [collection],
        "remove": [collection, "atlas2"],
        "reindex": [collection],
        "search": [collection, target, "-k", 2],
        "segment": [collection, target, "-o", out, "-k", 1, "--fusion", "majority"],
        "register": [target, cohort / "atlas1.nii.gz", "-o", out, "--method", "affine"],
        "apply": [transform, cohort / "atlas1_labels.nii.gz", "-o", out / "labels.mha"],
    }


# For each command: what its JSON must satisfy, a phrase of its text, and whether it works long enough for progress.
EXPECTED = {
    "add": (lambda data: data["added"] == ["target"], "1 added, 0 updated", True),
    "list": (lambda data: [scan["id"] for scan in data["scans"]][-1] == "atlas4", "atlas1  yes       34", False),
    "remove": (lambda data: data["removed"] == ["atlas2"], "Removed atlas2", False),
    "reindex": (lambda data: data["collection"].endswith("collection"), "Rebuilt", True),
    "search": (lambda data: [0 < m["similarity"] < 1 for m in data["matches"]] == [True] * 2, "similarity", True),
    "segment": (lambda data: len(data["atlases"]) == 1 and data["volumes"][0]["volume_mm3"] > 0, "report.html", True),
    "register": (lambda data: 0.5 < data["fit"] < 1, "Registered", True),
    "apply": (lambda data: data["kind"] == "labels", "Moved the labels", True),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_json_stands_alone_beside_progress(name, words):
    holds, _, shows_progress = EXPECTED[name]
    run = run_cli(name, *words[name], "--json", "--progress", "--threads", 1)
    assert holds(run.json)
    assert bool(run.stderr) == shows_progress
    assert all(re.fullmatch(r" *\d+% \w.*", line) for line in run.stderr.splitlines())


@pytest.mark.parametrize("name", EXPECTED)
def test_text_comes_without_progress_outside_a_terminal(name, words):
    run = run_cli(name, *words[name])
    assert (run.code, run.stderr) == (0, "")
    assert EXPECTED[name][1] in run.stdout


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_the_common_options(name):
    run = run_cli(*name.split(), "--help")
    assert run.code == 0
    assert all(option in run.stdout for option in ("--json", "--threads", "--progress"))


def test_the_version():
    assert run_cli("--version") == (0, f"brainshape {brainshape.__version__}\n", "")


def test_warnings_go_to_standard_error(collection, cohort, tmp_path):
    run = run_cli("segment", collection, cohort / "atlas1.nii.gz", "-o", tmp_path / "out", "-k", 1, "--json")
    assert run.stderr == f"warning: {run.json['warnings'][0]}\n"


def test_an_interrupt_while_writing_leaves_nothing(words, tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("brainshape._workflows.registration.register.write_transforms", interrupt)
    run = run_cli("register", *words["register"])
    assert run.code == 130 and "interrupted" in run.stderr
    assert not (tmp_path / "out").exists()


def test_the_help_leads_with_the_main_job_and_lists_every_command_once():
    text = run_cli("--help").stdout
    listed = [name for name in re.findall(r"^  (\w+(?: \w+)?)  +\S", text, re.MULTILINE) if name != "COMMAND"]
    assert listed[0] == "segment"
    assert sorted(listed) == sorted(name for name in COMMANDS if not name.startswith("panel "))
    examples = re.findall(r"^  brainshape (.*)", text, re.MULTILINE)
    assert [parse(example.split()).collection for example in examples] == ["atlases", "atlases"]
