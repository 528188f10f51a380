"""The examples in the docstrings and in the manual, run in the folder that the demo leaves."""

import doctest
import inspect
import re
import shlex
import shutil
from pathlib import Path

import pytest
from support import run_cli

import brainshape

ROOT = Path(__file__).parents[2]
FUNCTIONS = [name for name in brainshape.__all__ if inspect.isfunction(getattr(brainshape, name))]


def run_examples(item):
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(item, globs={"brainshape": brainshape}):
        runner.run(test)
    assert runner.tries and not runner.failures


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("examples"))
        result = run_cli("demo", "--json").json
        assert result["dice"] > 0.8 and Path(result["report"]).is_file()
        run_examples(brainshape.demo)  # a second run, in the same folder
    return folder / "brainshape-demo"


@pytest.fixture
def in_demo(demo, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(demo, tmp_path / "demo"))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_is_whole(name):
    function = getattr(brainshape, name)
    arguments, rest = inspect.getdoc(function).split("\nArgs:\n")[1].split("\nReturns:\n")
    assert re.findall(r"^    (\w+):", arguments, re.MULTILINE) == list(inspect.signature(function).parameters)
    assert "\nRaises:\n" in rest and f"brainshape.{name}(" in rest


@pytest.mark.parametrize("name", [*(name for name in FUNCTIONS if name != "demo"), "Table", "Transform"])
def test_a_docstrings_example(name, in_demo, monkeypatch):
    monkeypatch.setattr("brainshape._methods.fusion.correction._TRAINING_ROWS", 100_000)  # to learn less, and sooner
    run_examples(getattr(brainshape, name))


@pytest.mark.parametrize("method", [brainshape.Image.to_nibabel, brainshape.Image.to_sitk])
def test_a_methods_example(method, in_demo):
    run_examples(method)


def test_the_reference_has_every_name():
    listed = re.findall(r"^::: brainshape\.(\w+)", (ROOT / "docs/reference/python.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(set(brainshape.__all__) - {"__version__"})


def test_the_python_tutorial(in_demo):
    exec("\n".join(blocks("docs/tutorials/python.md", "python")), {})
    assert Path("volumes_of_target.csv").read_text().startswith("label,name,volume_mm3")


def test_the_recipes_for_studies(in_demo):
    means, voxels = {}, {}
    for recipe, names in zip(blocks("docs/how-to/studies.md", "python"), (means, voxels), strict=True):
        exec(recipe, names)
    assert means["ratios"].shape[0] == 2 and means["ratios"].filter(like="lateral ventricle").max(axis=None) < 0.6
    found = brainshape.read_image("age_minus_log10_p.nii.gz")
    assert found.grid.matches(brainshape.read_image("cohort/target.nii.gz").grid) and 0 < found.voxels.max() < 2.8


def test_the_first_tutorial(in_demo):
    lines = [line for block in blocks("docs/tutorials/first-scan.md", "sh") for line in block.splitlines()]
    for words in (shlex.split(line) for line in lines if line.startswith("brainshape ") and line != "brainshape demo"):
        run = run_cli(*words[1:])
        assert run.code == 0, run.stderr
    assert Path("everyone/volumes.csv").exists()


def test_the_readmes_links():
    targets = re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert targets and [target for target in targets if not (ROOT / target).exists()] == []
