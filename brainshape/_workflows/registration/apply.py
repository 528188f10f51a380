"""Moving an image, a label map or landmarks by a saved transform."""

from __future__ import annotations

from dataclasses import replace

from ..._core.errors import InputError
from ..._core.image import Image, LabelMap, Volume
from ..._core.landmarks import Landmarks
from ..._core.progress import ProgressCallback
from ..._core.transform import Transform
from ..._files.disk.atomic import check_output_file
from ..._files.disk.paths import PathLike
from ..._files.images.checks import looks_like_labels
from ..._files.images.formats import check_volume_name, read_image, read_labels, write_volume
from ..._files.points.landmarks import check_landmark_name, is_landmark_path, read_landmarks, write_landmarks
from ..._files.transforms.formats import read_transform
from ..common.choices import KINDS
from ..common.inputs import check_choice
from ..common.jobs import job
from ..common.planar import reference_grid, slice_for

Item = Image | LabelMap | Landmarks


def apply(
    transform: Transform | PathLike,
    item: Item | PathLike,
    output: PathLike | None = None,
    *,
    kind: str = "auto",
    reference: PathLike | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Item:
    """Bring an image, a label map or landmarks from a transform's moving space into its fixed space.

    Args:
        transform: For example transform.h5. To go the other way, give inverse.h5.
        item: What to move.
        output: A file for the result.
        kind: How to read a volume's file: as an "image", as "labels", or by what its voxels look like ("auto").
        reference: An image whose grid the result takes. The default is the one the transform records, or the input's.
    """
    check_choice("kind", kind, KINDS)
    if not isinstance(item, Item):
        path = item
        try:
            item = _read(path, kind)
        except InputError:
            if (flat := slice_for(transform, path, kind)) is None:
                raise
            item = flat
    if output is not None:
        (check_landmark_name if isinstance(item, Landmarks) else check_volume_name)(output)
        check_output_file(output)
    transform = transform if isinstance(transform, Transform) else read_transform(transform)
    with job(threads, progress):
        grid = reference_grid(reference, planar=isinstance(item, Volume) and 1 in item.grid.size)
        if grid is None and transform.fixed.grid is None and not isinstance(item, Landmarks):
            note = f"{item.source}: the transform records no grid, so the result keeps this one's."
            grid, item = item.grid, replace(item, notes=(*item.notes, note))
        moved: Item = transform.to_fixed(item, grid=grid, progress=progress)  # type: ignore[type-var]
    if output is not None:
        write(moved, output)
    return moved


def write(item: Item, path: PathLike) -> None:
    """Write an image, a label map or landmarks, in the format that the file's name asks for."""
    if isinstance(item, Landmarks):
        write_landmarks(item, path)
    else:
        write_volume(item, path)


def _read(path: PathLike, kind: str) -> Item:
    if is_landmark_path(path):
        return read_landmarks(path)
    if kind == "labels":
        return read_labels(path)
    image = read_image(path)
    return read_labels(path) if kind == "auto" and looks_like_labels(image.voxels) else image
