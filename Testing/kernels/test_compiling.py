"""A file in a folder's place stands for a read-only one, which would not stop an administrator."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import brainshape
from brainshape._kernels import compiling, usual


@pytest.mark.parametrize("has_local_data", [False, True])
def test_a_read_only_installation(has_local_data, tmp_path):
    kernels = [f"_kernels/{name}.py" for name in ("usual", "compiling", "lanes", "numba_internals")]
    for file in (*kernels, "_core/errors.py"):
        (tmp_path / "package" / file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(Path(brainshape.__file__).parent / file, tmp_path / "package" / file)
    (blocked := tmp_path / "package" / "_kernels" / "__pycache__").touch()
    code = "from .compiling import cached_jit\n@cached_jit()\ndef double(x): return 2 * x\nprint(double(21))"
    blocked.with_name("job.py").write_text(code)
    variables = {**os.environ, "HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "NUMBA_CACHE_DIR": ""}
    variables["LOCALAPPDATA"] = str(tmp_path / "local") if has_local_data else ""
    line = [sys.executable, "-m", "package._kernels.job"]
    done = subprocess.run(line, cwd=tmp_path, env=variables, capture_output=True, text=True)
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


def test_the_helpers_compile_what_labelling_uses(cohort, tmp_path):
    brainshape.add(tmp_path / "c", cohort / "atlases.csv")
    brainshape.segment(tmp_path / "c", cohort / "target.nii.gz")
    for name, arguments in usual.USUAL:
        kernel, signature = usual.kernel_and_types(name, arguments)
        assert signature in kernel.signatures, name


def test_a_helper_leaves_its_share_in_the_cache(tmp_path):
    code = "from brainshape._kernels.usual import compile_share; compile_share(2, 100)"
    subprocess.run([sys.executable, "-c", code], env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}, check=True)
    assert [path.name.split("-")[0] for path in tmp_path.rglob("*.nbc")] == [usual.USUAL[-3][0]]


def test_only_the_first_run_tells_of_compiling(cohort, tmp_path):
    points = [cohort / "atlas1.mrk.json", cohort / "target.mrk.json"]
    line = [sys.executable, "-m", "brainshape", "shapes", *points, cohort / "atlas2.mrk.json", "-o", tmp_path / "out"]
    variables = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    runs = [subprocess.run(line, env=variables, capture_output=True, text=True, check=True) for _ in range(2)]
    assert [run.stderr.count("compiling") for run in runs] == [1, 0]


@pytest.mark.parametrize("lost", ["imputils.lower_builtin", "caching.IndexDataCacheFile", "cgutils.alloca_once"])
def test_a_numba_that_lacks_what_we_use_gets_one_message(lost, tmp_path):
    code = f"import numba.core.caching; del numba.core.{lost}; from brainshape._cli.main import main; exit(main())"
    done = subprocess.run([sys.executable, "-c", code, "demo", "-o", tmp_path], capture_output=True, text=True)
    (message,) = done.stderr.splitlines()
    assert done.returncode == 1 and f"numba {numba.__version__} lacks" in message and lost.split(".")[1] in message
