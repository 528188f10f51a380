"""What the network is shown, with the right answers."""

from __future__ import annotations

import csv
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from anatomy import Shape, Source, new_anatomy, read_source, smooth_noise, step
from numpy.random import Generator
from painting import field_of_view, kept_by_stripping, painted, scanned
from scipy.spatial.transform import Rotation

from brainshape._core.grid import affine_matrix
from brainshape._kernels.sampling import affine_positions, sample_affine
from brainshape._methods.head.network import KINDS, inputs
from brainshape._methods.validation.phantoms import phantom

HELD_OUT = slice(1, None, 6)
"""The 20 rows of IXI's table that the network never sees."""

_QUARTER_TURNS = [np.rint(one) for one in Rotation.create_group("O").as_matrix() if one.trace() < 2]


class Sample(NamedTuple):
    """The network's `inputs`; the `shares` of the cranium and then of each tissue; and one of the KINDS."""

    inputs: np.ndarray
    shares: np.ndarray
    kind: int


def training_heads(ixi: Path) -> list[Source]:
    with open(ixi / "cohort.csv", newline="") as file:
        ids = [row["id"] for row in csv.DictReader(file)]
    del ids[HELD_OUT]
    return [read_source(ixi / f"{name}_T1.nii.gz", ixi / f"{name}_DLMUSE.nii.gz") for name in ids]


def human(random: Generator, heads: list[Source], shape: Shape, turned: bool = False) -> Sample:
    """A part of a head, or of a stripped brain. A `turned` one lies on its side, its back or its top."""
    turn = _QUARTER_TURNS[random.integers(len(_QUARTER_TURNS))] if turned else np.eye(3)
    anatomy = new_anatomy(random, heads[random.integers(len(heads))], shape, turn)
    voxels, seen = scanned(random, painted(random, anatomy)), field_of_view(random, anatomy)
    if random.random() < 0.17:
        seen &= kept_by_stripping(random, anatomy)
    shares = np.concatenate([anatomy.cranium[None], anatomy.shares]) * seen
    return Sample(
        inputs(voxels * seen), shares.astype(np.float32, copy=False), KINDS.index("turned" if turned else "upright")
    )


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
    return Sample(inputs(voxels), np.array([body, body]), KINDS.index("other"))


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
