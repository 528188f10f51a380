"""A head's anatomy as some scanner would show it. White matter has an intensity of about 1."""

from __future__ import annotations

import numpy as np
from anatomy import DAMAGE, DEEP, FLUID, GREY, LESION, VENTRICLES, WHITE, Anatomy, ramp, smooth_noise, step
from numpy.random import Generator
from scipy import fft

from brainshape._core.grid import affine_matrix
from brainshape._kernels.filters import gaussian
from brainshape._kernels.sampling import affine_positions
from brainshape._methods.head.network import SPACING_MM

# How often each contrast is drawn, and the ranges of its fluid, its grey matter and its lesions.
_CONTRASTS = {
    "T1": (0.34, (0.03, 0.35), (0.5, 0.78), (0.4, 0.85)),
    "spin-echo T1": (0.15, (0.25, 0.65), (0.75, 0.93), (0.55, 0.9)),
    "T2": (0.16, (1.8, 4.2), (1.15, 1.65), (1.5, 2.6)),
    "FLAIR": (0.2, (0.05, 0.55), (1.05, 1.5), (1.5, 2.4)),
    "PD": (0.1, (0.85, 1.5), (1.08, 1.35), (1.2, 1.6)),
    "any": (0.05, (0.05, 3.0), (0.4, 1.8), (0.3, 2.5)),
}
_WHITE_NOISE = np.random.default_rng(0).standard_normal(3 * 10**6, np.float32)  # a part of it is faster than new noise


def painted(random: Generator, anatomy: Anatomy, plain: bool) -> np.ndarray:
    """Paint a head in a contrast of its own, with none of a scanner's faults. A `plain` T1 keeps its real scalp."""
    name = random.choice(list(_CONTRASTS), p=[one[0] for one in _CONTRASTS.values()])
    fluid, grey, lesion = (random.uniform(*limits) for limits in _CONTRASTS[name][1:])
    t1, bright_fluid = name.endswith("T1"), fluid > 0.8
    inner = _brain(random, anatomy, fluid, grey, lesion, t1)
    if plain and name == "T1":
        return inner
    # Where the fluid is dark, one curve serves both sides of the skull's edge, which so stays as real as it was.
    bone = random.uniform(0.02, 0.3) if bright_fluid or name == "spin-echo T1" else fluid
    muscle = grey if t1 and random.random() < 0.6 else random.uniform(0.3, 1.15)
    fat = np.exp(random.uniform(-0.4, 0.5)) if t1 else random.uniform(0.4, 1.6)
    outer = _curve(anatomy.outer, [0, bone, muscle, fat, fat * random.uniform(1, 2.5)])
    outer = _with_scalp(random, anatomy, outer, fluid if bright_fluid else None)
    edge = step((random.uniform(-1.0, 0.1) * bright_fluid - anatomy.out_mm) / SPACING_MM)
    voxels = outer + edge * (inner - outer)
    if random.random() < (0.3 if t1 else 0.2):
        voxels += _dura_and_vessels(random, anatomy, enhanced=t1 and random.random() < 0.6)
    return voxels


def _curve(tones: np.ndarray, levels: list[float]) -> np.ndarray:
    """Map tones to intensities, by those of no signal, fluid, grey matter, white matter and the brightest fat."""
    table = np.interp(np.arange(256) / 40, [0, FLUID, GREY, WHITE, 6], levels).astype(np.float32)
    return table[(40 * tones + 0.5).astype(np.uint8)]


def _brain(random: Generator, anatomy: Anatomy, fluid: float, grey: float, lesion: float, t1: bool) -> np.ndarray:
    """Paint all that is inside the skull."""
    shares, shape = anatomy.shares, anatomy.inner.shape
    darkest = fluid * random.uniform(0.6, 1) if fluid > 0.8 else fluid * random.uniform(0, 0.5)
    voxels = _curve(anatomy.inner, [darkest, fluid, grey, 1, 4 - 3 * grey if t1 else random.uniform(0.6, 1)])
    if not t1:
        # What is neither brain nor fluid is a membrane or a vein, and does not look like cortex in every contrast.
        between = np.maximum(1 - shares.sum(axis=0), 0)
        membranes = between * ramp(anatomy.inner, 1.3, 1.9) * ramp(gaussian(between, 0.8), 0.4, 0.7)
        voxels += membranes * (random.uniform(0.1, 1.1) - voxels)
        voxels += shares[VENTRICLES] * random.uniform(0, 0.9) * (fluid - voxels)
        voxels *= 1 - random.uniform(0, 0.35) * shares[DEEP] * ramp(smooth_noise(random, shape, 16), -1, 1)  # iron
    if shares[LESION:].any():
        mottled = lesion * np.exp(random.uniform(0, 0.2) * smooth_noise(random, shape, 8))
        voxels += shares[LESION] * (mottled - voxels)
        mottled *= random.uniform(0.7, 1.15)
        if t1 and random.random() < 0.3:  # a tumour takes up a contrast agent
            mottled *= 1 + random.uniform(0.5, 2) * ramp(gaussian(anatomy.cavity, 2), random.uniform(-0.1, 0), 0.1)
        voxels += shares[DAMAGE] * (mottled - voxels)
        filling = fluid * random.uniform(0.85, 1.3) if random.random() < 0.9 else 0  # metal leaves a void
        voxels += anatomy.cavity * (filling - voxels)
    return voxels


