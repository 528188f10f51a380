"""How the cost of `propagate` grows with the cohort."""

import csv
import shutil

from bench import command, show

import brainshape
from brainshape._files.images.formats import write_volume
from brainshape._methods.validation.phantoms import phantom

SPACING_MM = 4.0


def cohort_scaling(run, sizes=(14, 104), labelled=4):
    """`propagate` as a whole command from the same sources to 10 and to 100 generated scans, with nothing cached."""
    folder, entries, finished = run.folder / "scaling", [], []
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    for n in range(max(sizes)):
        scan = phantom(n + 1, SPACING_MM, atrophy=0.0 if n < labelled else n * 7 % 12 / 20)
        image, labels = f"{n}.nii.gz", f"{n}_labels.nii.gz" if n < labelled else ""
        write_volume(scan.image, folder / image)
        if labels:
            write_volume(scan.labels, folder / labels)
        entries.append((f"scan{n}", image, labels))

    def propagated(name, size):
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as stream:
            csv.writer(stream).writerows([("id", "image", "labels"), *entries[:size]])
        brainshape.add(folder / name, folder / f"{name}.csv")
        return command("propagate", folder / name, "-o", folder / f"{name}-results")

    propagated("warm", labelled + 2)  # compiling kernels in the small run would flatter the ratios
    for size in sizes:
        finished.append(done := propagated(f"cohort{size}", size))
        show(f"propagate on {size}", seconds=done.seconds, GB=done.peak_gb, finished=len(done.result["scans"]))
    small, large = finished
    show(f"{sizes[1]} against {sizes[0]}", time=large.seconds / small.seconds, memory=large.peak_gb / small.peak_gb)
