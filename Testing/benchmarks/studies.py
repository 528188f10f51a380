"""From a folder of scans to a finding: a cohort, its age effects, shuffled columns, and rescans."""

import csv
import shutil

import atrophy
import numpy as np
from bench import IXI, SCORED, command, ixi_held_out, rows, scan, show, timed, truth, uncached
from dicoms import noise, write_series
from scipy import ndimage
from support import ixi_head, turn

import brainshape
from brainshape import Grid, Image
from brainshape._core.grid import affine_matrix
from brainshape._core.progress import SILENT
from brainshape._files.cohorts.scan_lists import list_scans
from brainshape._files.tables.delimited import write_table
from brainshape._workflows.studies.members import read_members
from brainshape._workflows.studies.question import model_of
from brainshape._workflows.studies.selection import Question
from brainshape._workflows.studies.shape_test import surface_test

ADJUST = ("sex", "intracranial_ml")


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
        show(name, passed=sum(one["qc"] == "pass" for one in done.result["scans"]))
    run.record("costs", "`segment`, all 121 heads in one run", **run.cost(done))
    run.record("speed", "`segment` on 121 heads against 12", value=costs[1] / costs[0])
    table, output = run.folder / "few.csv", run.folder / "few"
    one, two = (uncached(collection, "segment", collection, table, "-o", output, threads=n).seconds for n in (1, 2))
    run.record("speed", "Two threads against one, for those 12", value=one / two)


def dlmuse_table(folder):
    """DLMUSE's volumes for the cohort, with its white matter as the atlases' two labels, in the form of our table."""
    header, *ours = csv.reader((folder / "ixi" / "volumes.csv").read_text(encoding="utf-8").splitlines())
    labels = {n: int(heading.split("[")[1].split("]")[0]) for n, heading in enumerate(header) if "[" in heading}
    for row in ours:
        counts = 8 * np.bincount(brainshape.read_labels(IXI / f"{row[0]}_DLMUSE.nii.gz").voxels.ravel(), minlength=256)
        row[header.index("intracranial_ml")] = counts[1:].sum() / 1000
        counts[44], counts[45] = counts[[81, 83, 85, 87, 89, 91, 93]].sum(), counts[[82, 84, 86, 88, 90, 92, 94]].sum()
        for n, label in labels.items():
            row[n] = counts[label]
    write_table(folder / "dlmuse" / "volumes.csv", header, ours)
    return folder / "dlmuse"


def age_effects(run):
    """After `ixi_cohort`, in the same folder."""
    ours, theirs = (
        {r.label: r for r in brainshape.compare(one, test="age", adjust=ADJUST).regions if r.label in SCORED}
        for one in (run.folder / "ixi", dlmuse_table(run.folder))
    )
    for name, labels in (("over all labels", SCORED), ("without ventricles", set(SCORED) - {4, 11, 49, 50, 51, 52})):
        percents = [[one[n].percent for n in labels if n in ours and n in theirs] for one in (ours, theirs)]
        run.record("findings", f"The two sets of effects' correlation, {name}", value=np.corrcoef(percents)[0, 1])
    for name, found in (("Ours", ours), ("DLMUSE's", theirs)):
        cortex = [r for n, r in found.items() if n >= 100]
        show(name, largest_q_of_ventricles_and_thalamus=max(found[n].q for n in (51, 52, 59, 60)))
        run.record(
            "ages",
            name,
            right_ventricle=found[51].percent,
            left_ventricle=found[52].percent,
            right_thalamus=found[59].percent,
            left_thalamus=found[60].percent,
            cortex=np.median([r.percent for r in cortex]),
            shrinking=sum(r.q < 0.05 and r.effect < 0 for r in cortex),
            growing=sum(r.q < 0.05 and r.effect > 0 for r in cortex),
        )


def shuffles(run):
    """After `ixi_cohort`: how often a shuffled age gives a finding, in volumes and in the left hippocampus's shape."""
    header, *table = csv.reader((run.folder / "ixi" / "volumes.csv").read_text(encoding="utf-8").splitlines())
    real = brainshape.shapes(run.folder / "ixi", run.folder / "shape", label=48, test="age", adjust=ADJUST)
    show("The real ages", p=real.test.p, points=np.sum(real.test.point_p < 0.05))
    members = read_members([run.folder / "ixi"], 48, None, SILENT, asked=Question("age", ADJUST))
    meshes = members.meshes.aligned(real.aligned_lps)
    random, age, found = np.random.default_rng(0), header.index("age"), []
    for _ in range(200):
        for row, value in zip(table, random.permutation([row[age] for row in table]), strict=True):
            row[age] = value
        write_table(run.folder / "shuffled" / "volumes.csv", header, table)
        regions = brainshape.compare(run.folder / "shuffled", test="age", adjust=ADJUST).regions
        columns = {row[0]: dict(zip(header, row, strict=True)) for row in table}
        design = model_of("", {shape.id: columns[shape.id] for shape in real.shapes}, Question("age", ADJUST)).design
        found.append((min(r.q for r in regions), surface_test(design, meshes, SILENT).p))
    volumes, shapes = 100 * np.mean(np.array(found) < 0.05, axis=0)
    run.record("findings", "Of 200 shuffles of the ages, those in which `compare` has a finding (%)", value=volumes)
    run.record("findings", "Those in which the left hippocampus's shape has one (%)", value=shapes)


