"""Settings of the command's own process."""

import os
import subprocess
import sys

import pytest

AS_NUMPY_LOADS = """
import os, sys
def look(event, arguments):
    if event == "import" and arguments[0] == "numpy":
        os._exit(10 + int(os.environ.get("VECLIB_MAXIMUM_THREADS", 99)))
sys.addaudithook(look)
"""


@pytest.mark.parametrize("start", ["main import main; main()", "worker import serve; serve()"])
def test_the_blas_of_macos_is_held_to_one_thread_before_numpy_loads(start, tmp_path):
    variables = {name: value for name, value in os.environ.items() if name != "VECLIB_MAXIMUM_THREADS"}
    code = AS_NUMPY_LOADS + f"from brainshape._cli.{start}"
    with subprocess.Popen(
        [sys.executable, "-c", code, "demo", "-o", tmp_path], stdin=subprocess.PIPE, env=variables
    ) as process:
        os.write(process.stdin.fileno(), b'{"words": ["demo", "-o", "%s"]}\n' % os.fsencode(tmp_path.as_posix()))
        assert process.wait(60) == 11
