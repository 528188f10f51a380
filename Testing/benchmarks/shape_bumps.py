"""Whether `shapes` finds a bump that is planted on real hippocampi, and how often it finds one where there is none."""

import numpy as np
from bench import CROPS, rows
from bumps import Ground, read_surface, write_cohort

import brainshape
from brainshape._core.progress import SILENT
from brainshape._methods.statistics.linear_model import Design
from brainshape._workflows.studies.members import read_members
from brainshape._workflows.studies.shape_test import surface_test

# The geodesic distances take no part in the test, so few knots do.
OPTIONS = {"label": 1, "test": "group", "knots": 4, "threads": 1}
GROUPS = np.array(["control", "patient"])


def halves(random, count):
    return random.permutation(count) % 2


def bump_trial(folder, grounds, random, profile):
    """Whether there is a finding, whether its peak lies inside most of the scans' bumps, and that peak in mm."""
    bumped, site = halves(random, len(grounds)), (random.uniform(-1.3, 1.3), random.uniform(0, 2 * np.pi))
    patches = {n: grounds[n].patch(*site) for n in np.flatnonzero(bumped)}
    masks = [(one.raised(profile(patches[n])) if bumped[n] else one.inside, one.grid) for n, one in enumerate(grounds)]
    p = brainshape.shapes(write_cohort(folder / "in", masks, GROUPS[bumped]), folder / "out", **OPTIONS).test.p
    found_mm = read_surface(folder / "out" / "mean.vtk")[2]["significant_outward_mm"]
    peak = np.abs(found_mm).argmax()
    places = {n: read_surface(folder / "out" / "surfaces" / f"s{n}.vtk")[1][peak] for n in patches}
    inside = np.mean([grounds[n].covers(patches[n], places[n]) for n in patches]) > 0.5
    return p < 0.05, inside and found_mm[peak] > 0, found_mm[peak]


def shape_bumps(run, trials=30, shuffles=200):
    """On the 40 atlases' crops. The method was tuned on the other 20, and on the hippocampi of the whole brains."""
    labels = [brainshape.read_labels(CROPS / row["labels"]) for row in rows(CROPS / "atlases.csv")]
    grounds, random, folder = [Ground(one.voxels > 0, one.grid) for one in labels], np.random.default_rng(0), run.folder
    for name, count, profile in (
        ("A bump of 1 mm", trials, lambda far: 1.0 * (far <= 1)),
        ("A dome, 1 mm at its centre", 10, lambda far: (1 - far**2).clip(0)),
    ):
        found, placed, peaks_mm = np.transpose(
            [bump_trial(folder / "bump", grounds, random, profile) for _ in range(count)]
        )
        counts = {"found": f"{found.sum():.0f} of {count}", "placed": f"{placed.sum():.0f} of {count}"}
        run.record("bumps", name, **counts, height_mm=np.median(peaks_mm[placed > 0]))
    found = null_trials(folder / "no bump", grounds, random, shuffles)
    run.record("bumps", "Nothing", found=f"{found} of {shuffles}")


def null_trials(folder, grounds, random, count):
    """How many random halves give a finding. The surfaces do not depend on the groups, so they are made only once."""
    groups = [halves(random, len(grounds)) for _ in range(count)]
    write_cohort(folder, [(one.inside, one.grid) for one in grounds], GROUPS[groups[0]])
    public = brainshape.shapes(folder, **OPTIONS)
    meshes = read_members([folder], 1, None, SILENT).meshes.aligned(public.aligned_lps)
    order, ones = [int(shape.id[1:]) for shape in public.shapes], np.ones((len(grounds), 1))
    designs = (Design(one[order, None].astype(float), ones, np.arange(len(order))) for one in groups)
    found = np.array([surface_test(design, meshes, SILENT).p for design in designs])
    assert abs(found[0] - public.test.p) < 0.03, "this is the test that the public function runs"
    return int(np.sum(found < 0.05))
