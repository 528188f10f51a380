"""These tests use only pytest and the library's own dependencies, so that Utilities/systems.py can run them."""

import os
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import pytest

import brainshape


@pytest.fixture(scope="module")
def user(tmp_path_factory):
    """A user's folder, with a non-ASCII name. TEMP lies in it, and child processes get this checkout."""
    folder = tmp_path_factory.mktemp("users") / "José 王伟"
    (folder / "Temp").mkdir(parents=True)
    with pytest.MonkeyPatch.context() as patch:
        for name in ("TEMP", "TMP", "TMPDIR"):
            patch.setenv(name, str(folder / "Temp"))
        patch.setattr(tempfile, "tempdir", None)
        patch.setenv("PYTHONPATH", str(Path(brainshape.__file__).parents[1]))
        yield folder


@pytest.fixture
def home(user):
    """A test's own folder in the user's."""
    return Path(tempfile.mkdtemp(dir=user))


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
