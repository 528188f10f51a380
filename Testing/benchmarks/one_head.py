"""Aligning one person's images, and reading a map in the labels. Every map here is simulated."""

import maps
import numpy as np
from bench import DATA, IXI, command, ixi_held_out, ixi_truth

import brainshape
from brainshape import Image, read_image, read_labels
from brainshape._core.grid import cropped
from brainshape._core.transform import fixed_to_moving
from brainshape._methods.registration import one_head
from brainshape._methods.registration.tones import Tones

REAL_PAIRS = (
    ("heads/pair_T1", "heads/pair_PD"),
    ("heads/spin_echo_T1", "heads/spin_echo_FLAIR"),
    ("clinical/ms07_T1", "clinical/ms07_T2"),
    ("clinical/ms07_T1", "clinical/ms07_FLAIR"),
)


def aligned(fixed, moving):
    result = brainshape.register(fixed, moving, method="rigid")
    return fixed_to_moving(result.transform).steps[0], bool(result.warnings)


def is_confirmed(fixed, moving, matrix):
    """The product's judgement of an alignment that it did not find itself."""
    tones = [Tones(moving), Tones(fixed)]
    spacing_mm = max(one.size_mm for one in tones) / one_head._VOXELS_ACROSS
    edges = one_head._Edges([one.levels(spacing_mm)[0] for one in tones], one_head._PROBE_VOXELS * spacing_mm)
    return one_head.RigidFit(matrix, edges.agreement(np.linalg.inv(matrix))).is_confirmed


def rigid_maps(run):
    found, off, errors, rng = {}, [], [], np.random.default_rng(0)
    for seed, row in enumerate(ixi_held_out()):
        head, labels = read_image(IXI / row["image"]), read_labels(ixi_truth(row))
        points_lps, (pet, motion) = maps.places_lps(labels.voxels, labels.grid), maps.pet(head, labels, seed)
        box = (slice(22, 36), *(slice(0, n) for n in pet.grid.shape[1:]))
        cases = {
            "Like PET": (pet, motion),
            "A slab of that, 42 mm thick": (Image(pet.voxels[box], cropped(pet.grid, box)), motion),
            "Like a diffusion map": maps.anisotropy(labels, seed),
        }
        for title, (image, truth) in cases.items():
            matrix, warned = aligned(head, image)
            found.setdefault(title, []).append((maps.error_mm(matrix, truth, points_lps), warned))
            wrong = [truth @ maps.motion(rng, points_lps.mean(axis=0), 5, 5) for _ in range(3)]
            off += [not is_confirmed(head, image, one) for one in wrong if maps.error_mm(one, truth, points_lps) > 4]
        given = {"pet": pet, "unmoved": maps.uptake(head, labels)}
        frame = brainshape.segment(run.atlases(), head, maps=given, k=3).volumes.to_pandas().query("volume_mm3 > 1000")
        errors += (frame.pet_mean / frame.unmoved_mean - 1).abs().tolist()
    for pair in REAL_PAIRS:
        fixed, moving = (read_image(DATA / f"{name}.nii.gz") for name in pair)
        points_lps, unturned = (
            maps.places_lps(fixed.voxels > fixed.voxels.mean(), fixed.grid),
            aligned(fixed, moving)[0],
        )
        for motion in (maps.motion(rng, points_lps.mean(axis=0)) for _ in range(5)):
            matrix, warned = aligned(fixed, maps.moved(moving, motion))
            error_mm = maps.error_mm(matrix, motion @ unturned, points_lps)
            found.setdefault("Four real pairs, against their unturned result", []).append((error_mm, warned))
    for title, trials in found.items():
        mm, warned = np.transpose(trials)
        run.record(
            "rigid", title, median_mm=np.median(mm), worst_mm=mm.max(), warned=f"{warned.sum():.0f} of {len(mm)}"
        )
    run.record("rigid", "Alignments put over 4 mm off", warned=f"{sum(off)} of {len(off)}")
    run.record("simulated", "PET's mean in structures over 1 mL: the median error (%)", value=100 * np.median(errors))
    brainshape.write(pet, path := run.folder / "pet.nii.gz")
    words = "register", IXI / row["image"], path, "--method", "rigid", "-o", run.folder / "rigid"
    run.record("costs", "`register --method rigid`, PET to a 2 mm head", **run.cost(command(*words)))
