"""Reading and writing leave the process as it was, for its other threads and for the children that it forks."""

import os
import subprocess
import sys
import warnings
from contextlib import ExitStack
from pathlib import Path

import pytest

import brainshape
from brainshape._files.disk.locks import held, is_held
from brainshape._files.library_warnings import ignoring_warnings_of

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="Windows cannot fork")

FORK_DURING_A_READ = """
import os, signal, threading, time
from brainshape._files.itk_io import silenced

def read():
    with silenced():
        reading.set()
        time.sleep(0.3)

reading = threading.Event()
threading.Thread(target=read).start()
reading.wait()
if not os.fork():
    signal.alarm(20)
    with silenced():
        pass
    os.write(1, b"the child is heard")
    os._exit(0)
os.wait()
"""


@needs_fork
def test_a_child_forked_during_a_read_can_read_and_print():
    assert subprocess.check_output([sys.executable, "-c", FORK_DURING_A_READ]) == b"the child is heard"


@needs_fork
def test_a_child_does_not_keep_a_file_locked(tmp_path):
    (path := tmp_path / "a").touch()
    with held(path):  # a new program that keeps every descriptor stands for a forked child
        descriptors = [n for n in range(3, 256) if os.path.exists(f"/dev/fd/{n}")]
        child = subprocess.Popen(["cat"], stdin=subprocess.PIPE, pass_fds=descriptors)
        assert is_held(path)
    with child:
        assert not is_held(path)


def warn_from(module):
    warnings.warn_explicit("odd value", UserWarning, "a.py", 1, module)


def test_reads_that_overlap_hide_only_their_librarys_warnings():
    with warnings.catch_warnings(record=True, action="always") as shown:
        before, first, second = list(warnings.filters), ExitStack(), ExitStack()
        first.enter_context(ignoring_warnings_of("pydicom"))
        second.enter_context(ignoring_warnings_of("pydicom"))
        first.close()
        warn_from("pydicom.valuerep")
        assert not shown
        warn_from("the_callers_own")
        second.close()
        assert len(shown) == 1 and warnings.filters == before


def test_no_reader_swaps_the_whole_list_of_filters():
    sources = Path(brainshape.__file__).parent.rglob("*.py")
    assert not [path.name for path in sources if "catch_warnings(" in path.read_text("utf-8")]
