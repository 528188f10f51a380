"""Real T1 scans painted in other contrasts. Each voxel keeps the mixture of tissues that its T1 intensity shows."""

import heads
import numpy as np
from scipy import ndimage

from brainshape import Image

# Fluid, grey matter, white matter, iron-rich nuclei, and the gain of all outside the skull.
LEVELS = {
    "T2": (2.6, 1.35, 1.0, 0.75, 1.2),
    "FLAIR": (0.2, 1.25, 1.0, 0.85, 0.9),
    "PD": (1.25, 1.22, 1.0, 0.95, 1.1),
}
_FLUID, _WHITE, _IRON = [1, 4, 11, 46, 49, 50, 51, 52], [44, 45, *range(81, 96)], [55, 56]


def painted(image, labels, contrast, seed=0, noise=0.04):
    """With levels that vary by the seed, a bias field and Rician noise. `labels` are MICCAI's or DLMUSE's."""
    random, voxels, values = np.random.default_rng(seed), image.voxels.astype(np.float32), labels.voxels
    *levels, iron, outside = np.array(LEVELS[contrast]) * random.uniform(0.97, 1.03, 5)
    in_white, stripped = np.isin(values, _WHITE), np.mean(voxels[values == 0] == 0) > 0.9
    weight = ndimage.gaussian_filter(in_white.astype(np.float32), 15 / image.grid.spacing_mm[::-1]) + 1e-6
    gain = ndimage.gaussian_filter(voxels * in_white, 15 / image.grid.spacing_mm[::-1]) / weight
    even = voxels / np.where(weight > 1e-3, gain, np.median(voxels[in_white]))
    fluid, grey = np.percentile(even[np.isin(values, _FLUID)], 25), np.median(even[values >= 100])
    brain = np.interp(even, (fluid, grey, 1), levels)
    brain *= 1 + (iron - 1) * ndimage.gaussian_filter(np.isin(values, _IRON).astype(np.float32), 1)
    inside = voxels > 0 if stripped else ndimage.binary_fill_holes(values != 0)
    share = inside if stripped else ndimage.gaussian_filter(inside.astype(np.float32), 0.5)
    clean = share * brain + (1 - share) * outside * even
    clean = heads.biased(Image(clean, image.grid), 0.3, seed).voxels
    added = noise * random.standard_normal((2, *clean.shape), np.float32) * (inside if stripped else 1)
    return Image((400 * np.hypot(clean + added[0], added[1])).astype(np.float32), image.grid)


def with_agent(head, labels, seed=0):
    """A T1 head after gadolinium: vessels in the sulci, the dura and the choroid plexus are bright."""
    random, voxels, values = np.random.default_rng(seed), head.voxels.astype(np.float32), labels.voxels
    white = np.median(voxels[np.isin(values, _WHITE)])
    a, b = (ndimage.gaussian_filter(random.standard_normal(values.shape), 4 / head.grid.spacing_mm[::-1]) for _ in "ab")
    vessels = (np.hypot(a / a.std(), b / b.std()) < 0.6) & (voxels < 0.5 * white) & (values != 0)
    inside = ndimage.binary_fill_holes(values != 0)
    dura = ndimage.binary_dilation(inside) & ~inside
    return Image(voxels + white * ndimage.gaussian_filter(1.8 * vessels + 0.8 * dura, 0.5).astype("f4"), head.grid)


def as_mp2rage(head, labels, seed=0):
    """The uniform image of two inversions, which is noise of full range wherever there is no signal."""
    random, values = np.random.default_rng(seed), labels.voxels
    even = head.voxels / np.median(head.voxels[np.isin(values, _WHITE)])
    density = np.where(ndimage.binary_fill_holes(values != 0), 1, np.clip(4 * even - 0.6, 0, 1))
    angle = np.arcsin(np.clip(1.7 * even - 1.15, -0.95, 0.95)) / 2
    first, second = (
        density * turn(angle) + 0.02 * (random.standard_normal(even.shape) + 1j * random.standard_normal(even.shape))
        for turn in (np.sin, np.cos)
    )
    uniform = (first.conj() * second).real / (np.abs(first) ** 2 + np.abs(second) ** 2)
    return Image(np.rint(4095 * (uniform + 0.5)).astype(np.int16), head.grid)


def with_lesions(image, labels, level, count=12, seed=0):
    """Balls of 3 to 7 mm radius within the white matter, at `level` times its intensity. Returns them too."""
    random, white = np.random.default_rng(seed), np.isin(labels.voxels, _WHITE)
    spacing = image.grid.spacing_mm[::-1]
    depth_mm, lesions = ndimage.distance_transform_edt(white, spacing), np.zeros(white.shape, bool)
    for radius_mm in random.uniform(3, 7, count):
        centres = np.argwhere(depth_mm > radius_mm)
        offsets = (
            axis - at for axis, at in zip(np.ogrid[tuple(map(slice, white.shape))], random.choice(centres), strict=True)
        )
        lesions |= sum((offset * step) ** 2 for offset, step in zip(offsets, spacing, strict=True)) < radius_mm**2
    gain = 1 + (level - 1) * ndimage.gaussian_filter(lesions.astype(np.float32), 0.7 / spacing)
    return Image((image.voxels * gain).astype(np.float32), image.grid), lesions


def as_ct(head, labels, seed=0):
    """In Hounsfield units. The bone is what is dark in the T1 just outside DLMUSE's intracranial mask."""
    values, spacing = labels.voxels, head.grid.spacing_mm[::-1]
    even, inside = head.voxels / np.median(head.voxels[np.isin(values, _WHITE)]), ndimage.binary_fill_holes(values != 0)
    body = ndimage.binary_fill_holes(ndimage.binary_closing((even > 0.2) | inside, iterations=3))
    units = np.where(inside, np.interp(even, (0.25, 0.65, 1), (8, 38, 28)), np.where(body, 40, -1000))
    units[~inside & (ndimage.distance_transform_edt(~inside, spacing) < 6)] = 1200
    noise = 3 * np.random.default_rng(seed).standard_normal(values.shape)
    return Image((ndimage.gaussian_filter(units, 0.4) + noise).astype(np.int16), head.grid)
