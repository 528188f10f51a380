"""Run tests as on other systems, from Linux on x86-64. Each environment is made on first use, in build/systems.

python3 Utilities/systems.py wine | lowest | arm [PYTEST ARGUMENTS]

wine    Windows' own Python in a console. It needs micromamba, wine and wine64.
lowest  The oldest Python and the oldest release of each dependency that pyproject.toml allows.
arm     aarch64. It needs micromamba and qemu-user-static.

Unless others are named, the tests are those of Testing/systems. Of the extra `test`, only pytest is installed.
"""

from __future__ import annotations

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path

from run import ROOT, SLICER_PYTHON, find_python

BUILD = ROOT / "build" / "systems"
PROJECT = ROOT / "pyproject.toml"
PYTEST = ["-m", "pytest", "-p", "no:cacheprovider", "-o", "testpaths=Testing/systems"]


def program(name: str) -> str:
    return shutil.which(name) or sys.exit(f"{name} was not found. Install it, and run again.")


def call(*words: str | Path, **variables: str) -> None:
    subprocess.run(words, cwd=ROOT, env=os.environ | variables, stdin=subprocess.DEVNULL, check=True)


def made(name: str, make: Callable[[Path], None]) -> Path:
    """An environment's folder. It is made anew when this script or the dependencies have changed."""
    folder = BUILD / name
    stamp = folder / f"made-{hashlib.sha256(PROJECT.read_bytes() + Path(__file__).read_bytes()).hexdigest()}"
    if not stamp.exists():
        print(f"Making {folder}", file=sys.stderr, flush=True)
        shutil.rmtree(folder, ignore_errors=True)
        make(folder)
        stamp.touch()
    return folder


def install(*options: str | Path) -> None:
    """Install the dependencies and pytest. Unlike pip, uv can choose wheels and read markers for another system."""

    def make(folder: Path) -> None:
        call(sys.executable, "-m", "venv", folder)
        call(folder / "bin" / "pip", "install", "--quiet", "uv")

    uv = made("uv", make) / "bin" / "uv"
    call(uv, "pip", "install", "--quiet", "--only-binary=:all:", "-r", PROJECT, "pytest>=8.4", *options)


def foreign_python(folder: Path, platform: str, *packages: str) -> None:
    channel = ["--override-channels", "--channel", "conda-forge", "--platform", platform]
    call(program("micromamba"), "create", "-qy", "--prefix", folder, *channel, f"python={SLICER_PYTHON}", *packages)


def wine(arguments: list[str]) -> None:
    def windows_path(path: Path) -> str:
        return "Z:" + str(path).replace("/", "\\")

    python = BUILD / "wine" / "python"
    variables = {
        "WINEPREFIX": str(BUILD / "wine" / "prefix"),
        "WINEPATH": ";".join(map(windows_path, (python, python / "Library" / "bin"))),
        # No .NET, browser or debugger's dialog, and Microsoft's own C and C++ libraries.
        "WINEDLLOVERRIDES": "mscoree,mshtml,winedbg.exe=;ucrtbase,vcruntime140,vcruntime140_1,msvcp140=n,b",
        "NUMBA_CACHE_DIR": windows_path(BUILD / "wine" / "kernels"),
        "WINEDEBUG": "-all",
        "LC_ALL": "C.UTF-8",
    }

    def make(folder: Path) -> None:
        foreign_python(python, "win-64")
        packages = python / "Lib" / "site-packages"
        install("--python-platform=x86_64-pc-windows-msvc", f"--python-version={SLICER_PYTHON}", "--target", packages)
        # Wine 8 lacks the calls behind these, and Python does without them. The parent's id becomes 0.
        (python / "DLLs" / "_wmi.pyd").unlink()
        (packages / "wine.pth").write_text("import os, _winapi; vars(_winapi).pop('CopyFile2', 0); os.getppid = int\n")
        call(program("wine"), "winecfg", "-v", "win10", **variables)

    made("wine", make)
    words = shlex.join([program("wine"), str(python / "python.exe"), *PYTEST, "-p", "no:terminalprogress", *arguments])
    # `script` gives wine a terminal, of which it makes a console.
    call(program("script"), "-qec", f"stty cols 120 rows 40; {words}", os.devnull, **variables)


def lowest(arguments: list[str]) -> None:
    def make(folder: Path) -> None:
        allowed = tomllib.loads(PROJECT.read_text(encoding="utf-8"))["project"]["requires-python"]
        call(find_python(allowed.split(",")[0].removeprefix(">=")), "-m", "venv", "--without-pip", folder)
        install("--resolution=lowest-direct", "--python", folder / "bin" / "python")

    call(made("lowest", make) / "bin" / "python", *PYTEST, *arguments)


def arm(arguments: list[str]) -> None:
    def make(folder: Path) -> None:
        foreign_python(folder, "linux-aarch64", "sysroot_linux-aarch64=2.28")
        packages = folder / "lib" / f"python{SLICER_PYTHON}" / "site-packages"
        install("--python-platform=aarch64-manylinux_2_28", f"--python-version={SLICER_PYTHON}", "--target", packages)
        # The tests start `sys.executable`, which must therefore be something that this machine can run.
        qemu = [program("qemu-aarch64-static"), "-L", folder / "aarch64-conda-linux-gnu" / "sysroot"]
        launcher = folder / "bin" / "emulated-python"
        words = [*qemu, "-cpu", "cortex-a72", "-0", launcher, folder / "bin" / f"python{SLICER_PYTHON}"]
        launcher.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, words))} "$@"\n')
        launcher.chmod(0o755)

    call(made("arm", make) / "bin" / "emulated-python", *PYTEST, *arguments)


def main(system: str = "", *arguments: str) -> int:
    systems = {"wine": wine, "lowest": lowest, "arm": arm}
    if system not in systems:
        sys.exit(__doc__)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process would compile every package that it imports
    os.environ["NUMBA_CACHE_DIR"] = str(BUILD / system / "kernels")  # other numbas would evict the checkout's kernels
    try:
        systems[system](list(arguments))
    except subprocess.CalledProcessError as error:
        return error.returncode
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
