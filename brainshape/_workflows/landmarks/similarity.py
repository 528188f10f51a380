"""Showing where in a subject a point of another scan might lie."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._core.errors import InputError
from ..._core.image import Image
from ..._core.landmarks import Landmarks
from ..._core.pointmap import PointMap
from ..._core.progress import ProgressCallback
from ..._core.resample import resample
from ..._core.results import with_remarks
from ..._files.disk.outputs import publish_file
from ..._files.disk.paths import PathLike
from ..._files.images.formats import ImageLike, check_volume_output, write_volume
from ..._methods.moment_attributes.similarity import moment_similarity
from ..._methods.registration import fit_warnings, in_one_contrast, register_pair
from ..._methods.wavelet_attributes.similarity import wavelet_similarity
from ..derived.heads import prepared_pair
from ..derived.sides import turned_among
from ..inputs.arguments import read_pair
from ..inputs.choices import ATTRIBUTES, check_choice
from ..inputs.points import check_within
from ..jobs.running import job
from ..registration.scales import read_scales


def similarity_map(
    image: ImageLike,
    subject: ImageLike,
    point: Sequence[float],
    output: PathLike | None = None,
    *,
    attributes: str = "wavelet",
    scales: PathLike | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Image:
    """How like a point of an image each voxel of a subject is, from 0 to 1. The result's `notes` are its warnings.

    Args:
        image: The scan that the point lies in.
        subject: The scan whose grid the result has.
        point: In LPS millimetres.
        output: An image file for the result.
        attributes: "wavelet" or "moments".
        scales: For moments, a file that `learn_scales` made for this image.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        An image on the subject's grid.

    Raises:
        InputError: If a scan cannot be read, or the point lies outside the image.

    Examples:
        >>> point = brainshape.read_landmarks("cohort/atlas1.mrk.json").points_lps[0]
        >>> float(brainshape.similarity_map("cohort/atlas1.nii.gz", "cohort/target.nii.gz", point).voxels.max()) > 0
        True
    """
    check_choice("attributes", attributes, ATTRIBUTES)
    if scales is not None and attributes != "moments":
        raise InputError(scales, "only moment attributes have scales", "Choose moments, or leave the scales out")
    point_lps = np.asarray(point, dtype=float)
    if point_lps.shape != (3,) or not np.isfinite(point_lps).all():
        raise InputError("point", f"it is {point_lps.tolist()}", "Give three numbers, in LPS millimetres")
    check_volume_output(output)
    with job(threads, progress) as bar:
        images = read_pair(image, subject, bar.part(0, 0.1, "Reading"))
        check_within(Landmarks((str(point_lps.tolist()),), point_lps[None], source="point"), images[0])
        scan, other = prepared_pair(images, bar.part(0.1, 0.2, "Finding the anatomy"))
        notes, comparing = [note for one in images for note in one.notes], bar.part(0.2, 0.9, "Comparing")
        notes += turned_among(images, (scan, other))
        if attributes == "moments":
            values = moment_similarity(
                scan, other, point_lps, None if scales is None else read_scales(scales, scan, images[0])
            )
        else:
            found = register_pair(scan, other, "affine")
            notes += fit_warnings(found)
            values = wavelet_similarity(
                *in_one_contrast(scan, other, found), found.first_to_second, point_lps, comparing
            )
        moved = resample(Image(values, other.grid), images[1].grid, PointMap((np.eye(4),)), bar.part(0.9, 1))
    result = Image(np.clip(moved.voxels, 0, 1), moved.grid, source="the similarity map", notes=tuple(notes))
    if output is None:
        return result
    return with_remarks(result, publish_file(output, lambda path: write_volume(result, path)))
