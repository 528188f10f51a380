"""The zip, against what real CMake installs with stand-ins for Slicer's macros."""

import json
import re
import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import cmake
import pytest

ROOT = Path(__file__).resolve().parents[2]
build_zip = runpy.run_path(str(ROOT / "Utilities" / "package.py"))["build_zip"]
# Found by their files, so that a module that CMakeLists.txt leaves out is noticed.
MODULES = sorted(path.stem for path in ROOT.glob("*/*.py") if path.stem == path.parent.name)
INSTALLED = "lib/Slicer-5.12/qt-scripted-modules"
DESCRIPTION = "share/Slicer-5.12/BrainShape.s4ext"
ADDRESS = "https://example.org/BrainShape"


@pytest.fixture
def source(tmp_path):
    """A copy of the sources, with the litter of a used checkout and with an address."""
    folder = tmp_path / "source folder"
    for name in ("brainshape", "docs", *MODULES):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("CMakeLists.txt", "LICENSE.txt"):
        shutil.copy(ROOT / name, folder)
    for name in ("brainshape/__pycache__/litter.pyc", "brainshape/.litter", "GeodesicFlow/Resources/.litter"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    set_address(folder, ADDRESS)
    return folder


def set_address(folder, address):
    entry = json.loads((ROOT / "BrainShape.json").read_text())
    (folder / "BrainShape.json").write_text(json.dumps(entry | {"scm_url": f"{address}.git"}))
    text = (ROOT / "CMakeLists.txt").read_text()
    (folder / "CMakeLists.txt").write_text(text.replace(entry["scm_url"].removesuffix(".git"), address))


def tree(path, top="BrainShape/"):
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.startswith((f"{top}lib/", f"{top}share/"))]
        return {name.removeprefix(top): archive.read(name) for name in names}


def fields(description):
    return dict(line.split(" ", 1) for line in description.decode().splitlines())


def run(program, *arguments):
    done = subprocess.run([Path(cmake.CMAKE_BIN_DIR, program), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_cmake_installs_just_what_the_zip_holds(source, tmp_path):
    build, prefix = tmp_path / "build", tmp_path / "installed"
    stand_ins = Path(__file__).with_name("stand_ins")
    run("cmake", "-S", source, "-B", build, "-C", stand_ins / "NoCompiler.cmake", f"-DSlicer_DIR={stand_ins}")
    run("cmake", "--install", build, "--prefix", prefix)
    installed = {path.relative_to(prefix).as_posix(): path.read_bytes() for path in prefix.rglob("*") if path.is_file()}
    zipped = tree(build_zip(tmp_path, root=source))

    assert sorted(installed) == sorted(zipped)
    # The category comes from the catalogue entry, not from CMake.
    assert fields(installed.pop(DESCRIPTION)) | {"category": "Neuroimaging"} == fields(zipped.pop(DESCRIPTION))
    assert installed == zipped
    assert not [name for name in zipped if "litter" in name]
    assert sorted(Path(name).stem for name in zipped if re.fullmatch(rf"{INSTALLED}/\w+\.py", name)) == MODULES
    assert sorted(re.findall(r"py_(\w+)$", run("ctest", "--test-dir", build, "-N"), re.MULTILINE)) == MODULES


def test_the_script_writes_a_zip_that_meets_the_installers_checks(tmp_path):
    script = [sys.executable, ROOT / "Utilities" / "package.py", "-o", tmp_path / "dist", "--revision", "40000"]
    path = Path(subprocess.run(script, capture_output=True, text=True, check=True).stdout.strip())
    assert re.fullmatch(r"BrainShape-\d+\.\d+\.\d+\.zip", path.name)
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    assert names[0] == f"BrainShape/{DESCRIPTION}"
    assert all(name.startswith("BrainShape/") for name in names)
    assert len({name.lower() for name in names}) == len(names)  # macOS and Windows ignore case
    for revision in (34645, 40000):
        assert tree(path, f"BrainShape/Slicer.app/Contents/Extensions-{revision}/BrainShape/") == tree(path)
    assert {"AttributeMatch", "BrainShapeSearch", "GeodesicFlow", "GISWarp"} <= set(MODULES)
    for module in MODULES:
        resources = {f"{INSTALLED}/Resources/UI/{module}.ui", f"{INSTALLED}/Resources/Icons/{module}.png"}
        assert resources <= set(tree(path))


def test_every_path_fits_windows_while_slicer_unpacks_the_zip(tmp_path):
    """The installer unpacks every tree, those for macOS too, in a folder named after the extension."""
    folder = rf"C:\Users\{'u' * 18}\AppData\Local\slicer.org\3D Slicer 5.12.3\slicer.org\Extensions-34627\BrainShape"
    with zipfile.ZipFile(build_zip(tmp_path)) as archive:
        paths = [f"{folder}/{name}" for name in archive.namelist()]
    assert [path for path in paths if len(path) > 259 or path.rindex("/") > 247] == []


def test_two_resources_of_one_name_are_refused(source, tmp_path):
    for module in MODULES[:2]:
        (source / module / "Resources" / "same.txt").touch()
    with pytest.raises(ValueError, match=r"both be installed as Resources/same\.txt"):
        build_zip(tmp_path, root=source)


def test_the_description_links_to_files_of_the_repository_and_never_to_the_placeholder(source, tmp_path):
    described = fields(tree(build_zip(tmp_path, root=source))[DESCRIPTION])
    for url in (described["iconurl"], *described["screenshoturls"].split()):
        assert (ROOT / url.removeprefix(f"{ADDRESS}/raw/main/")).is_file()
    set_address(source, "https://unpublished.invalid/SlicerBrainShape")
    assert b"http" not in tree(build_zip(tmp_path, root=source))[DESCRIPTION]


def test_the_catalogue_entry_has_the_schemas_keys_and_agrees_with_cmake():
    entry, text = json.loads((ROOT / "BrainShape.json").read_text()), (ROOT / "CMakeLists.txt").read_text()
    optional = {"scm_revision", "scm_type", "build_dependencies", "build_subdirectory", "enabled", "tier"}
    assert set(entry) - optional == {"$schema", "category", "scm_url"}
    assert re.search(r"project\((\w+)", text)[1] == "BrainShape"
    assert entry["scm_url"].endswith("/SlicerBrainShape.git")
    assert re.search(r'EXTENSION_DEPENDS "(.*)"', text)[1].split() == (entry["build_dependencies"] or ["NA"])
    assert set(re.findall(r"/raw/([^/]+)/", text)) == {entry["scm_revision"]}
    settings = dict(re.findall(r'set\(EXTENSION_(\w+) "(.*)"', text))
    assert not any("${" in value for value in settings.values())
    assert all(settings[key].startswith(entry["scm_url"][:-4]) for key in ("HOMEPAGE", "ICONURL", "SCREENSHOTURLS"))
