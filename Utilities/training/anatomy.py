"""New heads from real ones: other sizes, poses and skulls, and the atrophy and lesions that the real ones lack.

Volumes are [z, y, x] with voxels of 2 mm, and positions are [axis, z, y, x] indices in the order x, y, z.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import ndimage
from scipy.spatial.transform import Rotation

import brainshape
from brainshape._core.grid import affine_matrix
from brainshape._kernels.filters import gaussian
from brainshape._kernels.sampling import affine_positions, sample, within
from brainshape._methods.head.network import SPACING_MM, TISSUES
from brainshape._methods.preparation.work_grid import upright

Shape = tuple[int, ...]

FLUID, GREY, WHITE = 1.0, 2.0, 3.0
"""The tones of the pure tissues. A tone is a T1 intensity on a scale that is the same in every head."""

_LATERAL_VENTRICLES = [49, 50, 51, 52]
_DLMUSE_LABELS = {
    "ventricles": [4, 11, *_LATERAL_VENTRICLES],
    "cortex": [31, 32, 47, 48, *range(100, 208)],
    "white": [69, *range(81, 96)],
    "deep": [23, 30, 36, 37, 55, 56, 57, 58, 59, 60, 61, 62, 75, 76],
    "hindbrain": [35, 38, 39, 40, 41, 71, 72, 73],
}
VENTRICLES, CORTEX, WHITE_MATTER, DEEP, HINDBRAIN, LESION, DAMAGE = range(len(TISSUES))


@dataclass
class Source:
    """A real head. Distances are in voxels, and negative inside; `shares` are 8-bit, one volume a sound tissue."""

    tones: np.ndarray
    shares: np.ndarray
    from_cranium: np.ndarray
    from_ventricles: np.ndarray
    centre: np.ndarray


@dataclass
class Anatomy:
    """A part of a new head, which is yet to be painted.

    Attributes:
        inner, outer: The tones inside and outside the skull.
        shares: Of each of the TISSUES.
        out_mm: How far outside the cranium each voxel lies.
        cavity: The share of each voxel that is damage full of fluid.
        seen: Where the real head had voxels.
    """

    inner: np.ndarray
    outer: np.ndarray
    shares: np.ndarray
    out_mm: np.ndarray
    cavity: np.ndarray
    seen: np.ndarray

    @property
    def cranium(self) -> np.ndarray:
        return step(-self.out_mm / SPACING_MM)


def step(voxels: np.ndarray) -> np.ndarray:
    """The share of a voxel that lies beyond a surface, from how far beyond it the voxel's middle is."""
    return np.clip(voxels + np.float32(0.5), 0, 1)


