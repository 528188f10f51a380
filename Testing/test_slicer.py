"""Runs the host's tests in a process of their own: this one has the checkout's brainshape, not the zip's."""

import subprocess
import sys


def test_the_host_and_the_modules_from_the_zip(pytestconfig, capfd):
    command = [sys.executable, "-m", "pytest", "-q", "Testing/slicer_modules", "Testing/host"]
    with capfd.disabled():
        assert subprocess.run(command, cwd=pytestconfig.rootpath).returncode == 0, "See the run's own report above"
