"""How the cost of a cohort's commands grows with it."""

import csv
import shutil

import numpy as np
from bench import command, median_run, show, timed
from scipy.spatial import KDTree

from brainshape._files.images.formats import write_volume
from brainshape._methods.validation.phantoms import phantom
from brainshape._workflows.pipeline.provenance import Provenance
from brainshape._workflows.pipeline.result import ScanOutcome
from brainshape._workflows.propagate.report import cohort_report

SPACING_MM = 7.0
# The less each scan costs, the more any quadratic cost shows.
CHEAPEST = ("--registration", "affine", "--fusion", "majority", "--neighbours", 2)


def cohort_scaling(run, sizes=(200, 2000), labelled=3):
    """Whole commands on small generated scans, with nothing cached.

    `check` is the median of five runs, since single ones vary by a third. The other commands run once.
    """
    folder, entries = run.folder / "scaling", []
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    for n in range(max(sizes)):
        scan = phantom(n + 1, SPACING_MM, atrophy=0.0 if n < labelled else n * 7 % 12 / 20)
        image, labels = f"{n}.nii.gz", f"{n}_labels.nii.gz" if n < labelled else ""
        write_volume(scan.image, folder / image)
        if labels:
            write_volume(scan.labels, folder / labels)
        entries.append((f"scan{n}", image, labels))

    def costs(size):
        collection, table = folder / f"cohort{size}", folder / f"{size}.csv"
        with table.open("w", newline="", encoding="utf-8") as stream:
            csv.writer(stream).writerows([("id", "image", "labels"), *entries[:size]])
        found = {
            "add": command("add", collection, table),
            "map": command("map", collection, "-o", folder / f"map{size}"),
            "propagate": command("propagate", collection, "-o", folder / f"results{size}", *CHEAPEST),
            "check": median_run([command("check", collection) for _ in range(5)]),
        }
        for name, done in found.items():
            show(f"{name} on {size}", seconds=done.seconds, GB=done.peak_gb)
        show(f"Of {size}", finished=len(found["propagate"].result["scans"]))
        return found

    costs(labelled + 5)  # compiling kernels in the small run would flatter the ratios
    small, large = map(costs, sizes)
    for name in small:
        time, memory = large[name].seconds / small[name].seconds, large[name].peak_gb / small[name].peak_gb
        run.record("scaling", f"`{name}`", time=time, memory=memory)


def report_scaling(run, sizes=(200, 2000)):
    """The cohort's report alone, for scans that are each linked to five like ones."""
    found = []
    for size in sizes:
        places = np.random.default_rng(0).normal(size=(size, 4))
        distances, nearest = KDTree(places).query(places, 6)
        edges = [(str(a), str(nearest[a, n]), 1 / (1 + distances[a, n])) for a in range(size) for n in range(1, 6)]
        scans = [ScanOutcome(str(n), str(n), n < 3, {}, (), expected_dice=0.7 + n % 9 / 100) for n in range(size)]
        given = {
            "scans": scans,
            "edges": edges,
            "warnings": (),
            "provenance": Provenance("", "", [], "", "", "", "", {}),
        }
        found.append(min(timed(cohort_report, **given)[1] for _ in range(3)))
    run.record("scaling", "The cohort's report", time=found[1] / found[0])