def ramp(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return np.clip((values - np.float32(low)) / np.float32(high - low), 0, 1)


def smooth_noise(random: Generator, shape: Shape, size_mm: float) -> np.ndarray:
    """Noise of deviation about 1, whose blobs are about this large."""
    scale = SPACING_MM / size_mm
    noise = random.standard_normal([int(n * scale) + 4 for n in shape], np.float32)
    for n in shape:  # each product stretches the first axis, and makes it the last
        apart = (scale * np.arange(n) + random.uniform(1, 2))[:, None] - np.arange(len(noise))
        weights = np.exp(-np.minimum(apart**2, 12))
        noise = np.tensordot(noise, (weights / np.linalg.norm(weights, axis=1)[:, None]).astype(np.float32), (0, 1))
    return noise


def read_source(image_path: Path, labels_path: Path) -> Source:
    """Read a T1 head and DLMUSE's labels of it, and take out its bias field."""
    image = brainshape.read_image(image_path)
    voxels, labels = (
        np.ascontiguousarray(upright(one, image.grid)[0])
        for one in (image.voxels.astype(np.float32), brainshape.read_labels(labels_path).voxels)
    )
    masks = np.array([np.isin(labels, values) for values in _DLMUSE_LABELS.values()])
    white = ndimage.binary_erosion(masks[WHITE_MATTER] | np.isin(labels, [40, 41]))
    level = np.median(voxels[white])
    voxels = voxels * (gaussian(white, 9) + 2e-3) / (gaussian(voxels * white, 9) + 2e-3 * level)
    fluid, grey = np.percentile(voxels[masks[VENTRICLES]], 15), np.median(voxels[masks[CORTEX]])
    tones = np.interp(voxels, [0, fluid, grey, 1, 4 - 3 * grey], [0, FLUID, GREY, WHITE, 6])
    cranium = ndimage.binary_fill_holes(labels > 0)
    from_cranium = ndimage.distance_transform_edt(~cranium) - ndimage.distance_transform_edt(cranium)
    return Source(
        tones.astype(np.float32),
        np.rint(255 * gaussian(masks, 0.3)).astype(np.uint8),
        gaussian(from_cranium - 0.5 * np.sign(from_cranium), 0.7),
        gaussian(ndimage.distance_transform_edt(~np.isin(labels, _LATERAL_VENTRICLES)), 0.8) - np.float32(0.5),
        np.array(ndimage.center_of_mass(cranium)[::-1]),
    )


def new_anatomy(random: Generator, source: Source, shape: Shape, turn: np.ndarray, plain: bool, ill: bool) -> Anatomy:
    """Draw a part of a head that is like `source`. The matrix `turn` is applied on top of an ordinary pose.

    A `plain` one keeps its skull and the fluid under it. Both are dark in a T1, so the network tells them apart partly
    by what is usual, and it must see enough real ones to learn that. An `ill` one has more lesions.
    """
    positions, size = _placed(random, source, shape, turn)
    depth = sample(source.from_cranium, positions)
    outside = positions if plain or random.random() < 0.4 else _with_other_skull(random, source, positions, depth)
    inside, widened = _with_wide_ventricles(random, source, positions, depth)
    if not plain and random.random() < 0.35:  # the brain shrinks away from the skull
        shrinkage = np.maximum(random.uniform(0, 0.04) * (1 + 0.5 * smooth_noise(random, shape, 45)), 0)
        lowest = (source.centre + np.array([0, 0, -15])).astype(np.float32)[:, None, None, None]
        inside = inside + (inside - lowest) * shrinkage
    shares = np.zeros((len(TISSUES), *shape), np.float32)
    shares[:LESION] = [sample(one, inside) / 255 for one in source.shares]
    gap = np.maximum(step(-depth) - step(-sample(source.from_cranium, inside)), 0)
    inner = sample(source.tones, inside)
    inner += gap * (FLUID - inner)
    anatomy = Anatomy(
        inner,
        sample(source.tones, outside),
        shares,
        depth * np.float32(SPACING_MM * size),
        np.zeros(shape, np.float32),
        within(outside, source.tones.shape),
    )
    if widened.any():
        _replace(anatomy, widened, VENTRICLES, FLUID)
    if random.random() < 0.3:
        _widen_sulci(random, anatomy)
    if random.random() < 0.35:
        _add_white_matter_lesions(random, anatomy)
    if ill and random.random() < 0.4:
        _add_caps(random, anatomy)
    if random.random() < 0.3:
        _add_damage(random, anatomy)
    anatomy.shares *= np.minimum(anatomy.cranium / (anatomy.shares.sum(axis=0) + 1e-6), 1)
    return anatomy


def _placed(random: Generator, source: Source, shape: Shape, turn: np.ndarray) -> tuple[np.ndarray, float]:
    """Choose where in the source each voxel lies, and return that with the head's size against the source's."""
    room = np.maximum((np.array([92, 112, 108]) - shape[::-1]) / 2, 4)
    offset = room * random.uniform(-1, 1, 3) + [0, 0, -6]
    middle = (np.array(shape[::-1]) - 1) / 2
    turn = turn @ np.diag([random.choice([-1, 1]), 1, 1])
    if random.random() < 0.12:  # on the source's own voxels, which interpolation would blur
        return affine_positions(affine_matrix(turn, np.rint(source.centre + turn @ (offset - middle))), shape), 1.0
    size = random.uniform(0.68, 0.95) if random.random() < 0.2 else random.uniform(0.92, 1.12)
    pose = Rotation.from_euler("xyz", random.normal([0, 0, 0], [13, 6, 6]), degrees=True).as_matrix()
    linear = np.diag(np.exp(random.normal(0, 0.05, 3)) / size) @ pose @ turn
    positions = affine_positions(affine_matrix(linear, source.centre + linear @ (size * offset - middle)), shape)
    strength = random.uniform(0, 1.1)
    return positions + strength * np.array([smooth_noise(random, shape, 36) for _ in range(3)]), size


def _direction(distance: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The direction in which a distance grows at each position. It is shorter than 1 where that is unclear."""
    shifts, some = 2.5 * np.eye(3, dtype=np.float32)[:, :, None, None, None], positions[:, ::2, ::2, ::2]
    slopes = np.array([sample(distance, some + one) - sample(distance, some - one) for one in shifts]) / 5
    return slopes.repeat(2, axis=3).repeat(2, axis=2).repeat(2, axis=1)


def _with_other_skull(random: Generator, source: Source, positions: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """The positions that make the skull thinner or thicker."""
    thinner = np.exp(random.uniform(-0.7, 1.1) + 0.2 * smooth_noise(random, depth.shape, 50))
    shift = (thinner - 1) * np.clip(depth, 0, random.uniform(1, 4)) * ramp(depth, 25, 8)
    return positions + shift * _direction(source.from_cranium, positions)


def _with_wide_ventricles(
    random: Generator, source: Source, positions: np.ndarray, depth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The positions that push the brain away from wider ventricles, and the share of each voxel that those gain."""
    if random.random() < 0.7:
        return positions, np.zeros_like(depth)
    radius = random.uniform(0.3, 4.5) * np.maximum(1 + 0.3 * smooth_noise(random, depth.shape, 40), 0)
    radius *= ramp(-depth, 1, 16)
    distance = sample(source.from_ventricles, positions)
    push = np.minimum(radius * np.exp(-np.maximum(distance - radius, 0) / 9), np.maximum(distance, 0))
    return positions - push * _direction(source.from_ventricles, positions), step(radius - distance - 0.3)


def _replace(anatomy: Anatomy, share: np.ndarray, tissue: int | None, tone: float | np.ndarray) -> None:
    """Give a share of each voxel to one tissue, or else to the fluid around the brain."""
    anatomy.shares *= 1 - share
    if tissue is not None:
        anatomy.shares[tissue] += share
    anatomy.inner += share * (tone - anatomy.inner)


def _widen_sulci(random: Generator, anatomy: Anatomy) -> None:
    fluid = np.maximum(anatomy.cranium - anatomy.shares.sum(axis=0), 0)
    strength = random.uniform(1, 3.5) * ramp(smooth_noise(random, fluid.shape, 50), -1.5, 1)
    lost = np.clip(strength * gaussian(fluid, 0.8) - 0.15, 0, 1)
    _replace(anatomy, lost * (anatomy.shares[CORTEX] + 0.5 * anatomy.shares[HINDBRAIN]), None, FLUID)


def _add_white_matter_lesions(random: Generator, anatomy: Anatomy) -> None:
    """Spots and patches, most of them beside the ventricles."""
    white, shape = anatomy.shares[WHITE_MATTER], anatomy.inner.shape
    near = np.minimum(gaussian(anatomy.shares[VENTRICLES], 3) * 8, 1)
    field = smooth_noise(random, shape, random.uniform(5, 14)) + random.uniform(0.5, 3) * near
    lesions = step(2 * (field - random.uniform(1.3, 3))) * white * ramp(gaussian(white, 1), 0.45, 0.7)
    _replace(anatomy, lesions, LESION, WHITE)


def _add_caps(random: Generator, anatomy: Anatomy) -> None:
    """Lesions that have run together along the ventricles' walls, as in old age."""
    white, ventricles, shape = anatomy.shares[WHITE_MATTER], anatomy.shares[VENTRICLES], anatomy.inner.shape
    field = np.log(gaussian(ventricles, 3) + 1e-4) + random.uniform(0.4, 1.6) * smooth_noise(random, shape, 14)
    deep = ramp(gaussian(white + ventricles + anatomy.shares[DEEP], 1), 0.5, 0.75)
    _replace(anatomy, step(random.uniform(0.7, 3) * (field + random.uniform(2, 6))) * white * deep, LESION, WHITE)


def _add_damage(random: Generator, anatomy: Anatomy) -> None:
    """A tumour, or the cavity that a stroke or an operation leaves, often with ill white matter around it."""
    brain, shape = anatomy.shares.sum(axis=0), anatomy.inner.shape
    places = np.argwhere(anatomy.shares[CORTEX:, ::3, ::3, ::3].sum(axis=0) > 0.5)
    if not len(places):
        return
    radii = random.uniform(4, 19) * np.exp(random.normal(0, 0.25, 3))
    offsets = affine_positions(affine_matrix(1 / radii, -3 * random.choice(places)[::-1] / radii), shape)
    lobes = random.uniform(0.03, 0.25) * smooth_noise(random, shape, random.uniform(9, 25))
    out = np.sqrt(np.square(offsets).sum(axis=0)) + lobes
    if random.random() < 0.5:
        around = step((random.uniform(1.1, 1.8) - out) * np.float32(0.4 * radii.mean()))
        _replace(anatomy, around * anatomy.shares[WHITE_MATTER], LESION, WHITE)
    solid = np.maximum(brain, ramp(gaussian(brain, 1.5), 0.35, 0.6)) - anatomy.shares[VENTRICLES]
    damage = step((1 - out) * np.float32(radii.mean() * random.uniform(0.3, 1))) * np.maximum(solid, 0)
    _replace(anatomy, damage, DAMAGE, WHITE)
    # A tumour may have a core of fluid, and a cavity may have a rim and islands of scar.
    out += random.uniform(0, 0.7) ** 2 * smooth_noise(random, shape, random.uniform(4, 10))
    anatomy.cavity = damage * ramp(out, *(random.choice([0.1, 0.7, 1.0, 1.3]) + np.array([0.1, -0.1])))
