"""Moving an image, a label map or landmarks by a saved transform."""

from __future__ import annotations

import os
from collections.abc import Sequence

from ..._core.errors import InputError
from ..._core.image import Image, LabelMap, Volume
from ..._core.landmarks import Landmarks
from ..._core.progress import ProgressCallback
from ..._core.remarks import Remark
from ..._core.results import with_remarks
from ..._files.cohorts.scan_lists import one_or_more
from ..._files.disk.outputs import publish_file
from ..._files.disk.paths import PathLike
from ..._files.images.formats import ImageLike, check_volume_output, read_image, read_image_or_labels, read_labels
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
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Item:
    """Bring an image, a label map or landmarks from a transform's moving space into its fixed space.

    Args:
        transform: For example transform.h5. To go the other way, give inverse.h5. It may be any ITK
            transform, a matrix of FSL's FLIRT, or a list in the order of antsApplyTransforms, where "[FILE,1]" is
            an inverse.
        item: What to move.
        output: A file for the result.
        kind: Whether a volume is an "image" or "labels". With "auto", whole numbers in patches are labels.
        reference: An image whose grid the result takes. The default is the one the transform records, or the input's.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The moved item: an `Image`, a `LabelMap` or `Landmarks`. An image is interpolated linearly. Of labels, the
        one with the most linear weight wins, as under `sitkLabelLinear`.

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
            if (flat := slice_for(links, path, kind)) is None:
                raise
            item = flat
    (check_landmark_output if isinstance(item, Landmarks) else check_volume_output)(output)
    with job(threads, progress):
        grid = reference_grid(reference, planar=isinstance(item, Volume) and 1 in item.grid.size)
        chain, notes = read_chain(links, grid, item.grid if isinstance(item, Volume) else None)
        item = with_remarks(item, notes)
        if grid is None and chain.fixed.grid is None and not isinstance(item, Landmarks):
            text = f"{item.source}: the transform records no grid, so the result keeps this one's."
            grid, item = item.grid, with_remarks(item, [Remark("grid_assumed", text)])
        moved: Item = chain.to_fixed(item, grid=grid, progress=progress)  # type: ignore[type-var]
    return moved if output is None else with_remarks(moved, publish_file(output, lambda path: write(moved, path)))


def _read(path: ImageLike, kind: str) -> Item:
    """Read the file to be moved as landmarks, labels or an image. Under "auto", a volume's voxels decide."""
    if isinstance(path, str | os.PathLike) and is_landmark_path(path):
        return read_landmarks(path)
    if kind == "auto":
        return read_image_or_labels(path)
    return read_labels(path) if kind == "labels" else read_image(path)
