"""From a folder of scans to a finding: a cohort, its age effects, shuffled columns, and rescans."""

import csv
import shutil

from bench import IXI, command, rows, show


def ixi_cohort(run):
    """All 121 heads as one command, and 12 of them."""
    with (run.folder / "few.csv").open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream).writerows(
            [["image"], *([IXI / row["image"]] for row in rows(IXI / "cohort.csv")[::10][:12])]
        )
    costs, collection = [], run.atlases("fresh cohort")
    for table, name in ((run.folder / "few.csv", "few"), (IXI / "cohort.csv", "ixi")):
        shutil.rmtree(run.folder / name, ignore_errors=True)
        done = command("segment", collection, table, "-o", run.folder / name)
        costs.append(done.seconds)
        show(name, **run.cost(done), passed=sum(one["qc"] == "pass" for one in done.result["scans"]))
    show("Ten times the scans", times_the_time=costs[1] / costs[0])