def _with_scalp(random: Generator, anatomy: Anatomy, outer: np.ndarray, fluid: float | None) -> np.ndarray:
    """Add what differs between heads and scanners outside the skull. `fluid` is its intensity, if that is bright."""
    out_mm, shape = anatomy.out_mm, outer.shape
    if random.random() < 0.6:  # fat is suppressed, or not
        gain = np.exp(random.uniform(-1.2, 1.5) + 0.25 * smooth_noise(random, shape, 40))
        share = ramp(out_mm, 1, random.uniform(3, 9))
        if random.random() < 0.6:
            share *= ramp(anatomy.outer, random.uniform(1.2, 2), random.uniform(2.2, 3))
        outer = outer * (1 + share * (gain - 1))
    if random.random() < 0.5:  # marrow
        middle_mm = random.uniform(2, 5) + 0.5 * smooth_noise(random, shape, 25)
        layer = step((random.uniform(0.4, 0.65) * middle_mm - np.abs(out_mm - middle_mm)) / SPACING_MM)
        patches = ramp(smooth_noise(random, shape, random.uniform(12, 40)) + random.uniform(-0.5, 1.5), -0.5, 1)
        outer = np.maximum(outer, np.exp(random.uniform(-0.9, 0.8)) * layer * patches)
    if random.random() < 0.7:  # the eyes, the sinuses and the spinal canal are dark in a T1, and may hold anything
        body = ramp(gaussian(anatomy.outer > 1.3, 2.5), 0.15, 0.35) * ramp(out_mm, 3, 8)
        blobs = ramp(smooth_noise(random, shape, 18), 0, 0.6) * ramp(anatomy.outer, 0.5, 0.9)
        outer = outer + body * blobs * ramp(anatomy.outer, 1.9, 1.3) * (fluid or random.uniform(0, 0.8))
    return outer


def _dura_and_vessels(random: Generator, anatomy: Anatomy, enhanced: bool) -> np.ndarray:
    """The brightness of a thick dura, and of the veins and plexuses if they are `enhanced` by a contrast agent."""
    shape = anatomy.inner.shape
    layer = np.maximum(1 - np.abs(anatomy.out_mm - random.uniform(-0.7, 0.7)) / random.uniform(1.5, 2.2), 0)
    added = random.uniform(0.15, 0.9 if enhanced else 0.5) * layer * ramp(smooth_noise(random, shape, 25), -1.2, 0.8)
    if enhanced:
        between = np.maximum(anatomy.cranium - anatomy.shares[1:].sum(axis=0), 0)
        lines = ramp(np.hypot(smooth_noise(random, shape, 10), smooth_noise(random, shape, 10)), 0.7, 0.3)
        added += random.uniform(0.5, 2) * between * np.maximum(lines, ramp(anatomy.inner, 1.5, 2) * between)
    return added


def kept_by_stripping(random: Generator, anatomy: Anatomy) -> np.ndarray:
    """What a tight or a loose brain extraction would keep."""
    wobble = random.uniform(0, 1) * smooth_noise(random, anatomy.inner.shape, 30)
    if random.random() < 0.35:
        return anatomy.out_mm < random.uniform(-2, 4) + 2 * wobble
    brain = anatomy.shares.sum(axis=0)
    return (brain > 0.5) | (gaussian(brain, random.uniform(0.5, 2)) > random.uniform(0.25, 0.6) + 0.06 * wobble)


def stripped_too_deeply(random: Generator, anatomy: Anatomy) -> np.ndarray:
    """What a failed brain extraction would take away: the cortex all round or in patches, or a cavity."""
    shape = anatomy.inner.shape
    if anatomy.cavity.any() and random.random() < 0.5:
        return anatomy.cavity > 0.5
    if random.random() < 0.5:
        return -anatomy.out_mm < random.uniform(3, 11) + random.uniform(0, 2) * smooth_noise(random, shape, 30)
    return -anatomy.out_mm < random.uniform(8, 25) * (smooth_noise(random, shape, 50) - 0.3)


