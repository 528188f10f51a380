"""Generated brains with known labels and landmarks.

One anatomy is described by signed distances in millimetres, negative inside, and each seed evaluates it at moved
coordinates. Nothing is resampled and no code is shared with registration, so the truth favours no method.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..._core.grid import Grid, affine_matrix, apply_matrix
from ..._core.image import Image, Label, LabelMap
from ..._core.landmarks import Landmarks
from ..._core.pointmap import DisplacementField, PointMap

# The anatomy's origin is the anterior commissure. Paired parts are placed on the left and mirrored.
_CENTRE_LPS = np.array([0.0, 17.0, 4.0])
_FIELD_OF_VIEW_MM = np.array([168.0, 208.0, 180.0])
_CHUNK_POINTS = 1 << 15  # small enough for the temporaries to stay in cache
_CORTEX_MM = 3.0
_FOLD_WAVELENGTH_MM = 31.0
_T1_CSF, _T1_GREY, _T1_WHITE = 0.22, 0.60, 1.0

# Paired parts take their number on the left and the next one on the right.
_WHITE, _FRONTAL, _PARIETAL, _TEMPORAL, _OCCIPITAL = 1, 3, 5, 7, 9
_VENTRICLE, _THALAMUS, _CAUDATE, _PUTAMEN, _HIPPOCAMPUS, _CEREBELLUM = 11, 13, 15, 17, 19, 21
_STEM, _CSF = 23, 24
_PAIRED = {
    _WHITE: ("white matter", (238, 232, 214)),
    _FRONTAL: ("frontal cortex", (226, 96, 84)),
    _PARIETAL: ("parietal cortex", (244, 188, 66)),
    _TEMPORAL: ("temporal cortex", (88, 184, 120)),
    _OCCIPITAL: ("occipital cortex", (156, 116, 214)),
    _VENTRICLE: ("lateral ventricle", (64, 140, 244)),
    _THALAMUS: ("thalamus", (40, 176, 170)),
    _CAUDATE: ("caudate", (140, 210, 240)),
    _PUTAMEN: ("putamen", (236, 100, 180)),
    _HIPPOCAMPUS: ("hippocampus", (240, 232, 60)),
    _CEREBELLUM: ("cerebellum", (236, 144, 64)),
}
_TABLE = {
    value + right: Label(f"{side} {name}", (round(red * shade), round(green * shade), round(blue * shade)))
    for value, (name, (red, green, blue)) in _PAIRED.items()
    for right, (side, shade) in enumerate((("Left", 1.0), ("Right", 0.82)))
} | {_STEM: Label("Brain stem", (140, 160, 184)), _CSF: Label("CSF", (52, 76, 128))}

# Tubes are rows of x, y, z and radius, in LPS millimetres.
_TEMPORAL_TUBE = ((38, -3, -25, 17), (45, 24, -12, 21), (38, 56, 2, 21))
_STEM_TUBE = ((0, 19, -4, 12), (0, 25, -19, 11), (0, 33, -40, 9.5), (0, 41, -60, 6))
_VENTRICLE_TUBE = ((12, -24, 7, 3), (7, -9, 16, 4.5), (9, 14, 23, 4), (21, 37, 17, 5.5), (25, 60, 7, 2))
_TEMPORAL_HORN_TUBE = ((24, 39, 13, 4), (34, 33, -2, 1.6), (33, 12, -15, 1.4))
_CAUDATE_TUBE = ((13, -14, 4, 7), (15, -2, 15, 5), (18, 20, 22, 2.4))
_HIPPOCAMPUS_TUBE = ((25, 11, -20, 6.5), (28, 26, -11, 5), (23, 38, -1, 3.2))
_SYLVIAN_TUBE = ((0, -22, -14, 0), (0, 6, 2, 0), (0, 40, 18, 0))
_THALAMUS_LPS, _PUTAMEN_LPS, _PONS_LPS = (11, 18, 6), (26, 0, 1), (0, 25, -30)

_LANDMARKS_LPS = {
    "Genu of the corpus callosum": (0, -26, 9),
    "Splenium of the corpus callosum": (0, 37, 15),
    "Third ventricle": (0, 12, 0),
    "Pons": _PONS_LPS,
} | {
    f"{side} {name}": (sign * point[0], point[1], point[2])
    for name, point in (
        ("frontal horn", _VENTRICLE_TUBE[0]),
        ("ventricular atrium", _VENTRICLE_TUBE[3]),
        ("hippocampal head", _HIPPOCAMPUS_TUBE[0]),
        ("putamen", _PUTAMEN_LPS),
    )
    for side, sign in (("Left", 1), ("Right", -1))
}


@dataclass(frozen=True, eq=False)
class Phantom:
    """A skull-stripped T1 scan with background 0, and the truth about it."""

    image: Image
    labels: LabelMap
    landmarks: Landmarks


def phantom(seed: int, spacing_mm: float = 2.0, atrophy: float = 0.0) -> Phantom:
    """Generate one subject.

    Args:
        seed: Chooses the subject's shape, pose, gain, bias field and noise.
        spacing_mm: The voxel size; 1 to 4 is useful.
        atrophy: From 0 to 1; enlarges the ventricles and widens the sulci.
    """
    if not 0 < spacing_mm <= 10 or not 0 <= atrophy <= 1:
        raise ValueError(f"Expected a spacing up to 10 mm and an atrophy from 0 to 1, not {spacing_mm} and {atrophy}")
    size = np.ceil(_FIELD_OF_VIEW_MM / spacing_mm).astype(int)
    grid = Grid(tuple(size), affine_matrix(spacing_mm, _CENTRE_LPS - spacing_mm * (size - 1) / 2))
    random = np.random.default_rng([seed, 1])
    # The warp fades towards the border, so its mean within the brain is about 3 mm.
    warp, pose = random_warp(grid, seed, 1.8), _random_pose(random)
    gain, bias_per_mm = 800 * random.uniform(0.8, 1.25), random.normal(0, 5e-4, 3)

    points = np.moveaxis(warp.vectors_lps, -1, 0) + spacing_mm * np.indices(grid.shape, np.float32)[::-1]
    to_anatomy = (pose @ affine_matrix(1.0, grid.origin_lps)).astype(np.float32)
    points = np.einsum("ij,jn->in", to_anatomy[:3, :3], points.reshape(3, -1)) + to_anatomy[:3, 3:]
    near = np.flatnonzero(_ellipsoid(points, (0, 18, 4), (80, 100, 86)) < 0)
    intensity, labels = np.zeros(points.shape[1], np.float32), np.zeros(points.shape[1], np.uint8)
    for start in range(0, len(near), _CHUNK_POINTS):
        chunk = near[start : start + _CHUNK_POINTS]
        intensity[chunk], labels[chunk] = _anatomy(points.take(chunk, axis=1), float(spacing_mm), float(atrophy))

    brain = labels > 0
    bias = np.exp(np.einsum("i,in->n", bias_per_mm, points[:, brain]))
    noisy = intensity[brain] * bias + random.normal(0, 0.018, len(bias))
    intensity[brain] = gain * np.maximum(noisy, 0.01)
    points_lps = PointMap((warp, pose)).move_back(np.array(list(_LANDMARKS_LPS.values()), dtype=float))
    source = f"phantom {seed}"
    return Phantom(
        Image(intensity.reshape(grid.shape), grid, source=source),
        LabelMap(labels.reshape(grid.shape), grid, dict(_TABLE), source=source),
        Landmarks(tuple(_LANDMARKS_LPS), points_lps, source=source),
    )


def random_warp(grid: Grid, seed: int, mean_mm: float) -> DisplacementField:
    """Draw a smooth, fold-free field that is zero on the grid's border and has a mean length of `mean_mm`.

    The larger the warp, the smoother it has to be. Raises ValueError if even the smoothest would fold.
    """
    if min(grid.size) < 3 or not mean_mm >= 0:
        raise ValueError(f"A warp needs 3 voxels along each axis and a mean from 0 up, not {grid.size} and {mean_mm}")
    orders = np.arange(1, 9)
    squared_order = reduce(np.add.outer, [orders**2] * 3)
    noise = np.random.default_rng([seed, 0]).normal(size=(3, *squared_order.shape))
    # Steepness is judged on a fixed lattice, so that the choice costs little and does not depend on the spacing.
    probe_steps = 24
    lps_to_probe = grid.lps_to_index[:3, :3] * (probe_steps / (np.array(grid.size) - 1))[:, None]
    for cutoff in (4.0, 3.2, 2.5, 2.0, 1.5, 1.0):
        weights = noise * np.exp((3 - squared_order) / (2 * cutoff**2))
        probe = _sine_series(weights, (probe_steps + 1,) * 3)
        probe *= mean_mm / np.linalg.norm(probe, axis=0).mean()
        slopes = np.einsum("a...,ab->b...", np.gradient(probe, axis=(3, 2, 1), edge_order=2), lps_to_probe)
        # A field whose gradient has a norm below 1 everywhere is one-to-one.
        if np.sqrt(np.square(slopes).sum(axis=(0, 1))).max() < 0.85:
            vectors = _sine_series(weights, grid.shape)
            vectors *= mean_mm / float(_length(vectors).mean(dtype=float))
            return DisplacementField(np.ascontiguousarray(np.moveaxis(vectors, 0, -1)), grid)
    raise ValueError(f"A mean displacement of {mean_mm} mm would fold this grid. Ask for less, or use a larger grid.")


def _sine_series(weights: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Sum products of sines that vanish at both ends of each axis, on a grid of this shape, as [component, k, j, i].

    `weights` are [component, order, order, order].
    """
    series = weights.astype(np.float32)
    for n in shape:
        sines = np.sin(np.pi * np.outer(np.arange(1, series.shape[1] + 1), np.linspace(0, 1, n)))
        sines[:, -1] = 0
        series = np.einsum("cmab,mn->cabn", series, sines.astype(np.float32), order="C")
    return series


