"""Programs from conda-forge's `niftyreg` and `ants`. A section is skipped unless they are on the PATH.

The figures of release 0.1.0 are for ANTs 2.6.5 and NiftyReg 1.5.69.
"""

import os
import shutil
import subprocess
from functools import wraps

import nibabel
import numpy as np
from bench import PAIRS, THREADS, dice, scan, show, timed, truth
from registration import moved_dice

import brainshape
from brainshape._collection.store import Store
from brainshape._core.grid import apply_matrix, bounding_box, cropped
from brainshape._core.pointmap import DisplacementField, PointMap
from brainshape._core.progress import SILENT
from brainshape._core.resample import resample
from brainshape._core.transform import fixed_to_moving
from brainshape._methods.preparation.work_grid import prepare
from brainshape._workflows.derived.pairs import SCHEDULES_WITHOUT_PATCHES, Pairs
from brainshape._workflows.derived.prepared import prepared_scan

OLD_TARGET = "1128"
NIFTYREG = {"defaults": "", "LNCC": "-vel --lncc -2 -sx -3"}


def needs(*programs):
    def decorate(section):
        @wraps(section)
        def guarded(run):
            missing = [program for program in programs if not shutil.which(program)]
            return print(f"Skipped, for want of {', '.join(missing)}") if missing else section(run)

        return guarded

    return decorate


def call(folder, line):
    """Returns the seconds."""
    variables = {**os.environ, "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS": str(THREADS), "OMP_NUM_THREADS": str(THREADS)}
    seconds = timed(subprocess.run, line.split(), cwd=folder, env=variables, check=True, stdout=subprocess.DEVNULL)[1]
    show(line.split()[0], seconds=seconds)
    return seconds


def trimmed(brain):
    """Three quarters of a scan are empty, and these programs would spend most of their time there."""
    image = brainshape.read_image(scan(brain))
    box = bounding_box(image.voxels > 0, 8)
    return brainshape.Image(image.voxels[box].astype(np.float32), cropped(image.grid, box))


def pair_folder(run, name):
    (folder := run.folder / name).mkdir(exist_ok=True)
    for role, brain in zip(("fixed", "moving"), PAIRS[0], strict=True):
        brainshape.write(trimmed(brain), folder / f"{role}.nii")
    return folder


@needs("reg_aladin", "reg_f3d", "reg_transform")
def niftyreg(run):
    """On the first pair."""
    folder, pair = pair_folder(run, "niftyreg"), "-ref fixed.nii -flo moving.nii"
    affine_seconds = call(folder, f"reg_aladin {pair} -aff affine.txt -res moved.nii")
    for name, options in NIFTYREG.items():
        seconds = affine_seconds + call(
            folder, f"reg_f3d {pair} -aff affine.txt -cpp knots.nii -res moved.nii {options}"
        )
        call(folder, "reg_transform -ref fixed.nii -def knots.nii places.nii")
        score = moved_dice(*PAIRS[0], niftyreg_map(folder))
        run.record("registering", f"NiftyReg, {name}", pairs=seconds / run.pair_seconds, dice=score)


def niftyreg_map(folder):
    """Its file holds each fixed voxel's place in the moving scan, in RAS."""
    places = nibabel.load(folder / "places.nii")
    grid = brainshape.read_image(nibabel.Nifti1Image(np.zeros(places.shape[:3], "f4"), places.affine)).grid
    own_lps = apply_matrix(grid.index_to_lps, np.moveaxis(np.indices(grid.shape)[::-1], 0, 3))
    moved_lps = np.asarray(places.dataobj)[:, :, :, 0].transpose(2, 1, 0, 3) * (-1, -1, 1)
    return PointMap((DisplacementField((moved_lps - own_lps).astype(np.float32), grid),))


@needs("antsRegistrationSyN.sh", "antsRegistration")
def ants(run):
    """Its own script for a full registration, by cross-correlation, on the first pair."""
    folder = pair_folder(run, "ants")
    seconds = call(folder, f"antsRegistrationSyN.sh -d 3 -f fixed.nii -m moving.nii -o ./ -n {THREADS} -p f -e 1")
    parts = (fixed_to_moving(brainshape.read_transform(folder / n)) for n in ("1Warp.nii.gz", "0GenericAffine.mat"))
    score = moved_dice(*PAIRS[0], PointMap(tuple(step for part in parts for step in part.steps)))
    run.record("registering", "ANTs, CC", pairs=seconds / run.pair_seconds, dice=score)


@needs("antsJointFusion")
def joint_fusion(run):
    """Joint label fusion of the oldest target, on the very registrations that `segment` gives a majority vote."""
    (folder := run.folder / "joint fusion").mkdir(exist_ok=True)
    store, target, true = Store(run.atlases()), trimmed(OLD_TARGET), brainshape.read_labels(truth(OLD_TARGET))
    majority = brainshape.segment(store.folder, scan(OLD_TARGET), fusion="majority")
    run.record("fusing", "Majority vote", dice=dice(majority.labels, true))
    own, pairs = prepare(brainshape.read_image(scan(OLD_TARGET))), Pairs(store, SCHEDULES_WITHOUT_PATCHES["default"])
    brainshape.write(target, folder / "target.nii")
    brainshape.write(brainshape.LabelMap((target.voxels > 0).view(np.uint8), target.grid), folder / "mask.nii")
    line = "antsJointFusion -d 3 -t target.nii -x mask.nii -o fused.nii -a 0.1 -b 2 -p 2 -s 3 -m PC"
    for record in store.atlases():
        there = pairs.between(own, prepared_scan(store, record), SILENT).point_map(own.grid)
        for flag, volume in (("g", store.image(record)), ("l", store.labels(record))):
            brainshape.write(resample(volume, target.grid, there), folder / f"{record.id}{flag}.nii")
            line += f" -{flag} {record.id}{flag}.nii"
    seconds = call(folder, line)
    score = dice(resample(brainshape.read_labels(folder / "fused.nii"), true.grid), true)
    run.record("fusing", "Joint label fusion", pairs=seconds / run.pair_seconds, dice=score)
