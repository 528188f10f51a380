"""Percentiles among the IXI heads, and what reports cost. All follow `ixi_cohort`, in the same folder."""

import shutil
from dataclasses import replace
from unittest import mock

import harder
import illnesses
import numpy as np
from bench import DATA, IXI, ixi_held_out, rows, show, timed, uncached
from browser import chromium, opened
from support import ixi_head

import brainshape
from brainshape._workflows.cohort.report import cohort_report
from brainshape._workflows.pipeline.finish import Labelled
from brainshape._workflows.pipeline.result import Cohort, Segmentation
from brainshape._workflows.results import scan_files
from brainshape._workflows.results.scan_record import read_record
from brainshape._workflows.studies.norms import person_in, read_norms, with_norms

HIPPOCAMPUS, VENTRICLES = 48, (51, 52)


def percentiles(run):
    """Each head is left out of the norms, as `segment` leaves out the person's own scans."""
    folder, people, found = run.folder / "ixi", sorted(rows(IXI / "cohort.csv"), key=lambda row: float(row["age"])), []
    norms = read_norms(folder, read_record(folder / people[0]["id"]).provenance, None)
    for row in people:
        record, labels = read_record(folder / row["id"]), brainshape.read_labels(folder / row["id"] / "labels.nii.gz")
        own = record.outcome
        result = Segmentation(
            labels, None, own.volumes, (), (), intracranial_ml=own.intracranial_ml, contrast=own.contrast
        )
        volumes = with_norms(Labelled(result, None, record.provenance), norms, person_in(row)).result.volumes
        found.append([one.percentile for one in volumes if one.percentile is not None])
    for third in np.array_split(np.arange(len(people)), 3):
        ranks = np.concatenate([found[n] for n in third])
        title = "Aged " + " to ".join(f"{float(people[n]['age']):.0f}" for n in third[[0, -1]])
        run.record("percentiles", title, under=np.mean(ranks < 5), over=np.mean(ranks > 95))


def ill_percentiles(run):
    def among_norms(image, row):
        """The changed scan is no longer known as the person's, whose own row is therefore taken out."""
        shutil.rmtree(others := run.folder / "others", ignore_errors=True)
        shutil.copytree(run.folder / "ixi", others, ignore=shutil.ignore_patterns("*.nii.gz", "*.html"))
        (others / "review.csv").write_text(f"decision,id\nreject,{row['id']}\n")
        result = brainshape.segment(run.atlases(), image, norms=others, age=float(row["age"]), sex=row["sex"])
        return {one.label: one for one in result.volumes}

    small = 0
    for row in ixi_held_out()[:10]:
        head = ixi_head(row["id"])[0]
        labels = brainshape.read_labels(run.folder / "ixi" / row["id"] / "labels.nii.gz")
        left, own = illnesses.places_lps(labels)[0], labels.voxels == HIPPOCAMPUS
        lost = own & (left + 1e-3 * illnesses.places_lps(labels)[1] > np.quantile(left[own], 0.75))
        found = among_norms(illnesses.flooded(head, labels, lost), row)[HIPPOCAMPUS]
        show(row["id"], measured_loss=1 - found.volume_mm3 / 8 / own.sum(), percentile=found.percentile)
        small += found.percentile < 5
    run.record("findings", "Of ten hippocampi that lost a quarter, those under the 5th percentile", value=small)
    large = []
    for row in sorted(rows(IXI / "cohort.csv"), key=lambda row: abs(float(row["age"]) - 22))[:5]:
        head, labels = ixi_head(row["id"])
        tripled_ml = 3 * np.isin(labels.voxels, VENTRICLES).sum() * labels.grid.voxel_volume_mm3 / 1000
        found = among_norms(harder.with_ventricles(head, labels, tripled_ml)[0], row)
        large += [found[n].percentile for n in VENTRICLES]
        show(row["id"], true_ml=tripled_ml, ml=sum(found[n].volume_mm3 for n in VENTRICLES) / 1000, ranks=large[-2:])
    run.record("findings", "Of ten ventricles tripled at 22, those over the 97th", value=sum(one > 97 for one in large))


def report_cost(run):
    collection, head, output = run.atlases(), DATA / "clinical/aomic1_T1.mgz", run.folder / "reported"
    whole = uncached(collection, "segment", collection, head, "-o", output).seconds
    with mock.patch.object(scan_files, "segmentation_report", wraps=scan_files.segmentation_report) as making:
        brainshape.segment(collection, head, output)
    share = min(timed(scan_files.segmentation_report, *making.call_args.args)[1] for _ in range(3)) / whole
    run.record("speed", "A 1 mm head's report: its size (MB)", value=(output / "report.html").stat().st_size / 1e6)
    run.record("speed", "Making it on one core, as a share of the whole command", value=share)
    folder = run.folder / "ixi"
    records = {row["id"]: read_record(folder / row["id"]) for row in rows(IXI / "cohort.csv")}
    scans = [replace(one.outcome, id=f"{name}-{n}", folder=name) for n in range(17) for name, one in records.items()]
    report = cohort_report(Cohort(scans[:2000], {}, ()), folder, next(iter(records.values())).provenance, {})
    (many := run.folder / "many.html").write_text(report, "utf-8")
    with chromium() as browser:
        for title, path, ready in (
            ("Until it can be used in Chromium (s)", output / "report.html", ".ready"),
            ("Likewise for a cohort of 2,000 (s)", many, ".current"),
        ):
            with opened(browser, path) as page:
                page.wait_for_selector(ready)
                run.record("speed", title, value=page.evaluate("performance.now()") / 1000)
