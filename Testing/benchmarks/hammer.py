"""HAMMER and its learned scales."""

import shutil

import numpy as np
from bench import PAIRS, THREADS, command, scan, show
from registration import least_jacobian, moved_dice

import brainshape
from brainshape._core.transform import fixed_to_moving
from brainshape._methods.moment_attributes.scales import RADII
from brainshape._methods.validation.simulation import simulate

TEMPLATE = "1000"


def _learned(run):
    path = run.folder / "scales.npz"
    if not path.exists():
        brainshape.learn_scales(scan(TEMPLATE), path, run.atlases(), threads=THREADS)
    return path


def hammer_pairs(run):
    """Dice and the least Jacobian on the four pairs, with scales from the fixed scan alone."""
    scores = []
    for fixed, moving in PAIRS:
        found = brainshape.register(scan(fixed), scan(moving), method="hammer", threads=THREADS)
        scores.append(moved_dice(fixed, moving, fixed_to_moving(found.transform)))
        show(f"{fixed}:{moving}", dice=scores[-1], fit=found.fit, least_jacobian=least_jacobian(found.transform))
    show("Mean", dice=np.mean(scores))


def hammer_simulated(run):
    """The error on simulated warps of the template, for learned, own and fixed scales."""
    image = brainshape.read_image(scan(TEMPLATE))
    simulations = [simulate(image, seed) for seed in (101, 102)]
    for name, scales in {"Learned": _learned(run), "Template alone": None, **{f"Radius {r}": r for r in RADII}}.items():
        errors_mm = []
        for one in simulations:
            found = brainshape.register(image, one.image, method="hammer", scales=scales, threads=THREADS).transform
            misses = fixed_to_moving(found.inverse()).move(one.anatomy_lps) - one.to_original.move(one.anatomy_lps)
            errors_mm.append(np.linalg.norm(misses, axis=1).mean())
        show(name, mean_mm=np.mean(errors_mm))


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
    for fixed, moving in PAIRS:
        done = command("register", scan(fixed), scan(moving), "-o", run.folder / "pair", "--method", "hammer")
        show(f"register {fixed}:{moving}", **run.cost(done))
    atlases = run.atlases("atlases-for-scales")
    shutil.rmtree(atlases / "cache", ignore_errors=True)
    show(
        "learn scales", **run.cost(command("learn", "scales", scan(TEMPLATE), atlases, "-o", run.folder / "scales.npz"))
    )
