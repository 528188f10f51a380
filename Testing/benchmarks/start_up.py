"""What a command costs before it does any work."""

import os
import shutil
import subprocess
import sys
from statistics import median

from bench import THREADS, timed


def seconds_of(*words, **variables):
    line = [sys.executable, "-m", "brainshape", *map(str, words)]
    return timed(subprocess.run, line, env=os.environ | variables, capture_output=True, check=True)[1]


def start_up(run):
    """The quick commands, and `demo` with and without compiled kernels."""
    for words in (["--help"], ["list", run.atlases()]):
        run.record("speed", f"`{words[0]}` (s)", value=median(seconds_of(*words) for _ in range(7)))
    kernels, output, found = run.folder / "kernels", run.folder / "first demo", []
    for _ in range(3):
        shutil.rmtree(kernels, ignore_errors=True)
        for _ in ("first", "later"):
            shutil.rmtree(output, ignore_errors=True)
            found.append(seconds_of("demo", "-o", output, "--threads", THREADS, NUMBA_CACHE_DIR=str(kernels)))
    more = median(found[::2]) - median(found[1::2])
    run.record("costs", "What compiling adds to the first `demo`", pairs=more / run.pair_seconds)
