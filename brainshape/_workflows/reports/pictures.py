"""Slices along the world's axes, whatever the grid, seen as radiologists do: the patient's right on the left."""

from __future__ import annotations

import copy
import io
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import PIL.Image
from PIL import ImageDraw, ImageFont

from ..._core.grid import Grid, apply_matrix, bounding_box, cropped
from ..._core.image import Image, LabelMap, Volume

Picture = PIL.Image.Image

# From 0 to 1 in equal steps. Doubt is bright, so that it stands out; lightness alone carries the order in print.
CONFIDENCE_COLORS = ((252, 250, 180), (250, 166, 60), (216, 74, 76), (124, 40, 124), (36, 32, 84))

SIGNED_COLORS = ((33, 102, 172), (146, 197, 222), (247, 247, 247), (244, 165, 130), (178, 24, 43))

_PICTURE_PIXELS = 400
_SURVEY_VOXELS = 100_000
_LABEL_OPACITY = 0.38
_WHITE = 1.25  # at most, times the brightest of what is labelled
_SURROUNDINGS = 0.05  # of the labels' size
_OUTLINE_COLOR = (255, 200, 0)


@dataclass(frozen=True)
class Plane:
    """The LPS axes across a picture, down it and through it, and the letters at its left, right, top and bottom."""

    name: str
    across: int
    down: int
    through: int
    letters: str


AXIAL = Plane("Axial", 0, 1, 2, "RLAP")
CORONAL = Plane("Coronal", 0, 2, 1, "RLSI")
SAGITTAL = Plane("Sagittal", 1, 2, 0, "APSI")
PLANES = (AXIAL, CORONAL, SAGITTAL)


@dataclass(frozen=True, eq=False)
class Slice:
    """A square of samples, as a grid one voxel thick whose rows run down the picture."""

    plane: Plane
    grid: Grid

    @property
    def caption(self) -> str:
        decimals = max(0, math.ceil(-math.log10(2 * self.grid.spacing_mm[0])))
        position_mm = round(float(self.grid.origin_lps[self.plane.through]), decimals or None)
        # Not "L 44 mm": the origin can be anywhere, so that slice may well lie in the right hemisphere.
        return f"{self.plane.name}, {'xyz'[self.plane.through]} = {position_mm} mm"


