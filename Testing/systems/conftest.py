"""These tests use only pytest and the library's own dependencies, so that Utilities/systems.py can run them."""

import os
import threading
from contextlib import suppress
from pathlib import Path

import pytest

import brainshape


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A user's folder. No single code page holds its name. Child processes get this checkout, and a TEMP in it."""
    folder = tmp_path / "José 王伟"
    (folder / "Temp").mkdir(parents=True)
    for name in ("TEMP", "TMP", "TMPDIR"):
        monkeypatch.setenv(name, str(folder / "Temp"))
    monkeypatch.setattr("tempfile.tempdir", str(folder / "Temp"))
    monkeypatch.setenv("PYTHONPATH", str(Path(brainshape.__file__).parents[1]))
    return folder


@pytest.fixture
def console():
    """A descriptor of the real console on Windows, and of a terminal elsewhere."""
    if os.name == "nt":
        descriptor = os.open("CONOUT$", os.O_RDWR)
    else:
        screen, descriptor = os.openpty()

        def drain():
            with open(screen, "rb") as shown, suppress(OSError):
                shown.read()

        threading.Thread(target=drain, daemon=True).start()
    yield descriptor
    os.close(descriptor)
