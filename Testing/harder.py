"""Real scans made harder. All inside the skull keeps its place, so their labels stay true."""

import numpy as np
from scipy import ndimage

from brainshape import Grid, Image
from brainshape._core.grid import affine_matrix, subgrid
from brainshape._methods.preparation.work_grid import upright


def with_scalp(head, inside, thinner=1.3, brighter=5.0):
    """The layers around the mask `inside` are squeezed by `thinner`, and the scalp's intensity is multiplied."""
    spacing = head.grid.spacing_mm[::-1]
    out_mm = ndimage.distance_transform_edt(~inside, spacing)
    normal = np.array(np.gradient(ndimage.gaussian_filter(out_mm, 6 / spacing), *spacing))
    normal /= np.sqrt(np.square(normal).sum(axis=0)) + 1e-9
    places = np.indices(inside.shape) + normal * ((thinner - 1) * out_mm) / spacing.reshape(3, 1, 1, 1)
    gain = 1 + (brighter - 1) * np.clip((out_mm - 4) / 5, 0, 1)
    return Image(ndimage.map_coordinates(head.voxels * gain, places, np.float32, order=1), head.grid)


def noisy(head, inside, share=0.08, seed=0):
    """Rician noise, as a share of the white matter's intensity."""
    sigma = share * np.percentile(head.voxels[inside], 85)
    noise = sigma * np.random.default_rng(seed).standard_normal((2, *inside.shape), np.float32)
    return Image(np.hypot(head.voxels + noise[0], noise[1]).astype(np.float32), head.grid)


def defaced(head, inside):
    voxels = head.voxels.copy()
    view, near = (upright(v, head.grid)[0] for v in (voxels, ndimage.binary_dilation(inside, iterations=2)))
    z, y, _ = ndimage.center_of_mass(near)
    view[: int(z) - 5, : int(y) - 10] *= near[: int(z) - 5, : int(y) - 10]
    return Image(voxels, head.grid)


def with_neck(volume, length_mm=120):
    """Its lowest part is repeated downwards. Labels get background there."""
    voxels, grid = upright(volume.voxels, volume.grid)
    count = round(length_mm / grid.spacing_mm[2])
    neck = np.pad(voxels[:15], ((count, 0), (0, 0), (0, 0)), "reflect")[:count] * isinstance(volume, Image)
    voxels = np.concatenate([neck, voxels])
    return type(volume)(voxels, Grid(voxels.shape[::-1], grid.index_to_lps @ affine_matrix(1.0, [0, 0, -count])))


def shrunk(volume, scale=0.82):
    """To the size of a small child's."""
    return type(volume)(volume.voxels, Grid(volume.grid.size, affine_matrix(scale) @ volume.grid.index_to_lps))


def averaged(image, *steps):
    """Voxels that are this many times as large along L, P and S."""
    voxels, grid = upright(image.voxels.astype(np.float32), image.grid)
    voxels = ndimage.uniform_filter(voxels, steps[::-1])[tuple(slice(n // 2, None, n) for n in steps[::-1])]
    return Image(voxels, subgrid(grid, (np.array(steps) - 1) / 2, voxels.shape[::-1], steps))


def with_thin_skull(head, inside, skull_mm=2.0):
    """The dark layer around the mask `inside` is squeezed to this thickness, and the scalp moves in to meet it."""
    spacing = head.grid.spacing_mm[::-1]
    out_mm = ndimage.distance_transform_edt(~inside, spacing) - spacing.min() / 2
    normal = np.array(np.gradient(ndimage.gaussian_filter(out_mm, 6 / spacing), *spacing))
    normal /= np.sqrt(np.square(normal).sum(axis=0)) + 1e-9
    above = upright(np.arange(inside.size).reshape(inside.shape), head.grid)[0]
    vault = above[int(ndimage.center_of_mass(inside.ravel()[above])[0]) :].ravel()
    layers = np.arange(1, 16, 2)
    levels = [np.median(head.voxels.ravel()[vault[np.abs(out_mm.ravel()[vault] - mm) < 1]]) for mm in layers]
    own_mm = layers[np.argmax(levels > (np.min(levels[:3]) + np.max(levels)) / 2)] - 1
    shift_mm = np.interp(out_mm, [0, skull_mm], [0, max(own_mm - skull_mm, 0)])
    places = np.indices(inside.shape) + normal * shift_mm / spacing.reshape(3, 1, 1, 1)
    return Image(ndimage.map_coordinates(head.voxels, places, np.float32, order=1), head.grid)


def with_ventricles(head, labels, millilitres=150):
    """The lateral ventricles grow to this volume, and push the brain towards the skull. Returns the labels too."""
    lateral, spacing = np.isin(labels.voxels, [49, 50, 51, 52]), head.grid.spacing_mm[::-1]
    away_mm, nearest = ndimage.distance_transform_edt(~lateral, spacing, return_indices=True)
    room = np.clip(ndimage.distance_transform_edt(ndimage.binary_fill_holes(labels.voxels != 0), spacing) / 35, 0, 1)
    reach = ndimage.gaussian_filter(away_mm, 2 / spacing) / np.maximum(room, 1e-3)
    radius_mm = room * np.sort(reach.ravel())[round(1000 * millilitres / head.grid.voxel_volume_mm3)]
    grown = (reach * room < radius_mm) | lateral
    normal = np.array(np.gradient(ndimage.gaussian_filter(away_mm, 5 / spacing), *spacing))
    push_mm = radius_mm * np.exp(-np.maximum(away_mm - radius_mm, 0) / 25)
    places = np.indices(lateral.shape) - normal * push_mm / spacing.reshape(3, 1, 1, 1)
    voxels = ndimage.map_coordinates(head.voxels, places, np.float32, order=1)
    voxels += ndimage.gaussian_filter(grown.astype("f4"), 0.4) * (np.percentile(head.voxels[lateral], 20) - voxels)
    values = np.where(grown, labels.voxels[tuple(nearest)], ndimage.map_coordinates(labels.voxels, places, order=0))
    return Image(voxels, head.grid), type(labels)(values, labels.grid)


def with_axes_turned(volume):
    """Its header calls coronal slices axial."""
    matrix = affine_matrix([[1, 0, 0], [0, 0, -1], [0, 1, 0]])
    return type(volume)(volume.voxels, Grid(volume.grid.size, matrix @ volume.grid.index_to_lps))