def percents(collection, *visits):
    return {region.label: region.change_percent for region in brainshape.change(collection, visits).regions}


def rescans(run):
    """Where the truth is no change, and where the second scan is warped so that one structure loses 3%."""
    collection = run.atlases()
    for a, b, label, structure in (
        ("1003", "1023", 48, "Left hippocampus"),
        ("1004", "1024", 47, "Right hippocampus"),
        ("1018", "1038", 58, "Left putamen"),
    ):
        found = percents(collection, scan(a), scan(b))
        first, second = (
            {v.label: v.volume_mm3 for v in brainshape.segment(collection, scan(n)).volumes} for n in (a, b)
        )
        warped = atrophy.shrunken(brainshape.read_image(scan(b)), brainshape.read_labels(truth(b)).voxels == label)
        show(f"{structure}, not warped", percent=found[label])
        run.record(
            "rescans",
            f"{a} and {b}",
            median_percent=np.median([abs(found[n]) for n in SCORED]),
            by_two_segments=np.median([100 * abs(second[n] / first[n] - 1) for n in SCORED]),
            worst=max(abs(found[n]) for n in SCORED),
            structure=structure,
            loss=-percents(collection, scan(a), warped)[label],
        )


def false_findings(run):
    """After `ixi_cohort`: trials in which nothing differs between the groups, but the usual assumptions do not hold."""
    header, *table = csv.reader((run.folder / "ixi" / "volumes.csv").read_text(encoding="utf-8").splitlines())
    columns = [n for n, heading in enumerate(header) if "[" in heading]
    volumes, random = np.array([[row[n] for n in columns] for row in table], float), np.random.default_rng(0)
    count, mean = len(volumes), volumes.mean(axis=0)

    def twice(groups):
        rescans = volumes * random.normal(1, 0.02, volumes.shape)
        return np.vstack([volumes, rescans]), np.tile(groups < 60, 2), np.tile(range(count), 2)

    def spread(groups):
        wider = np.maximum(mean + np.sqrt(2) * (volumes - mean), 0)
        return np.where((groups < 20)[:, None], wider, volumes), groups < 20, range(count)

    def wild(groups):
        return volumes * np.where(groups == 0, 1.5, 1)[:, None], groups < 20, range(count)

    trials = {"Two scans a person": twice, "20 against 101, with twice the variance": spread}
    for title, make in (trials | {"20 against 101, with one scan scaled by 1.5": wild}).items():
        found = 0
        for _ in range(200):
            made = enumerate(zip(*make(random.permutation(count)), strict=True))
            cells = [[n, f"p{person}", "AB"[int(group)], *mm3.round(1)] for n, (mm3, group, person) in made]
            headings = ["id", "subject", "group", *(header[n] for n in columns)]
            write_table(run.folder / "trial" / "volumes.csv", headings, cells)
            found += min(one.q for one in brainshape.compare(run.folder / "trial", test="group").regions) < 0.05
        run.record("false_findings", title, share=found / 200)


def cohort_rates(run):
    """20 heads get three yearly visits, each with its own pose and noise. Half lose 2% of a hippocampus a year."""
    random, visits = np.random.default_rng(0), []
    for n, row in enumerate(ixi_held_out()):
        image, labels = ixi_head(row["id"])
        for year in range(3):
            one = atrophy.shrunken(image, labels.voxels == 48, 1 - 0.98**year) if n % 2 and year else image
            moved = Grid(
                one.grid.size,
                turn(random.normal(size=3), 3) @ affine_matrix(1, random.normal(size=3)) @ one.grid.index_to_lps,
            )
            voxels = ndimage.affine_transform(
                one.voxels.astype("f4"), (one.grid.lps_to_index @ moved.index_to_lps)[np.ix_(*[[2, 1, 0, 3]] * 2)]
            )
            grain = random.normal(0, 0.02 * np.median(image.voxels[labels.voxels > 1]), voxels.shape)
            scan = Image(np.abs(voxels + grain).astype("f4"), one.grid)
            visits.append(
                {"id": f"{n}_{year}", "subject": row["id"], "years": year, "group": "AB"[n % 2], "image": scan}
            )
    brainshape.change_cohort(run.atlases(), visits, run.folder / "rates")
    found = next(one for one in brainshape.compare(run.folder / "rates", test="group").regions if one.label == 48)
    run.record(
        "findings",
        "A simulated loss of 2% of a hippocampus a year, as `change` and `compare` find it",
        value=-found.effect,
    )
    run.record("findings", "Its q", value=found.q)


def listing_scaling(run):
    """A DICOM tree of person, sequence and day, with a localiser beside each scan."""
    seconds = []
    for count in (200, 2000):
        for n in range(count):
            for name, slices in (("Localizer", 1), ("MPRAGE", 4)):
                folder = run.folder / f"tree {count}" / f"P{n}" / name / "2020-01-01"
                write_series(folder, noise(n, (slices, 8, 8)), name, slices, PatientID=f"P{n}")
        seconds.append(min(timed(list_scans, run.folder / f"tree {count}")[1] for _ in range(2)))
    run.record("scaling", "Listing a DICOM tree", time=seconds[1] / seconds[0])
