"""Write dist/BrainShape-<version>.zip, for "Install from file" in Slicer's Extensions Manager.

The zip is for Slicer 5.12 only. It holds one tree for Linux and Windows, and one for each revision on macOS. It leaves
out the project's addresses while they are placeholders. Those stand in BrainShape.json and again in CMakeLists.txt,
which the catalogue's checks read as plain text. Testing/packaging keeps the two alike, and compares the zip with what
CMake installs under stand-ins for Slicer's macros.

To add a module, make a folder with <Name>.py, Resources/ and a copy of another module's CMakeLists.txt under the new
name, and add one `add_subdirectory` line to the top CMakeLists.txt. Installed modules share one Resources/, so their
files need different names. The library's files are found without a list. Windows unpacks the trees for macOS too,
which leaves 55 characters for a file's path from the checkout's top.
"""

from __future__ import annotations

import argparse
import json
import re
import runpy
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import urlsplit

ROOT = Path(__file__).resolve().parents[1]
NAME = "BrainShape"
SLICER = "Slicer-5.12"
MODULES_FOLDER = f"lib/{SLICER}/qt-scripted-modules"
# On macOS the installer looks only in a folder named after its own revision. These are 5.12.0 to 5.12.4.
MACOS_REVISIONS = (34621, 34624, 34625, 34627, 34645)


def _files_under(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.rglob("*")):
        parts = path.relative_to(folder).parts
        if path.is_file() and not any(part.startswith((".", "__pycache__")) for part in parts):
            yield path


def _sources(root: Path, cmake: str) -> dict[str, Path]:
    """Each file of the installed modules' folder, by its name there."""
    library = *_files_under(root / "brainshape"), *_files_under(root / "docs")
    sources = {path.relative_to(root).as_posix(): path for path in library}
    sources["LICENSE.txt"] = root / "LICENSE.txt"
    for module in re.findall(r"^add_subdirectory\((\w+)\)", cmake, re.MULTILINE):
        folder = root / module
        for path in (*folder.glob("*.py"), *_files_under(folder / "Resources")):
            name = path.relative_to(folder).as_posix()
            if sources.setdefault(name, path) != path:
                raise ValueError(f"{path} and {sources[name]} would both be installed as {name}. Rename one.")
    return sources


def _description(root: Path, cmake: str) -> str:
    """The .s4ext file, which the Extensions Manager shows."""
    entry = json.loads((root / f"{NAME}.json").read_text(encoding="utf-8"))
    settings = dict(re.findall(r'^set\(EXTENSION_(\w+) "(.*)"\)', cmake, re.MULTILINE))
    fields = {key: settings[key.upper()] for key in ("contributors", "description", "depends")}
    fields["category"] = entry["category"]
    if not urlsplit(entry["scm_url"]).netloc.endswith(".invalid"):  # show no dead links
        for key, setting in (("homepage", "HOMEPAGE"), ("iconurl", "ICONURL"), ("screenshoturls", "SCREENSHOTURLS")):
            fields[key] = settings[setting]
    return "".join(f"{key} {value}\n" for key, value in fields.items())


def build_zip(folder: Path, macos_revisions: Iterable[int] = MACOS_REVISIONS, root: Path = ROOT) -> Path:
    """Write the extension into a folder, and return the file. The same sources give the same bytes."""
    cmake = (root / "CMakeLists.txt").read_text(encoding="utf-8")
    # The installer takes the top folder's name from the first entry, which must therefore be a file.
    tree = {f"share/{SLICER}/{NAME}.s4ext": _description(root, cmake).encode()}
    tree |= {f"{MODULES_FOLDER}/{name}": path.read_bytes() for name, path in _sources(root, cmake).items()}
    tops = [NAME, *(f"{NAME}/Slicer.app/Contents/Extensions-{number}/{NAME}" for number in sorted({*macos_revisions}))]
    version = runpy.run_path(str(root / "brainshape" / "_core" / "version.py"))["VERSION"]
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{NAME}-{version}.zip"
    with zipfile.ZipFile(path, "w") as archive:
        for top in tops:
            for name, content in tree.items():
                entry = zipfile.ZipInfo(f"{top}/{name}")
                entry.external_attr = 0o100644 << 16
                archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "dist", metavar="DIR", help="default: dist")
    parser.add_argument(
        "--revision", type=int, action="append", default=[], help="a further slicer.app.revision to serve on macOS"
    )
    arguments = parser.parse_args()
    print(build_zip(arguments.output, [*MACOS_REVISIONS, *arguments.revision]))


if __name__ == "__main__":
    main()
