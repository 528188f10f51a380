"""What the benchmarks share: the data, greedy as the unit of time, and whole commands timed from outside."""

import csv
import json
import os
import shutil
import subprocess
import sys
import time
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import SimpleITK as sitk
from scipy import stats

import brainshape
from brainshape._core.nibabel_sitk import foreign_grid
from brainshape._core.pointmap import DisplacementField, PointMap
from brainshape._methods.validation.overlap import dice_by_label

sys.path.append(str(Path(__file__).resolve().parents[1]))  # the tests' helpers
DATA = Path(os.environ.get("BRAINSHAPE_DATA") or Path(__file__).resolve().parents[3] / "shared" / "data")
BRAINS, CROPS = DATA / "miccai2012", DATA / "hippocampus"
IXI, MICE = DATA / "ixi", DATA / "mice"
PAIRS = (("1003", "1000"), ("1018", "1007"), ("1116", "1012"), ("1128", "1015"))
THREADS = 2
TUNING = bool(os.environ.get("BRAINSHAPE_TUNING"))
"""Whether to measure on the scans that are for tuning. Give `--figures` then."""

# The challenge's score: the labels that all 35 of its scans have.
CORTICAL = sorted(set(range(100, 208)) - {110, 111, 126, 127, 130, 131, 158, 159, 188, 189})
SUBCORTICAL = [4, 11, 23, 30, 31, 32, *range(35, 42), *range(44, 53), *range(55, 63), 69, 71, 72, 73, 75, 76]
SCORED = CORTICAL + SUBCORTICAL


def scan(brain):
    return BRAINS / f"{brain}_SS.nii.gz"


def truth(brain):
    return BRAINS / f"{brain}_glm.nii.gz"


def rows(table):
    with open(table, newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def ixi_half(which):
    """Every other head: half 0 is for tuning, and half 1 for the figures."""
    return rows(IXI / "cohort.csv")[which::2]


def ixi_held_out():
    """The 20 heads that the network was not trained on. They are in half 1."""
    return rows(IXI / "cohort.csv")[1::6]


def ixi_entry(row, labelled=True):
    """A head as `add` takes it, with DLMUSE's automatic labels."""
    return {"id": row["id"], "image": IXI / row["image"]} | ({"labels": ixi_truth(row)} if labelled else {})


def ixi_truth(row):
    return IXI / f"{row['id']}_DLMUSE.nii.gz"


def dice(labels, true_labels, values=SCORED):
    """The mean over `values`, or with None over all true labels, of label maps or their files."""
    maps = [m if isinstance(m, brainshape.LabelMap) else brainshape.read_labels(m) for m in (labels, true_labels)]
    scores = dice_by_label(*maps)
    values = np.setdiff1d(maps[1].voxels, 0).tolist() if values is None else values
    return float(np.mean([scores.get(value, 0.0) for value in values]))


def show(what, **figures):
    """Print figures without keeping them. `Run.record` keeps those that the manual shows."""
    values = (
        f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}" for name, value in figures.items()
    )
    print(f"{what}: {', '.join(values)}", flush=True)


def span(values):
    """The least and the greatest value, which a table shows as a range."""
    return [min(values), max(values)]


def paired(first, second):
    """Two methods' means on the same cases, and the mean difference with its 95% interval by Student's t."""
    gains = np.subtract(first, second)
    return {
        "first": np.mean(first),
        "second": np.mean(second),
        "difference": gains.mean(),
        "interval": stats.t.interval(0.95, len(gains) - 1, gains.mean(), stats.sem(gains) + 1e-12),
        "higher": f"{np.sum(gains > 0)} of {len(gains)}",
    }


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - start


class Finished(NamedTuple):
    result: dict
    seconds: float
    peak_gb: float


# A child's peak memory starts from its parent's, so a small parent stands between the benchmark and the command.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - start)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def command(*words, threads=THREADS):
    """Run a whole command in a new process, start-up included."""
    return measured("-m", "brainshape", *words, "--json", "--threads", threads)


def measured(*arguments):
    """Run a new Python with these arguments. It must print one line of JSON."""
    line = [sys.executable, "-c", _MEASURE, sys.executable, *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    result, seconds, peak_bytes = done.stdout.splitlines()
    return Finished(json.loads(result), float(seconds), int(peak_bytes) / 1e9)


def uncached(collection, *words, threads=THREADS):
    """The median of three runs of a command, each with no pair in the collection's cache and no earlier output."""
    runs = []
    for _ in range(3):
        for folder in (collection / "cache", *(after for word, after in pairwise(words) if word == "-o")):
            shutil.rmtree(folder, ignore_errors=True)
        runs.append(command(*words, threads=threads))
    return median_run(runs)


def median_run(runs):
    return sorted(runs, key=lambda one: one.seconds)[len(runs) // 2]


class Run:
    """One run of the benchmarks, with a folder to work in, and the `tables` that the current section has recorded."""

    def __init__(self, folder):
        self.folder, self.tables, self._greedy = Path(folder), {}, {}

    def record(self, table, row, **figures):
        """Print and keep figures for a row of one of the manual's tables, whose columns `page.TABLES` names."""
        show(row, **figures)
        plain = {column: np.asarray(value).tolist() for column, value in figures.items()}
        self.tables.setdefault(table, {}).setdefault(row, {}).update(plain)

    def greedy(self, fixed, moving):
        """greedy's map from fixed to moving for a pair, and the seconds that its two stages took.

        It runs in memory, and makes no inverse.
        """
        from picsl_greedy import Greedy3D

        if (fixed, moving) not in self._greedy:
            images, tool = {"f": sitk.ReadImage(scan(fixed)), "m": sitk.ReadImage(scan(moving))}, Greedy3D()
            common = f"-threads {THREADS} -V 0 -i f m -m NCC 2x2x2"
            start = time.perf_counter()
            tool.execute(f"{common} -a -dof 12 -ia-image-centers -n 100x50x0 -o affine", affine=None, **images)
            tool.execute(f"{common} -it affine -n 100x50x10 -s 2.0vox 0.5vox -o field", field=None)
            seconds = time.perf_counter() - start
            flip = np.diag([-1, -1, 1, 1])
            field = DisplacementField(sitk.GetArrayFromImage(tool["field"]), foreign_grid(tool["field"]))
            self._greedy[fixed, moving] = PointMap((field, flip @ tool["affine"] @ flip)), seconds  # from RAS
        return self._greedy[fixed, moving]

    @cached_property
    def pair_seconds(self):
        """The unit of time: greedy on the first pair."""
        seconds = self.greedy(*PAIRS[0])[1]
        show("One greedy pair", seconds=seconds)
        return seconds

    def cost(self, finished):
        return {"pairs": finished.seconds / self.pair_seconds, "GB": finished.peak_gb}

    def atlases(self, name="atlases"):
        """A collection of the 15 atlases. Its cache lasts as long as the folder."""
        brainshape.add(self.folder / name, BRAINS / "atlases.csv", label_names=BRAINS / "label-names.csv")
        return self.folder / name

    def mice(self):
        brainshape.add(self.folder / "mice", MICE / "atlases.csv")
        return self.folder / "mice"

    def crops(self, count):
        """A collection of the first hippocampus atlases."""
        table = self.folder / f"crops{count}.csv"
        with table.open("w", newline="", encoding="utf-8") as stream:
            entries = [(r["id"], CROPS / r["image"], CROPS / r["labels"]) for r in rows(CROPS / "atlases.csv")[:count]]
            csv.writer(stream).writerows([("id", "image", "labels"), *entries])
        brainshape.add(table.with_suffix(""), table)
        return table.with_suffix("")
