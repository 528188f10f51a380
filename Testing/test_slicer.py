"""Runs the host's tests in a process of their own: this one has the checkout's brainshape, not the zip's."""

import subprocess
import sys

import pytest


def test_the_host_and_the_modules_from_the_zip(pytestconfig):
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", "Testing/slicer_modules", "Testing/host"]
    done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, encoding="utf-8", errors="replace")
    if done.returncode:  # what it printed itself would be lost under pytest-xdist
        pytest.fail(done.stdout[-8000:] + done.stderr[-2000:], pytrace=False)
