"""Importing this starts the host from the unpacked zip. A conftest.py takes its fixtures with `import *`."""

import atexit
import contextlib
import runpy
import shutil
import tempfile
import zipfile
from pathlib import Path

import pytest

from .session import ROOT, Host

__all__ = ["host", "running_host"]


def _share_compiled_kernels(modules):
    """Let the copy use the checkout's numba cache. numba checks each entry against the source file that asks for it."""
    kernels = Path("brainshape", "_kernels")
    for source in (modules / kernels).glob("*.py"):
        shutil.copystat(ROOT / kernels / source.name, source)  # older numba compares times, not content
    (ROOT / kernels / "__pycache__").mkdir(exist_ok=True)
    (modules / kernels / "__pycache__").symlink_to(ROOT / kernels / "__pycache__")


def _start():
    home = Path(tempfile.mkdtemp(prefix="Slicer host "))  # with spaces, as on Windows
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    package = runpy.run_path(str(ROOT / "Utilities" / "package.py"))
    with zipfile.ZipFile(package["build_zip"](home)) as archive:
        archive.extractall(home, [name for name in archive.namelist() if "/Slicer.app/" not in name])
    modules = home / package["NAME"] / package["MODULES_FOLDER"]
    _share_compiled_kernels(modules)
    return Host(home, [modules])


_HOST = _start()


@pytest.fixture(scope="session", autouse=True)
def running_host():
    """The host, for fixtures that outlive a test."""
    with contextlib.chdir(_HOST.home):  # or `PythonSlicer -m` would find the checkout in the working folder
        yield _HOST
        _HOST.quit()


@pytest.fixture(autouse=True)
def host(running_host):
    """The host with an empty scene. The test fails if a slot raised, or if a scripted answer was not asked for."""
    yield running_host
    running_host.reset()
