"""HAMMER and its learned scales."""

import shutil

import numpy as np
from bench import PAIRS, THREADS, command, paired, scan, show, span
from registration import least_jacobian, moved_dice

import brainshape
from brainshape._core.grid import apply_matrix
from brainshape._core.transform import fixed_to_moving

TEMPLATE = "1000"


def _learned(run, published=False):
    path = run.folder / f"{'published ' * published}scales.npz"
    if not path.exists():
        brainshape.learn_scales(scan(TEMPLATE), path, run.atlases(), published=published, threads=THREADS)
    return path


def hammer_pairs(run):
    """Dice and the least Jacobian on the four pairs, with scales from the fixed scan alone."""
    scores = []
    for fixed, moving in PAIRS:
        found = brainshape.register(scan(fixed), scan(moving), method="hammer", threads=THREADS)
        scores.append(moved_dice(fixed, moving, fixed_to_moving(found.transform)))
        run.record("pairs", f"{fixed}:{moving}", hammer_dice=scores[-1])
        show(f"{fixed}:{moving}", fit=found.fit, least_jacobian=least_jacobian(found.transform))
    run.record("pairs", "Mean", hammer_dice=np.mean(scores))


def hammer_simulated(run):
    """Wu's experiment: the template is warped to look like five other brains, and HAMMER must find those warps."""
    image = brainshape.read_image(scan(TEMPLATE))
    choices = {"Learned": _learned(run), "Learned as published": _learned(run, True), "Template alone": None}
    choices |= {"Radii 3, 4 and 7": (3, 4, 7), **{f"Radius {r}": r for r in (2, 3, 4, 8)}}
    errors_mm = {name: [] for name in choices}
    for brain in ("1003", "1004", "1018", "1110", "1116"):  # neither learned from nor tuned on
        warped, points_lps, true_lps = _warped_like(image, brain)
        for name, scales in choices.items():
            found = brainshape.register(image, warped, method="hammer", scales=scales, threads=THREADS).transform
            misses = fixed_to_moving(found.inverse()).move(points_lps) - true_lps
            errors_mm[name].append(np.linalg.norm(misses, axis=1).mean())
    for name in list(choices)[1:]:
        run.record("scales", name, **paired(errors_mm[name], errors_mm["Learned"]))


def _warped_like(image, brain):
    """The image under our default registration's warp, with fresh noise; points in it, and where they came from."""
    transform = brainshape.register(scan(brain), image, threads=THREADS).transform
    warped = transform.to_fixed(image)
    inside = warped.voxels > 0
    values = warped.voxels[inside]
    warped.voxels[inside] = np.maximum(np.random.default_rng(0).normal(values, 0.03 * np.median(values)), 0)
    points_lps = apply_matrix(warped.grid.index_to_lps, np.argwhere(inside)[::50, ::-1])
    return warped, points_lps, fixed_to_moving(transform).move(points_lps)


def hammer_sharpness(run):
    """Of the atlases' average."""
    for name, options in {
        "Affine": {"method": "affine"},
        "Fast": {"method": "fast"},
        "HAMMER, learned scales": {"method": "hammer", "scales": _learned(run)},
    }.items():
        show(name, sharpness=brainshape.average(scan(TEMPLATE), run.atlases(), threads=THREADS, **options).sharpness)


def hammer_cost(run):
    """Whole commands, with nothing cached but the kernels."""
    phantoms = (run.folder / "hammer-demo" / "cohort" / f"{name}.nii.gz" for name in ("target", "atlas1"))
    brainshape.demo(run.folder / "hammer-demo")
    brainshape.register(*phantoms, method="hammer")
    options = "-o", run.folder / "pair", "--method", "hammer"
    costs = [run.cost(command("register", scan(fixed), scan(moving), *options)) for fixed, moving in PAIRS]
    pairs, peak_gb = span([cost["pairs"] for cost in costs]), max(cost["GB"] for cost in costs)
    run.record("costs", "`register --method hammer`, on the four pairs", pairs=pairs, GB=peak_gb)
    atlases = run.atlases("atlases-for-scales")
    shutil.rmtree(atlases / "cache", ignore_errors=True)
    done = command("learn", "scales", scan(TEMPLATE), atlases, "-o", run.folder / "scales.npz")
    run.record("costs", "`learn scales` on the atlases", **run.cost(done))
