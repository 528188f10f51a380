"""Run the demo, the tests, the checks, the manual's build or the benchmarks, in an environment made on first use.

python3 Utilities/run.py demo | test | test-slicer-python | lint | docs | benchmark [ARGUMENTS...]

The tests run in two processes, or with -n0 in one. Some need POSIX signals and links, and those of the Slicer modules
need the system's libraries that .ci/run lists. test-slicer-python has its own environment, .venv-slicer.
systems.py runs tests under wine, on ARM, and with the oldest dependencies.
"""

from __future__ import annotations

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PYTEST = ["pytest", "-n2", "--dist=loadfile", "--no-loadscope-reorder"]
# Each task's optional dependencies, and its commands. Further arguments go to the last command.
TASKS = {
    "demo": ("", [["brainshape", "demo"]]),
    "test": ("[test]", [PYTEST]),
    "test-slicer-python": ("[test]", [PYTEST]),
    "lint": ("[test,lint]", [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]]),
    "docs": ("[docs]", [["mkdocs", "build"]]),
    "benchmark": ("[benchmark]", [["python", "Testing/benchmarks/run.py"]]),
}
# What Slicer 5.12 ships.
SLICER_PYTHON = "3.12"
SLICER_PACKAGES = ["numpy==2.4.6", "scipy==1.17.1", "SimpleITK==2.5.5"]


def find_python(version: str) -> str:
    """This interpreter, or one that the PATH, pyenv or the launcher on Windows leads to."""
    ask = f"import sys; sys.version.startswith('{version}.') and sys.stdout.buffer.write(sys.executable.encode())"
    variables = {**os.environ, "PYENV_VERSION": version}
    for name, *words in ([sys.executable], [f"python{version}"], ["py", f"-{version}"], ["pyenv", "exec", "python"]):
        if program := shutil.which(name):
            answer = subprocess.run([program, *words, "-c", ask], capture_output=True, env=variables)
            if answer.returncode == 0 and answer.stdout:
                return answer.stdout.decode()
    sys.exit(f"Python {version} was not found. Install it, or run this script with it.")


def environment(extras: str, like_slicer: bool) -> Path:
    """The folder of programs in an environment that has the project and these extras."""
    folder, pins = (ROOT / ".venv-slicer", SLICER_PACKAGES) if like_slicer else (ROOT / ".venv", [])
    programs = folder / ("Scripts" if os.name == "nt" else "bin")
    recipe = (ROOT / "pyproject.toml").read_bytes() + " ".join([extras, *pins]).encode()
    stamp = folder / f"installed-{hashlib.sha256(recipe).hexdigest()}"
    if not stamp.exists():
        print(f"Installing BrainShape into {folder}", file=sys.stderr, flush=True)
        if not any(programs.glob("pip*")):
            python = find_python(SLICER_PYTHON) if like_slicer else sys.executable
            subprocess.run([python, "-m", "venv", folder], check=True)
        install = ["-m", "pip", "install", "--quiet", "-e", f"{ROOT}{extras}", *pins]
        subprocess.run([programs / "python", *install], check=True)
        stamp.touch()
    return programs


def main(task: str = "", *arguments: str) -> int:
    if not (3, 11) <= sys.version_info < (3, 15):
        sys.exit("BrainShape needs Python 3.11 to 3.14.")
    if task not in TASKS:
        sys.exit(__doc__)
    extras, commands = TASKS[task]
    try:
        programs = environment(extras, like_slicer=task == "test-slicer-python")
        for program, *words in [*commands[:-1], [*commands[-1], *arguments]]:
            subprocess.run([programs / program, *words], cwd=None if task == "demo" else ROOT, check=True)
    except subprocess.CalledProcessError as error:
        return error.returncode
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
