"""Child processes of Slicer's Python.

They write to files that a timer reads, since Python threads cannot be relied on to run while Slicer idles.
"""

from __future__ import annotations

import json
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from slicer.i18n import tr as _

from ..._core.errors import BrainShapeError
from .folders import new_scratch_folder, scratch_root
from .packages import private_folder

_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)
# Not PYTHONPATH: Slicer's launcher sets that too, and our folders must come first.
_SERVE = "import sys; sys.path[:1] = sys.argv[2:]; from brainshape._cli.worker import serve; serve(sys.argv[1])"


class Child:
    """PythonSlicer, running with these arguments."""

    def __init__(self, arguments: Sequence[str]) -> None:
        if not (python := shutil.which("PythonSlicer")):
            raise BrainShapeError(_("Slicer's Python, PythonSlicer, was not found. Start Slicer by its own launcher."))
        self._folder = new_scratch_folder()
        environment = os.environ | {"TMPDIR": str(self._folder), "PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1"}
        with (self._folder / "output").open("wb") as output, (self._folder / "errors").open("wb") as errors:
            self.process = subprocess.Popen(
                [python, *arguments],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=errors,
                bufsize=0,
                env=environment,
                creationflags=_NO_WINDOW,
                start_new_session=True,
            )
        self._read_bytes = 0

    def new_lines(self) -> list[str]:
        """Return the whole lines of output since the last call."""
        with (self._folder / "output").open("rb") as output:
            output.seek(self._read_bytes)
            whole, newline, _rest = output.read().rpartition(b"\n")
        self._read_bytes += len(whole + newline)
        return whole.decode(errors="replace").splitlines()

    def errors(self) -> str:
        """Return the end of what the process wrote to its standard error."""
        return (self._folder / "errors").read_bytes()[-4000:].decode(errors="replace").strip()

    def usable(self) -> bool:
        return self.process.poll() is None and self._folder.is_dir()

    def kill(self) -> None:
        """End the whole tree: PythonSlicer is a launcher, and the interpreter is its child."""
        with suppress(OSError):
            if sys.platform != "win32":
                os.killpg(self.process.pid, signal.SIGKILL)
            elif self.process.poll() is None:
                words = ["taskkill", "/T", "/F", "/PID", str(self.process.pid)]
                subprocess.run(words, capture_output=True, creationflags=_NO_WINDOW)
        self.process.kill()
        self.process.wait()
        if self.process.stdin:
            self.process.stdin.close()
        shutil.rmtree(self._folder, ignore_errors=True)


class Worker(Child):
    """The client of `brainshape._cli.worker`, which describes the messages."""

    def __init__(self) -> None:
        super().__init__(["-c", _SERVE, str(scratch_root()), str(Path(__file__).parents[3]), str(private_folder())])

    def send(self, **request: Any) -> None:
        assert self.process.stdin
        with suppress(OSError):  # a dead worker is noticed by whoever waits for its answer
            self.process.stdin.write(json.dumps(request).encode() + b"\n")

    def replies(self) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self.new_lines() if line.startswith('{"')]  # a launcher may print too