def _random_pose(random: np.random.Generator) -> np.ndarray:
    """Draw a 4 x 4 matrix with a few degrees of turn, a few percent of stretch and a few millimetres of shift."""
    turn = np.cross(np.eye(3), random.uniform(-0.035, 0.035, 3))
    rotation = np.linalg.solve(np.eye(3) - turn, np.eye(3) + turn)
    linear = affine_matrix(rotation * random.uniform(1.0, 1.06, 3))
    return affine_matrix(linear[:3, :3], _CENTRE_LPS - apply_matrix(linear, _CENTRE_LPS) + random.uniform(-2, 2, 3))


def _anatomy(points_lps: np.ndarray, spacing_mm: float, atrophy: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the T1 intensities, with 1 for white matter, and the labels at (3, n) points of the one anatomy.

    The structures are painted from the outside in.
    """
    half = np.stack([np.abs(points_lps[0]), points_lps[1], points_lps[2]])
    hemisphere = _smooth_union(
        9.0,
        _ellipsoid(half, (7, 21, 19), (61, 79, 55)),
        _ellipsoid(half, (11, -22, 14), (42, 43, 36)),
        _ellipsoid(half, (13, 64, 8), (40, 35, 27)),
        _tube(half, _TEMPORAL_TUBE),
    )
    hemisphere = -_smooth_union(8.0, -hemisphere, _ellipsoid(half, (0, 0, -42), (24, 70, 26)))  # the skull base
    cerebellum = _smooth_union(
        6.0, _ellipsoid(half, (21, 60, -32), (31, 27, 20)), _ellipsoid(half, (0, 58, -26), (18, 20, 19))
    )
    stem = _smooth_union(3.0, _tube(half, _STEM_TUBE), _ellipsoid(half, _PONS_LPS, (15, 13, 13)))
    outline = _smooth_union(6.0, hemisphere, cerebellum, stem) - 1.0
    intensity, labels = np.zeros(len(outline), np.float32), np.zeros(len(outline), np.uint8)
    inside = np.flatnonzero(outline < 0)
    half, right = half.take(inside, axis=1), points_lps[0, inside] < 0
    hemisphere, cerebellum, stem = hemisphere[inside], cerebellum[inside], stem[inside]
    x, y, z = half
    shade, part = np.full(len(x), _T1_CSF, np.float32), np.full(len(x), _CSF, np.uint8)

    def paint(distance_mm: np.ndarray, t1: float | np.ndarray, label: int | np.ndarray) -> None:
        shade[:] += np.clip(0.5 - distance_mm / spacing_mm, 0, 1) * (t1 - shade)  # the voxel's share inside
        np.copyto(part, label, casting="unsafe", where=distance_mm < 0)

    hindbrain = np.minimum(cerebellum, np.maximum(stem, z + 12))
    pial = _pial_distance(half, right, np.maximum(hemisphere, 2.5 - hindbrain), atrophy)
    lobe = np.select(
        [y > 70 + 0.1 * z, (z < np.minimum(0.5 * y - 2, 14)) & (y > -22), y < 6 + 0.35 * z],
        [_OCCIPITAL, _TEMPORAL, _FRONTAL],
        _PARIETAL,
    )
    paint(pial, _T1_GREY, lobe)
    paint(pial + _CORTEX_MM, _T1_WHITE, _WHITE)
    # The corpus callosum and the diencephalon join the hemispheres, and have no cortex.
    paint(_ellipsoid(half, (0, 6, 10), (24, 37, 21)), _T1_WHITE, _WHITE)

    folia = np.sin(19 * np.arctan2(z + 31, y - 44 + 0.15 * x) + 0.1 * x)
    paint(cerebellum + atrophy, 0.58 + 0.09 * folia, _CEREBELLUM)
    medulla = _ellipsoid(half, (15, 52, -33), (17, 15, 7)) - 2.0 * folia
    paint(np.maximum(medulla, cerebellum + 3), 0.93, _CEREBELLUM)
    paint(stem, 0.92, _STEM)
    paint(_ellipsoid(half, _THALAMUS_LPS, (10, 16, 10)), 0.80, _THALAMUS)
    paint(_ellipsoid(half, _PUTAMEN_LPS, (6, 16, 11), skew=0.22), 0.74, _PUTAMEN)
    paint(_tube(half, _CAUDATE_TUBE) - atrophy, 0.68, _CAUDATE)
    paint(_tube(half, _HIPPOCAMPUS_TUBE) + 0.7 * atrophy, 0.62, _HIPPOCAMPUS)
    ventricle = np.minimum(_tube(half, _VENTRICLE_TUBE) - 4 * atrophy, _tube(half, _TEMPORAL_HORN_TUBE) - 2 * atrophy)
    paint(np.maximum(ventricle, 1 - x), 0.17, _VENTRICLE)
    paint(_ellipsoid(half, (0, 12, 0), (1.8 + 2 * atrophy, 14, 9)), _T1_CSF, _CSF)
    paint(_ellipsoid(half, (0, 42, -30), (6, 4, 9)), _T1_CSF, _CSF)
    intensity[inside], labels[inside] = shade, part + (right & (part < _STEM))
    return intensity, labels


def _pial_distance(half: np.ndarray, right: np.ndarray, hemisphere: np.ndarray, atrophy: float) -> np.ndarray:
    """Return the signed distance in mm to the folded cortical surface, given that to the smooth `hemisphere`.

    `half` are (3, n) points mirrored to the left, and `right` marks those that were mirrored, which get other folds.
    """
    x, y, z = half
    midline = np.hypot(
        x, np.minimum(_ellipsoid(half * np.array([[0], [1], [1]], np.float32), (0, 6, 5), (1, 38, 27)), 0)
    )
    depth = _smooth_union(5.0, -hemisphere, midline - 0.6)
    # Sulci are the zero set of a band-limited pattern. Reading it near the surface makes them run inwards.
    outward = half - np.array([[24], [1], [12]], np.float32)
    outward[1] -= np.clip(y, -20, 55)
    radius = _length(outward) + 1e-3
    push = 0.75 * np.maximum(depth, 0) / radius
    surface = half + outward * push
    surface[0] *= np.where(right, np.float32(-1), np.float32(1))
    random = np.random.default_rng(7)
    waves = random.normal(size=(20, 3))
    waves *= 2 * np.pi / _FOLD_WAVELENGTH_MM * random.uniform(0.8, 1.3, (20, 1)) / _length(waves.T)[:, None]
    waves = waves.astype(np.float32)
    phase = np.einsum("wi,in->wn", waves, surface) + random.uniform(0, 2 * np.pi, (20, 1)).astype(np.float32)
    slope = _length(np.einsum("wi,wn->in", waves, np.cos(phase)))
    across = np.abs(np.sin(phase).sum(axis=0)) / (slope + 0.08) / (1 + 0.5 * push)
    reach = (16 + 4 * np.sin(phase[0] / 2) + 3 * np.sin(phase[1] / 2)) * np.clip(0.5 + x / 40, 0, 1)
    sulci = np.hypot(across, np.maximum(depth - reach, 0))
    # The Sylvian fissure runs in from the side and spreads over the insula.
    off_fissure = _tube(np.stack([0 * x, y, z]), _SYLVIAN_TUBE)
    sylvian = np.hypot(off_fissure, np.maximum(41 - x, 0))
    insula = np.hypot(x - 41 + 0.012 * off_fissure**2 + np.sin(y / 2.5), np.maximum(off_fissure - 11, 0))
    clefts = np.minimum(sulci, np.minimum(sylvian, insula) - 0.4) - 0.55 - 0.9 * atrophy
    return -_smooth_union(3.0, depth - atrophy, clefts)


def _length(vectors: np.ndarray) -> np.ndarray:
    """Return the lengths of vectors whose three components lie along the first axis."""
    return np.sqrt(vectors[0] ** 2 + vectors[1] ** 2 + vectors[2] ** 2)


def _ellipsoid(points: np.ndarray, centre: Sequence[float], radii: Sequence[float], skew: float = 0.0) -> np.ndarray:
    """Return the signed distance in mm of (3, n) points from an ellipsoid.

    It is exact in sign, and to first order at the surface. `skew` swings the back end outwards.
    """
    radii_mm = np.array(radii, np.float32)[:, None]
    offset = points - np.array(centre, np.float32)[:, None] + 1e-4  # the centre itself would give 0 / 0
    offset[0] -= skew * offset[1]
    offset /= radii_mm
    level = _length(offset)
    return level * (level - 1) / _length(offset / radii_mm)


def _tube(points: np.ndarray, knots: Sequence[Sequence[float]]) -> np.ndarray:
    """Return the signed distance in mm of (3, n) points from a chain of round-ended cones.

    Each knot is x, y, z and a radius.
    """
    distance = np.full(points.shape[1], np.inf, np.float32)
    for start, end in itertools.pairwise(np.array(knots, np.float32)):
        offset, step = points - start[:3, None], end - start
        along = np.clip(np.einsum("i,in->n", step[:3] / np.square(step[:3]).sum(), offset), 0, 1)
        np.minimum(distance, _length(offset - step[:3, None] * along) - start[3] - step[3] * along, out=distance)
    return distance


def _smooth_union(width_mm: float, *distances: np.ndarray) -> np.ndarray:
    """Return the signed distance to the union of shapes, from those to each, with creases rounded over `width_mm`."""
    return reduce(lambda a, b: np.minimum(a, b) - np.maximum(width_mm - abs(a - b), 0) ** 2 / (4 * width_mm), distances)