class Scene:
    """A scan framed and windowed once, so that all its pictures share a scale and a contrast.

    The frame holds the anatomy, or if the `labels` are a small part of that, their surroundings. Slices pass through
    the labels where there are any.
    """

    def __init__(self, image: Image, labels: LabelMap | None = None) -> None:
        self.image, self._greys = image, dict[bytes, np.ndarray]()
        survey, survey_grid = _thinned(image.voxels, image.grid)
        self._window, anatomy = _window_and_anatomy(survey.astype(float))
        steps = np.rint(survey_grid.spacing_mm / image.grid.spacing_mm).astype(int)[::-1]
        ends = zip(bounding_box(anatomy), steps, image.grid.shape, strict=True)
        self.anatomy_box = tuple(slice(part.start * step, min(part.stop * step, n)) for part, step, n in ends)
        framed_lps = self._subject_lps = _points_lps(anatomy, survey_grid)
        if labels is not None:
            labelled = labels.voxels != 0
            box = bounding_box(labelled)
            if len(labelled_lps := _points_lps(*_thinned(labelled[box], cropped(labels.grid, box)))):
                self._subject_lps = labelled_lps
                margin_mm = _SURROUNDINGS * np.ptp(labelled_lps, axis=0).max() + 8 * image.grid.spacing_mm.min()
                low, high = labelled_lps.min(axis=0) - margin_mm, labelled_lps.max(axis=0) + margin_mm
                framed_lps = np.concatenate([framed_lps.clip(low, high), labelled_lps])
                # Under a bright scalp the brain would be too dark to check.
                under = _thinned(image.voxels[box], image.grid)[0][_thinned(labelled[box], image.grid)[0]]
                under = under[np.isfinite(under)]
                if under.size and (white := _WHITE * float(np.percentile(under, 99))) > self._window[0] >= 0:
                    self._window = self._window[0], min(self._window[1], white)
        low, high = framed_lps.min(axis=0), framed_lps.max(axis=0)
        self._centre_lps = (low + high) / 2
        side_mm = 1.1 * float((high - low).max()) + 2 * float(survey_grid.spacing_mm.max())
        self._step_mm = max(float(image.grid.spacing_mm.min()), side_mm / _PICTURE_PIXELS)
        self._samples = math.ceil(side_mm / self._step_mm)
        # A whole number of pixels for each sample keeps labels and intensities in register.
        self._pixels = self._samples * max(1, round(_PICTURE_PIXELS / self._samples))

    @property
    def start_lps(self) -> np.ndarray:
        """A point of the subject near its middle, though beside the gap between the hemispheres."""
        aim_lps = [np.quantile(self._subject_lps[:, axis], share) for axis, share in enumerate((0.3, 0.5, 0.5))]
        return self._subject_lps[np.linalg.norm(self._subject_lps - aim_lps, axis=1).argmin()]

    def grey(self, values: np.ndarray) -> np.ndarray:
        """The image's values as 8-bit grey. What is unknown is black."""
        low, high = self._window
        scaled = np.subtract(values, low, dtype=np.float32, order="C")
        scaled *= np.float32(255 / (high - low))
        np.minimum(np.fmax(scaled, 0, out=scaled), 255, out=scaled)  # `fmax` passes over NaN
        return scaled.astype(np.uint8)

    def slices(self, plane: Plane, count: int = 1) -> list[Slice]:
        """Slices that split the subject into equal shares."""
        positions_mm = np.quantile(self._subject_lps[:, plane.through], (np.arange(count) + 0.5) / count)
        return [self.slice_at(plane, position_mm) for position_mm in positions_mm]

    def one_of_each(self) -> list[Slice]:
        """An axial, a coronal and a sagittal slice near the middle.

        They meet in a point of the subject.
        """
        return [self.slice_at(plane, self.start_lps[plane.through]) for plane in PLANES]

    def slice_through(self, plane: Plane, mask: LabelMap) -> Slice:
        """The slice that shows most of a mask."""
        box = bounding_box(mask.voxels != 0)
        along_mm = _points_lps(*_thinned(mask.voxels[box], cropped(mask.grid, box)))[:, plane.through]
        counts, edges_mm = np.histogram(along_mm, 9)
        return self.slice_at(plane, edges_mm[counts.argmax() :][:2].mean())

    def slice_at(self, plane: Plane, position_mm: float) -> Slice:
        """The slice at this LPS coordinate, to the nearest sample."""
        axes = np.diag([1.0, 1.0, -1.0])[:, [plane.across, plane.down, plane.through]] * self._step_mm
        corner_lps = self._centre_lps - (axes[:, 0] + axes[:, 1]) * (self._samples - 1) / 2
        corner_lps[plane.through] = position_mm
        # On a grid that is not oblique the samples then hit voxel centres, and nothing is blurred.
        origin_lps = self.image.grid.origin_lps
        matrix = np.eye(4)
        matrix[:3, :3] = axes
        matrix[:3, 3] = origin_lps + np.round((corner_lps - origin_lps) / self._step_mm) * self._step_mm
        return Slice(plane, Grid((self._samples, self._samples, 1), matrix))

    def scan(self, where: Slice, pixels: int | None = None) -> Picture:
        """The intensities alone, in grey and without letters."""
        if (key := where.grid.index_to_lps.tobytes()) not in self._greys:  # a report paints one slice in several ways
            self._greys[key] = self.grey(_sample_linear(self.image, where, outside=self._window[0]))
        return PIL.Image.fromarray(self._greys[key]).resize((pixels or self._pixels,) * 2, PIL.Image.Resampling.BICUBIC)

    def showing(self, image: Image) -> Scene:
        """The same frame and window, on another image."""
        other = copy.copy(self)
        other.image, other._greys = image, {}
        return other

    def lettered(self, where: Slice) -> Picture:
        """The scan alone, with the letters of its four sides."""
        blank = np.zeros((self._pixels, self._pixels, 3), np.uint8)
        return self._painted(where, blank, blank[..., 0])

    def in_two_colors(self, where: Slice, other: Scene) -> Picture:
        """This image in magenta and another in green, which add up to grey where the two agree."""
        own, seen = np.asarray(self.scan(where)), np.asarray(other.scan(where, self._pixels))
        return self._painted(where, np.stack([own, seen, own], axis=-1), np.full(own.shape, 255, np.uint8))

    def label_overlay(self, where: Slice, labels: LabelMap) -> Picture:
        """The scan, with each label tinted and outlined in its colour."""
        values, ranks = self._label_ranks(where, labels)
        colors = np.array([labels.color(value) for value in values.tolist()], np.uint8).take(ranks, axis=0)
        opacity = np.where(_boundaries(ranks), np.uint8(230), np.uint8(255 * _LABEL_OPACITY))
        return self._painted(where, colors, opacity * (values != 0).take(ranks))

    def label_values(
        self, where: Slice, labels: LabelMap, values: Mapping[int, float], limit: float, dimmed: bool
    ) -> Picture:
        """Each label that has a value, in `SIGNED_COLORS` from minus `limit` to `limit`. The others may be `dimmed`."""
        found, ranks = self._label_ranks(where, labels)
        own = np.array([values.get(label, np.nan) for label in found.tolist()])
        stops = np.linspace(-limit, limit, len(SIGNED_COLORS))
        colors = np.transpose([np.interp(np.nan_to_num(own), stops, c) for c in np.transpose(SIGNED_COLORS)])
        colors[np.isnan(own)] = 110
        shown = np.isfinite(own) | (dimmed & (found != 0))
        colors = (colors.take(ranks, axis=0) * np.where(_boundaries(ranks), 0.6, 1)[..., None]).astype(np.uint8)
        return self._painted(where, colors, (np.uint8(255 if dimmed else 215) * shown).take(ranks))

    def outline(self, where: Slice, mask: LabelMap) -> Picture:
        """The scan with the outline of a mask."""
        edge = _boundaries(self._enlarged(_sample_nearest(mask, where) != 0))
        return self._painted(where, np.full((*edge.shape, 3), _OUTLINE_COLOR, np.uint8), edge * np.uint8(255))

    def borders(self, where: Slice, labels: LabelMap) -> Picture:
        """The scan with the borders of all labels, thin enough to leave it visible."""
        edge = _boundaries(self._label_ranks(where, labels)[1])
        return self._painted(where, np.full((*edge.shape, 3), _OUTLINE_COLOR, np.uint8), edge * np.uint8(110))

    def confidence_map(self, where: Slice, confidence: Image, labels: LabelMap) -> Picture:
        """The scan under `CONFIDENCE_COLORS`. Background is left bare unless it is in doubt."""
        values = np.clip(np.nan_to_num(_sample_nearest(confidence, where).astype(float)), 0, 1)
        stops = np.linspace(0, 1, len(CONFIDENCE_COLORS))
        colors = np.stack([np.interp(values, stops, channel) for channel in np.transpose(CONFIDENCE_COLORS)], axis=-1)
        shown = (_sample_nearest(labels, where) != 0) | ((values > 0) & (values < 0.9))
        return self._painted(where, self._enlarged(colors.astype(np.uint8)), self._enlarged(shown * np.uint8(255)))

    def _label_ranks(self, where: Slice, labels: LabelMap) -> tuple[np.ndarray, np.ndarray]:
        """The label values in a slice, and for each pixel the position of its value among them."""
        values, ranks = np.unique(_sample_nearest(labels, where), return_inverse=True)
        return values, self._enlarged(ranks.reshape(self._samples, self._samples))

    def _enlarged(self, samples: np.ndarray) -> np.ndarray:
        """Repeat each sample of a slice, so that the array has the picture's size in pixels."""
        zoom = self._pixels // self._samples
        return samples.repeat(zoom, axis=1).repeat(zoom, axis=0)

    def _painted(self, where: Slice, colors: np.ndarray, opacity: np.ndarray) -> Picture:
        """Blend [row, column, RGB] colours over the scan, by an opacity from 0 to 255, and letter the four sides."""
        picture = self.scan(where).convert("RGB")
        picture.paste(PIL.Image.fromarray(colors), mask=PIL.Image.fromarray(opacity))
        near, middle, far = 0.035 * self._pixels, 0.5 * self._pixels, 0.965 * self._pixels
        draw, font = ImageDraw.Draw(picture), ImageFont.load_default(self._pixels // 19)
        places = (near, middle), (far, middle), (middle, near), (middle, far)
        for letter, place in zip(where.plane.letters, places, strict=True):
            draw.text(place, letter, "white", font, anchor="mm", stroke_width=2, stroke_fill="black")
        return picture


def overview_jpeg(image: Image, labels: LabelMap, size: int = 240) -> bytes:
    """Three planes side by side, with their labels."""
    scene, strip, buffer = Scene(image, labels), PIL.Image.new("RGB", (3 * size, size)), io.BytesIO()
    for n, where in enumerate(scene.one_of_each()):
        picture = scene.label_overlay(where, labels).resize((size, size), PIL.Image.Resampling.LANCZOS)
        strip.paste(picture, (n * size, 0))
    strip.save(buffer, "JPEG", quality=80)
    return buffer.getvalue()


def _boundaries(pixels: np.ndarray) -> np.ndarray:
    """Mark the pixels of a 2-D array that differ from any of their four neighbours."""
    padded = np.pad(pixels, 1, mode="edge")
    edge = (padded[:-2, 1:-1] != pixels) | (padded[2:, 1:-1] != pixels)
    return edge | (padded[1:-1, :-2] != pixels) | (padded[1:-1, 2:] != pixels)


def _thinned(voxels: np.ndarray, grid: Grid) -> tuple[np.ndarray, Grid]:
    """Keep every n-th voxel along each axis, with their grid. That is enough to choose a frame and a window."""
    step = math.ceil((voxels.size / _SURVEY_VOXELS) ** (1 / 3))
    thinned = voxels[::step, ::step, ::step]
    return thinned, Grid(thinned.shape[::-1], grid.index_to_lps * [step, step, step, 1])


def _window_and_anatomy(values: np.ndarray) -> tuple[tuple[float, float], np.ndarray]:
    """The values shown as black and white, and the voxels to frame; all of them if the scan is blank."""
    finite = np.isfinite(values)
    low = float(np.percentile(values[finite], 0.5)) if finite.any() else 0.0
    brighter = finite & (values > low)
    if not brighter.any():
        return (low, low + max(1.0, abs(low))), np.ones(values.shape, bool)
    high = float(np.percentile(values[brighter], 99.5))
    return (low, high), brighter & (values > low + 0.12 * (high - low))


def _points_lps(mask: np.ndarray, grid: Grid) -> np.ndarray:
    """The (n, 3) centres of a mask's voxels, in LPS mm."""
    return apply_matrix(grid.index_to_lps, np.argwhere(mask)[:, ::-1])


def _slice_indices(volume: Volume, where: Slice) -> tuple[np.ndarray, np.ndarray]:
    """[3, row, column] array indices of the samples, clamped to the volume, and which of them lay in it."""
    matrix = (volume.grid.lps_to_index @ where.grid.index_to_lps)[2::-1, :, None, None]
    steps = np.arange(where.grid.size[0])
    index = matrix[:, 0] * steps + (matrix[:, 1] * steps[:, None] + matrix[:, 3])
    clamped = np.clip(index, 0, np.reshape(volume.grid.shape, (3, 1, 1)) - 1)
    return clamped, np.abs(index - clamped).max(axis=0) <= 0.5


def _sample_nearest(volume: Volume, where: Slice) -> np.ndarray:
    """A volume's [row, column] values in a slice, from the nearest voxels, and 0 outside it."""
    index, inside = _slice_indices(volume, where)
    return np.where(inside, volume.voxels[tuple((index + 0.5).astype(np.intp))], 0)


@np.errstate(invalid="ignore")  # infinite voxels
def _sample_linear(image: Image, where: Slice, outside: float) -> np.ndarray:
    """An image's [row, column] values in a slice, by trilinear interpolation, and `outside` beyond it."""
    index, inside = _slice_indices(image, where)
    low = index.astype(np.intp)
    ends = low, np.minimum(low + 1, np.reshape(image.grid.shape, (3, 1, 1)) - 1)
    weights = 1 - index + low, index - low
    # Not scipy's: to import it takes longer than to draw a whole report.
    values = sum(
        weights[k][0] * weights[j][1] * weights[i][2] * image.voxels[ends[k][0], ends[j][1], ends[i][2]]
        for k, j, i in itertools.product((0, 1), repeat=3)
    )
    return np.where(inside, values, outside)
