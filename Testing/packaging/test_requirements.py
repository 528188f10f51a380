"""The versions that pip is allowed, for the library and for Slicer's worker."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

ROOT = Path(__file__).resolve().parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
ASK_THE_GLUE = """
import json, pathlib, sys, types
sys.modules.update({"slicer": types.SimpleNamespace(), "slicer.i18n": types.SimpleNamespace(tr=str)})
from brainshape._slicer.runtime import packages
packages.private_folder = lambda: pathlib.Path(sys.argv[1])
print(json.dumps([packages.pip_arguments("target"), packages.missing()]))
"""


def ask_the_glue(folder):
    return json.loads(subprocess.check_output([sys.executable, "-c", ASK_THE_GLUE, folder], cwd=ROOT))


@pytest.mark.parametrize(
    ("platform", "machine", "newest"),
    [("darwin", "x86_64", 62), ("darwin", "arm64", 68), ("win32", "AMD64", 68), ("linux", "x86_64", 68)],
)
def test_the_library_and_the_worker_get_the_same_tested_numbas(platform, machine, newest, tmp_path):
    system = {"sys_platform": platform, "platform_machine": machine}
    for lines in (PROJECT["dependencies"], ask_the_glue(tmp_path)[0]):
        wanted = [Requirement(line) for line in lines if line.startswith("numba")]
        bounds = [one.specifier for one in wanted if not one.marker or one.marker.evaluate(system)]
        assert [n for n in range(99) if all(f"0.{n}.1" in bound for bound in bounds)] == list(range(61, newest + 1))


@pytest.mark.parametrize(
    ("version", "fits"), [("0.60.0", False), ("0.61.0", True), ("0.68.9", True), ("0.69.0rc1", False)]
)
def test_the_worker_replaces_a_numba_outside_its_bounds(version, fits, tmp_path):
    (record := tmp_path / f"numba-{version}.dist-info").mkdir()
    (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: numba\nVersion: {version}\n")
    assert ("numba" not in ask_the_glue(tmp_path)[1]) == fits


def test_the_readme_and_the_script_name_the_pythons_that_pip_allows():
    allowed = [n for n in range(99) if f"3.{n}" in SpecifierSet(PROJECT["requires-python"])]
    for name in ("README.md", "Utilities/run.py", "docs/tutorials/first-scan.md"):
        assert f"Python 3.{allowed[0]} to 3.{allowed[-1]}" in (ROOT / name).read_text(encoding="utf-8")
