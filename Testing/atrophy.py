"""A scan in which one structure has lost a known share of its volume."""

import numpy as np
from scipy import fft, ndimage, optimize

from brainshape import Image


def shrunken(image, structure, loss=0.03, blur_mm=3.0):
    """Under a smooth warp whose divergence is the blurred mask `structure`. The tissue around it makes way."""
    spacing = image.grid.spacing_mm[::-1]
    source = ndimage.gaussian_filter(structure.astype(np.float32), blur_mm / spacing)
    waves = np.meshgrid(
        *(2 * np.pi * fft.fftfreq(n, mm) for n, mm in zip(source.shape, spacing, strict=True)),
        indexing="ij",
        sparse=True,
    )
    squares = sum(wave**2 for wave in waves)
    potential = fft.ifftn(-fft.fftn(source) / np.where(squares > 0, squares, np.inf)).real
    shifts = np.array(np.gradient(potential, *spacing)) / spacing.reshape(3, 1, 1, 1)
    slopes = np.array([[slope[structure] for slope in np.gradient(part)] for part in shifts]).transpose(2, 0, 1)
    gain = optimize.brentq(lambda g: np.mean(1 / np.linalg.det(np.eye(3) + g * slopes)) - 1 + loss, -0.9, 2)
    places = np.indices(source.shape, np.float32) + gain * shifts
    voxels = ndimage.map_coordinates(image.voxels, places, np.float32, order=3, mode="nearest")
    shown = ndimage.map_coordinates((image.voxels != 0).view(np.uint8), places, order=0, mode="nearest")
    return Image(np.maximum(voxels, 0) * shown, image.grid)
