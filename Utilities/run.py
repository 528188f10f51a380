"""Run the demo, the tests, the checks or the benchmarks in an environment of their own, which is made on first use.

python3 Utilities/run.py demo | test | lint | benchmark [ARGUMENTS...]
"""

from __future__ import annotations

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# Each task's optional dependencies, and its commands. Further arguments go to the last command.
TASKS = {
    "demo": ("", [["brainshape", "demo"]]),
    "test": ("[test]", [["pytest"]]),
    "lint": ("[test,lint]", [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]]),
    "benchmark": ("[benchmark]", [["python", "Testing/benchmarks/run.py"]]),
}


def environment(extras: str) -> Path:
    """The folder of programs in an environment that has the project and these extras."""
    folder = ROOT / ".venv"
    programs = folder / ("Scripts" if os.name == "nt" else "bin")
    stamp = folder / f"installed-{hashlib.sha256((ROOT / 'pyproject.toml').read_bytes() + extras.encode()).hexdigest()}"
    if not stamp.exists():
        print(f"Installing BrainShape into {folder}", file=sys.stderr, flush=True)
        if not any(programs.glob("pip*")):
            venv.create(folder, with_pip=True)
        subprocess.run([programs / "python", "-m", "pip", "install", "--quiet", "-e", f"{ROOT}{extras}"], check=True)
        stamp.touch()
    return programs


def main(task: str = "", *arguments: str) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this script runs before anything has checked the version)
        sys.exit("BrainShape needs Python 3.11 or later.")
    if task not in TASKS:
        sys.exit(__doc__)
    extras, commands = TASKS[task]
    try:
        programs = environment(extras)
        for program, *words in [*commands[:-1], [*commands[-1], *arguments]]:
            subprocess.run([programs / program, *words], cwd=None if task == "demo" else ROOT, check=True)
    except subprocess.CalledProcessError as error:
        return error.returncode
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
