"""The Python packages that the worker needs beyond Slicer's own.

They go into a private folder that only the worker sees. pip fills it without regard to what Slicer has, so it gets a
numpy and a scipy that suit its numba, and Slicer's are never replaced.
"""

from __future__ import annotations

import os
import re
import sys
import sysconfig
from importlib import metadata
from pathlib import Path

from slicer.i18n import tr as _

from .folders import data_folder

# The lowest versions, and any upper bound, as in pyproject.toml. numpy, scipy, pillow and SimpleITK come with Slicer.
REQUIRED = {
    "chardet": "7.7",
    "filelock": "3.13",
    "h5py": "3.10",
    "jinja2": "3.1",
    "matplotlib": "3.8",
    "nibabel": "5.2",
    "numba": "0.61,<0.69",
    "openpyxl": "3.1",
    "pydicom": "2.4",
    "scikit-learn": "1.4",
    "threadpoolctl": "3.1",
}
SIZE_MB = 650  # 634 once installed on Linux, with Python 3.12
# numba's last wheels for Intel Macs, and so for Slicer under Rosetta. They need an older numpy than Slicer's.
_INTEL_MAC = "numba<0.63; sys_platform == 'darwin' and platform_machine == 'x86_64'"


def private_folder() -> Path:
    """On Windows the settings roam, and would take the packages along at each login. Those already there stay."""
    folder = data_folder() / f"packages-{sys.implementation.cache_tag}-{sysconfig.get_platform()}"
    local = os.environ.get("LOCALAPPDATA") if sys.platform == "win32" else None
    return Path(local, "BrainShape", folder.name) if local and not folder.exists() else folder


def missing() -> list[str]:
    """The packages that the worker would not find, or find too old or too new. Nothing is imported to tell."""
    path = [str(private_folder()), *sys.path]
    found = {name: next(iter(metadata.distributions(name=name, path=path)), None) for name in REQUIRED}
    return [name for name, have in found.items() if have is None or not _within(have.version, REQUIRED[name])]


def pip_arguments(target: Path) -> list[str]:
    options = ["--only-binary=:all:", "--no-input", "--disable-pip-version-check", "--no-warn-conflicts"]
    wanted = [f"{name}>={version}" for name, version in REQUIRED.items()]
    return ["-m", "pip", "install", "--target", str(target), *options, *wanted, _INTEL_MAC]


def pip_step(line: str) -> str | None:
    """What a line of pip's output means to a user, if anything."""
    if named := re.match(r"Collecting ([\w.-]+)", line):
        return _("Downloading {name}").format(name=named[1])
    return _("Unpacking the packages") if line.startswith("Installing collected") else None


def _within(version: str, bounds: str) -> bool:
    lowest, _comma, too_new = bounds.partition(",<")
    return _numbers(lowest) <= _numbers(version) and not (too_new and _numbers(too_new) <= _numbers(version))


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]
