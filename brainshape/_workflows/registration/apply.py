"""Moving an image, a label map or landmarks by a saved transform."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid
from ..._core.image import Image, LabelMap, looks_like_labels
from ..._core.landmarks import Landmarks
from ..._core.nibabel_sitk import NibabelImage
from ..._core.pointmap import PointMap
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import Remark
from ..._core.resample import fill_for, resample
from ..._core.results import remarks_of, with_remarks
from ..._core.transform import fixed_to_moving
from ..._files.cohorts.scan_lists import one_or_more
from ..._files.disk.outputs import publish_file
from ..._files.disk.paths import PathLike
from ..._files.images.formats import (
    ImageLike,
    as_volume,
    check_volume_output,
    read_image,
    read_image_or_labels,
    read_labels,
    with_unknown_voxels,
)
from ..._files.images.series import Series, check_series_output, read_series, stacked, write_series
from ..._files.points.landmarks import check_landmark_output, is_landmark_path, read_landmarks
from ..._files.transforms.chains import read_chain
from ..._files.transforms.formats import TransformLike
from ..._files.write import write
from ..inputs.choices import KINDS, check_choice
from ..inputs.planar import reference_grid, slice_for
from ..jobs.running import job

Item = Image | LabelMap | Landmarks


def apply(
    transform: TransformLike | Sequence[TransformLike],
    item: ImageLike | Landmarks,
    output: PathLike | None = None,
    *,
    kind: str = "auto",
    reference: ImageLike | None = None,
    fill: float | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Item | NibabelImage:
    """Bring an image, a label map or landmarks from a transform's moving space into its fixed space.

    Args:
        transform: For example transform.h5. To go the other way, give inverse.h5. It may be any ITK
            transform, a matrix of FSL's FLIRT, or a list in the order of antsApplyTransforms, where "[FILE,1]" is
            an inverse.
        item: What to move. A 4-D series is moved frame by frame.
        output: A file for the result.
        kind: Whether a volume is an "image" or "labels". With "auto", whole numbers in patches are labels.
        reference: An image whose grid the result takes. The default is the one the transform records, or the input's.
        fill: The value where a volume does not reach. By default that is 0 for labels, and for an image its
            background, or NaN if it has none.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The moved item: an `Image`, a `LabelMap` or `Landmarks`. An image is interpolated linearly, and keeps its NaN.
        Of labels, the one with the most linear weight wins, as under `sitkLabelLinear`. A series is a nibabel image.

    Raises:
        InputError: If an input cannot be read, or the output cannot be written.

    Examples:
        >>> transform = brainshape.register("cohort/target.nii.gz", "cohort/atlas1.nii.gz", method="affine").transform
        >>> type(brainshape.apply(transform, "cohort/atlas1_labels.nii.gz")).__name__
        'LabelMap'
    """
    check_choice("kind", kind, KINDS)
    links = one_or_more(transform)
    if not isinstance(item, Item):
        path = item
        try:
            item = _read(path, kind)
        except InputError:
            if series := read_series(path):
                with job(threads, progress) as bar:
                    return _moved_series(links, series, output, kind, reference, fill, bar)
            if (flat := slice_for(links, path, kind)) is None:
                raise
            item = flat
    (check_landmark_output if isinstance(item, Landmarks) else check_volume_output)(output)
    _check_fill(fill, item)
    with job(threads, progress) as bar:
        moved: Item
        if isinstance(item, Landmarks):
            chain, notes = read_chain(links, reference_grid(reference, planar=False), None)
            moved = with_remarks(chain.to_fixed(item), notes)
        else:
            point_map, grid, notes = _route(links, item, reference)
            fill = fill_for(item) if fill is None else fill
            moved = with_remarks(_pulled(item, grid, point_map, fill, bar.part(0, 1, "Resampling")), notes)
    return moved if output is None else with_remarks(moved, publish_file(output, lambda path: write(moved, path)))


def _check_fill(fill: float | None, item: Item) -> None:
    if fill is not None and isinstance(item, Landmarks):
        raise InputError("fill", "landmarks have no voxels to fill", "Leave it out")
    if fill is not None and isinstance(item, LabelMap) and not (abs(fill) < 2**31 and fill % 1 == 0):
        raise InputError("fill", f"{item.source} holds labels, which cannot be {fill:g}", "Give a whole number")


def _route(
    links: Sequence[TransformLike], volume: Image | LabelMap, reference: ImageLike | None
) -> tuple[PointMap, Grid, list[Remark]]:
    """The map that resamples this volume, the grid of the result, and what was assumed."""
    grid = reference_grid(reference, planar=1 in volume.grid.size)
    chain, notes = read_chain(links, grid, volume.grid)
    if (grid := grid or chain.fixed.grid) is None:
        text = f"{volume.source}: the transform records no grid, so the result keeps this one's."
        grid, notes = volume.grid, [*notes, Remark("grid_assumed", text)]
    return fixed_to_moving(chain), grid, notes


def _pulled(volume: Image | LabelMap, grid: Grid, point_map: PointMap, fill: float, bar: Progress) -> Image | LabelMap:
    if isinstance(volume, LabelMap):
        return resample(volume, grid, point_map, bar, fill)
    return resample(with_unknown_voxels(volume), grid, point_map, bar, fill)


def _moved_series(
    links: Sequence[TransformLike],
    series: Series,
    output: PathLike | None,
    kind: str,
    reference: ImageLike | None,
    fill: float | None,
    progress: Progress,
) -> Any:
    """Move every frame alike. The nibabel image that it returns has `notes`, as our own images do."""
    import nibabel

    check_series_output(output)
    is_labels = _holds_labels(series) if kind == "auto" else kind == "labels"
    typical = as_volume(series.frame(0), series.source, is_labels)
    _check_fill(fill, typical)
    point_map, grid, notes = _route(links, typical, reference)

    def frames() -> Iterator[Image | LabelMap]:
        for n, bar in progress.part(0, 1, "Resampling").each(range(len(series))):
            frame = as_volume(series.frame(n), series.source, is_labels)
            frame = _pulled(frame, grid, point_map, fill_for(frame) if fill is None else fill, bar)
            notes.extend(remarks_of(frame) if n == 0 else ())
            yield LabelMap(frame.voxels.astype(np.int32), grid) if is_labels else frame

    moved: Any
    if output is None:
        moved = stacked(frames(), series)
    else:
        notes += publish_file(output, lambda path: write_series(frames(), series, path))
        moved = nibabel.load(output, mmap=False)
    moved.notes = tuple(notes)
    return moved


def _holds_labels(series: Series) -> bool:
    """Whether every frame looks like labels. One frame cannot tell, since a dynamic scan may have empty ones."""
    frames = map(series.frame, range(len(series)))
    return all(frame.voxels is not None and looks_like_labels(frame.voxels, frame.step) for frame in frames)


def _read(path: ImageLike, kind: str) -> Item:
    """Read the file to be moved as landmarks, labels or an image. Under "auto", a volume's voxels decide."""
    if isinstance(path, str | os.PathLike) and is_landmark_path(path):
        return read_landmarks(path)
    if kind == "auto":
        return read_image_or_labels(path)
    return read_labels(path) if kind == "labels" else read_image(path)
