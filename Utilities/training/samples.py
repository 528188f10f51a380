"""What the network is shown, with the right answers."""

from __future__ import annotations

import csv
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from anatomy import Shape, Source, new_anatomy, read_source, smooth_noise, step
from numpy.random import Generator
from painting import field_of_view, kept_by_stripping, painted, scanned, stripped_too_deeply, with_motion
from scipy.spatial.transform import Rotation

from brainshape._core.grid import affine_matrix
from brainshape._kernels.filters import gaussian
from brainshape._kernels.sampling import affine_positions, sample_affine
from brainshape._methods.head.network import KINDS, inputs
from brainshape._methods.validation.phantoms import phantom

HELD_OUT = slice(1, None, 6)
"""The 20 rows of IXI's table that the network never sees."""

_WORST_MOTION = 0.2  # the error that it leaves in the brain, as a share of the intensity there
_QUARTER_TURNS = [np.rint(one) for one in Rotation.create_group("O").as_matrix() if one.trace() < 2]


class Sample(NamedTuple):
    """The network's `inputs`, and its right answers.

    Attributes:
        shares: Of the brain that is missing, of the cranium, and then of each tissue.
        kind: The index of one of the KINDS.
        motion: How badly the head moved, from 0 to 1.
    """

    inputs: np.ndarray
    shares: np.ndarray
    kind: int
    motion: float = 0.0


def training_heads(ixi: Path) -> list[Source]:
    with open(ixi / "cohort.csv", newline="") as file:
        ids = [row["id"] for row in csv.DictReader(file)]
    del ids[HELD_OUT]
    return [read_source(ixi / f"{name}_T1.nii.gz", ixi / f"{name}_DLMUSE.nii.gz") for name in ids]


def human(random: Generator, heads: list[Source], shape: Shape, turned: bool = False, ill: bool = False) -> Sample:
    """A part of a head, or of a stripped brain. A `turned` one lies on its side, its back or its top.

    An `ill` one more often has lesions, or has moved.
    """
    turn = _QUARTER_TURNS[random.integers(len(_QUARTER_TURNS))] if turned else np.eye(3)
    plain = random.random() < 0.35
    anatomy = new_anatomy(random, heads[random.integers(len(heads))], shape, turn, plain, ill)
    voxels, brain, motion = painted(random, anatomy, plain), anatomy.shares.sum(axis=0), 0.0
    if random.random() < (0.18 if ill else 0.09):
        still, voxels = voxels, with_motion(random, voxels)
        error = np.sqrt((brain * (voxels - still) ** 2).sum() / ((brain * still**2).sum() + 1e-6))
        motion = min(float(error) / _WORST_MOTION, 1.0)
    seen, kept = field_of_view(random, anatomy), np.True_
    if random.random() < 0.22:
        kept = kept_by_stripping(random, anatomy)
        if random.random() < 0.3:
            seen &= ~stripped_too_deeply(random, anatomy)
    shown = seen & kept
    if random.random() < 0.5:  # a mask on finer voxels has a soft edge on these
        shown = gaussian(shown, random.uniform(0.3, 0.5))
    shares = np.concatenate([[brain * ~seen, anatomy.cranium * shown], anatomy.shares * shown], dtype=np.float32)
    kind = KINDS.index("turned" if turned else "upright")
    return Sample(inputs(scanned(random, voxels) * shown), shares, kind, motion)


def other(random: Generator, heads: list[Source], shape: Shape) -> Sample:
    """Something that is no human brain: a generated one, a far too large part of one, or shells full of noise.

    Its `shares` are those of the object, which say where the network is asked about it.
    """
    choice = random.random()
    if choice < 0.3:
        voxels = _magnified(random, _phantom(int(random.integers(24))), shape, random.uniform(0.85, 1.15))
    elif choice < 0.45:
        voxels = _magnified(random, heads[random.integers(len(heads))].tones / 3, shape, random.uniform(2.2, 5))
    else:
        voxels = _shells(random, shape)
    body = (voxels > 0.1).astype(np.float32)
    voxels = voxels if random.random() < 0.4 else scanned(random, voxels) * (body if random.random() < 0.5 else 1)
    return Sample(inputs(voxels), np.array([0 * body, body, body]), KINDS.index("other"))


@cache
def _phantom(seed: int) -> np.ndarray:
    return phantom(1000 + seed, [2, 2, 3, 4][seed % 4], seed % 5 / 4).image.voxels.astype(np.float32) / 800


def _magnified(random: Generator, voxels: np.ndarray, shape: Shape, size: float) -> np.ndarray:
    """A part of a volume near its middle. At a `size` of 1, the volume is as large as a head."""
    linear = Rotation.from_rotvec(random.normal(0, 0.1, 3)).as_matrix() * voxels.shape[1] / (110 * size)
    middle = np.array(voxels.shape[::-1]) * random.uniform(0.38, 0.62, 3)
    return sample_affine(voxels, affine_matrix(linear, middle - linear @ shape[::-1] / 2), shape, outside=0)


def _shells(random: Generator, shape: Shape) -> np.ndarray:
    """Nested ellipsoids or boxes, each with an intensity and a texture of its own."""
    radii, middle = random.uniform(25, 60, 3), np.array(shape[::-1]) * random.uniform(0.2, 0.8, 3)
    places, power = np.abs(affine_positions(affine_matrix(1 / radii, -middle / radii), shape)), random.choice([2, 2, 8])
    out = (places**power).sum(axis=0) ** (1 / power) + random.uniform(0, 0.1) ** 2 * 8 * smooth_noise(random, shape, 20)
    voxels = np.zeros(shape, np.float32)
    for limit in [1, *np.sort(random.uniform(0.2, 1, random.integers(5)))[::-1]]:
        texture = 1 + random.uniform(0, 0.7) ** 2 * smooth_noise(random, shape, 2 * 12 ** random.random())
        voxels += step(35 * (limit - out)) * (random.uniform(0.1, 1.3) * texture - voxels)
    return np.maximum(voxels, 0).astype(np.float32)