def field_of_view(random: Generator, anatomy: Anatomy) -> np.ndarray:
    """What is left when the scanner's field of view ends early, and when the face is cut away."""
    seen, shape = anatomy.seen.copy(), anatomy.seen.shape
    inside = np.argwhere(anatomy.out_mm[::2, ::2, ::2] < 0) * 2
    if not len(inside):
        return seen
    for chance, downward in ((0.3, (-1, 0, 0)), (0.12, (1, 0, 0)), (0.2, (-1, -1, 0)), (0.1, random.normal(size=3))):
        if random.random() < chance:
            normal = np.array(downward) + random.normal(0, 0.15, 3) * random.integers(2)
            normal /= np.linalg.norm(normal)
            limit = (inside @ normal).max() + random.uniform(-18, 8)
            seen &= affine_positions(affine_matrix(np.tile(normal[::-1], (3, 1))), shape)[0] < limit
    return seen


def with_motion(random: Generator, voxels: np.ndarray) -> np.ndarray:
    """Let the head jump about while the lines of the spectrum are read. Those at its middle set where it lies."""
    frequencies = np.meshgrid(*(fft.fftfreq(n).astype(np.float32) for n in voxels.shape), indexing="ij", sparse=True)
    lines = frequencies[random.integers(3)]
    jumps = np.sort(random.uniform(-0.5, 0.5, int(2 * 50 ** random.random())))
    shifts = random.normal(0, random.uniform(0.3, 3), (3, len(jumps) + 1))
    shifts *= random.random(len(jumps) + 1) < random.uniform(0.3, 1)
    shifts = shifts[:, np.searchsorted(jumps, lines)] * (np.abs(lines) > random.uniform(0.02, 0.12))
    phase = sum(shift.astype(np.float32) * along for shift, along in zip(shifts, frequencies, strict=True))
    return np.abs(fft.ifftn(fft.fftn(voxels.astype(np.float32)) * np.exp(np.complex64(2j * np.pi) * phase)))


def scanned(random: Generator, voxels: np.ndarray) -> np.ndarray:
    """Add a scanner's faults: a bias field, a ghost, blur or thick slices, and noise."""
    shape = voxels.shape
    voxels = voxels * np.exp(random.uniform(0, 0.3) * smooth_noise(random, shape, random.uniform(45, 120)))
    if random.random() < 0.1:
        voxels += random.uniform(0, 0.12) * np.roll(voxels, random.integers(2, 30), random.integers(3))
    if random.random() < 0.6:  # a negative amount sharpens
        voxels += random.uniform(-1.5, 1.2) * (gaussian(voxels, 0.55) - voxels)
    deviation = np.float32(random.uniform(0, 0.09) * random.random())
    real, imaginary = (deviation * _WHITE_NOISE[at : at + voxels.size].reshape(shape) for at in random.choice(10**6, 2))
    voxels = np.sqrt(np.square(np.maximum(voxels, 0) + real) + np.square(imaginary))
    if random.random() < 0.33:
        voxels = _in_thick_slices(random, voxels, axis=random.choice([0, 0, 1, 2]))
    if random.random() < 0.25:  # the stored zero need not be the true one
        voxels = np.maximum(voxels + random.uniform(-0.2, 0.15), 0)
    if random.random() < 0.15:
        voxels = np.minimum(voxels, max(np.percentile(voxels[::3, ::3, ::3], random.uniform(95, 99.5)), 1.2))
    return voxels.astype(np.float32)


def _in_thick_slices(random: Generator, voxels: np.ndarray, axis: int) -> np.ndarray:
    """Average slices of 3 to 7 mm, with gaps between them, and interpolate those back onto the grid."""
    places, spacing = np.arange(voxels.shape[axis]), random.uniform(3, 7) / SPACING_MM
    middles = np.arange(-random.uniform(0, spacing), len(places) + spacing, spacing)
    apart = np.abs(middles[:, None] - places)
    slices = np.clip(random.uniform(0.7, 1) * spacing / 2 + 0.5 - apart, 1e-6, 1)
    there_and_back = np.maximum(1 - apart.T / spacing, 0) @ (slices / slices.sum(axis=1, keepdims=True))
    return np.moveaxis(np.tensordot(there_and_back.astype(np.float32), voxels, (1, axis)), 0, axis)
