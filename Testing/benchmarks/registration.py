"""Registration beside greedy."""

import numpy as np
from bench import PAIRS, THREADS, dice, paired, scan, show, span, timed, truth, uncached

import brainshape
from brainshape._core.grid import apply_matrix
from brainshape._core.pointmap import DisplacementField
from brainshape._core.resample import resample
from brainshape._core.transform import fixed_to_moving

_ATLASES_OF = {"1116": (1001, 1008, 1012), "1122": (1002, 1009, 1014), "1128": (1000, 1011, 1015, 1036)}
_AGES = {"1116": 61, "1122": 75, "1128": 90}
OLD_PAIRS = [(fixed, str(moving)) for fixed, atlases in _ATLASES_OF.items() for moving in atlases]


def registration(run):
    """Speed, Dice, Jacobian, round trip and symmetry on the four pairs.

    The whole command spends about a quarter of its time starting, and as much writing 190 MB of files.
    """
    found = {}
    for fixed, moving in PAIRS:
        peer, peer_seconds = run.greedy(fixed, moving)
        images, folder = [brainshape.read_image(scan(brain)) for brain in (fixed, moving)], run.folder / "pair"
        swapped = brainshape.register(*images[::-1], threads=THREADS).transform  # this also loads the kernels
        seconds = timed(brainshape.register, *images, threads=THREADS)[1]
        whole = uncached(folder, "register", scan(fixed), scan(moving), "-o", folder)

        there, back = (brainshape.read_transform(folder / name) for name in ("transform.h5", "inverse.h5"))
        brain_lps = apply_matrix(images[0].grid.index_to_lps, np.argwhere(images[0].voxels)[::7, ::-1])
        moved_lps = fixed_to_moving(there).move(brain_lps)
        trip_mm = np.linalg.norm(fixed_to_moving(back).move(moved_lps) - brain_lps, axis=1)
        swap_mm = np.linalg.norm(fixed_to_moving(swapped.inverse()).move(brain_lps) - moved_lps, axis=1)
        show(f"{fixed}:{moving}", greedy_seconds=peer_seconds, seconds=seconds, swap_mm=swap_mm.mean())
        found[f"{fixed}:{moving}"] = {
            "dice": moved_dice(fixed, moving, fixed_to_moving(there)),
            "greedy_dice": moved_dice(fixed, moving, peer),
            "in_memory": peer_seconds / seconds,
            "whole_command": peer_seconds / whole.seconds,
            "least_jacobian": min(least_jacobian(there), least_jacobian(back)),
            "trip_mean_mm": trip_mm.mean(),
            "trip_worst_mm": np.percentile(trip_mm, 99.9),
        }
    first = found[":".join(PAIRS[0])]
    run.record("registering", "BrainShape", pairs=1 / first["whole_command"], dice=first["dice"])
    run.record("registering", "greedy", pairs=1, dice=first["greedy_dice"])
    found["Mean"] = {name: np.mean([figures[name] for figures in found.values()]) for name in first}
    for pair, figures in found.items():
        run.record("pairs", pair, **figures)


def old_pairs(run):
    """Dice beside greedy's where the fixed scan is over 60."""
    found = []
    for fixed, moving in OLD_PAIRS:
        ours = fixed_to_moving(brainshape.register(scan(fixed), scan(moving)).transform)
        found.append([moved_dice(fixed, moving, one) for one in (ours, run.greedy(fixed, moving)[0])])
        show(f"{fixed}:{moving}", dice=found[-1][0], greedy_dice=found[-1][1])
    scores, scans = np.array(found), np.array(OLD_PAIRS)[:, 0]
    groups = {f"Aged {age}": scores[scans == fixed] for fixed, age in _AGES.items()} | {"All ten pairs": scores}
    for name, group in groups.items():
        ours, theirs = group.T
        run.record("old_pairs", name, **paired(ours, theirs))


def threads(run):
    """Registration in memory on two threads against one; each time is the median of three."""
    ratios = []
    for pair in PAIRS:
        images = [brainshape.read_image(scan(brain)) for brain in pair]
        seconds = np.median([[timed(brainshape.register, *images, threads=n)[1] for n in (1, 2)] for _ in range(3)], 0)
        ratios.append(seconds[0] / seconds[1])
        show(":".join(pair), one=seconds[0], two=seconds[1], ratio=ratios[-1])
    run.record("speed", "Two threads against one, for a registration in memory", value=span(ratios))


def moved_dice(fixed, moving, point_map):
    """Labels move as by sitkLabelLinear, which the peers' figures used."""
    target = brainshape.read_labels(truth(fixed))
    return dice(resample(brainshape.read_labels(truth(moving)), target.grid, point_map), target)


def least_jacobian(transform):
    """Of the exported field, by one-sided differences in both senses, which central ones would smooth over."""
    least = np.inf
    for step in fixed_to_moving(transform).steps:
        if isinstance(step, DisplacementField):
            shifts = step.vectors_lps @ step.grid.lps_to_index[:3, :3].T.astype(np.float32)
            for corner, sign in ((slice(None, -1), 1), (slice(1, None), -1)):
                other = slice(1, None) if sign > 0 else slice(None, -1)
                columns = []
                for axis in range(3):
                    index = tuple(other if n == 2 - axis else corner for n in range(3))
                    columns.append(
                        sign * (shifts[index] - shifts[corner, corner, corner]) + np.eye(3, dtype="f4")[axis]
                    )
                least = min(least, float((np.cross(columns[0], columns[1]) * columns[2]).sum(axis=-1).min()))
    return least
