"""A file in a folder's place stands for a read-only one, which would not stop an administrator."""

import os
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest

from brainshape._kernels import compiling


@pytest.mark.parametrize("has_local_data", [False, True])
def test_a_read_only_installation(has_local_data, tmp_path):
    shutil.copy(compiling.__file__, tmp_path)
    (blocked := tmp_path / "__pycache__").touch()
    code = "from compiling import cached_jit\n@cached_jit()\ndef double(x): return 2 * x\nprint(double(21))"
    (tmp_path / "job.py").write_text(code)
    variables = {**os.environ, "HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "NUMBA_CACHE_DIR": ""}
    variables["LOCALAPPDATA"] = str(tmp_path / "local") if has_local_data else ""
    done = subprocess.run([sys.executable, tmp_path / "job.py"], env=variables, capture_output=True, text=True)
    assert done.stdout == "42\n", done.stderr
    assert any(tmp_path.rglob("*.nbc")) == has_local_data


def test_workers_that_compile_at_once_do_not_take_each_others_code(tmp_path, monkeypatch):
    def halve(x):
        return x / 2

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    first, second, later = (compiling.cached_jit()(halve) for _ in range(3))
    first(3)
    (index,) = tmp_path.rglob("*.nbi")
    firsts = index.read_bytes()
    index.unlink()  # the second looked before the first had written, and the first's index came last
    second(np.ones(2))
    index.write_bytes(firsts)
    assert later(3) == 1.5 and later.stats.cache_hits
