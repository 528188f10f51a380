"""Registering two scans."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid
from ..._core.image import Image
from ..._core.pointmap import DisplacementField, PointMap
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import Remark
from ..._core.resample import fill_for, finite_voxels, resample
from ..._core.results import Result
from ..._core.transform import Space, Transform, fixed_to_moving
from ..._files.cohorts.scan_lists import scan_name
from ..._files.disk.outputs import publish
from ..._files.disk.paths import PathLike
from ..._files.images.formats import ImageLike, write_volume
from ..._files.transforms.ants import write_ants
from ..._files.transforms.formats import TRANSFORM_FILES, write_transforms
from ..._kernels.threads import at_once
from ..._methods.head.examination import find_anatomy
from ..._methods.moment_attributes.tissues import tissue_centres
from ..._methods.registration import Correspondence, fit_warnings, register_pair
from ..._methods.registration.one_head import align_rigidly
from ..._methods.registration.tones import varies
from ..._methods.registration.warping import warped
from ..derived.heads import prepared_pair
from ..derived.sides import turned_among, turned_remark
from ..inputs.arguments import Mask, as_exclusion, read_pair
from ..inputs.choices import PAIR_METHODS, check_choice
from ..jobs.running import job, side_by_side
from .report import registration_report
from .scales import check_scales_apply, chosen_scales

_LARGEST_NOD = np.radians(50)  # beyond it, a header may be at fault


@dataclass(frozen=True)
class Registration(Result):
    """The result of `register`.

    Attributes:
        transform: Moves images, labels and landmarks both ways.
        fit: The registered scans' local correlation, or for "rigid" the share of their edges that confirm the
            alignment; 1 is perfect.
        warnings: What the user should know, such as a poor fit.
    """

    transform: Transform
    fit: float
    warnings: tuple[Remark, ...]


def register(
    fixed: ImageLike,
    moving: ImageLike,
    output: PathLike | None = None,
    *,
    method: str = "fast",
    scales: PathLike | int | Sequence[int] | None = None,
    jacobian: bool = False,
    exclude_fixed: ImageLike | None = None,
    exclude_moving: ImageLike | None = None,
    ants: bool = False,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Registration:
    """Find the fold-free map, and its inverse, between two scans, which may differ in contrast.

    Args:
        fixed: The scan whose space the result lies in.
        moving: The scan that is brought to it.
        output: A folder for warped.nii.gz, transform.h5, inverse.h5 and report.html.
        method: "affine"; "fast" for an affine and then a deformable stage; or "hammer", which matches tissue moments.
            "rigid" only turns and shifts, for two images of one person, which may be PET, diffusion maps or slabs.
        scales: For "hammer": a file from `learn_scales`, one radius in voxels, or three for the low, the middle and
            the high resolution. By default the fixed scan decides.
        jacobian: Also write jacobian.nii.gz: the volume in the moving scan for each unit of volume in the fixed one.
        exclude_fixed: A mask of the fixed scan's voxels to ignore, such as a lesion's.
        exclude_moving: Likewise.
        ants: Also write 0GenericAffine.mat, 1Warp.nii.gz and 1InverseWarp.nii.gz, as antsApplyTransforms takes them.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The transform, which moves things both ways, and the fit.

    Raises:
        InputError: If a scan or a mask cannot be read, or the output cannot be written.
        BrainShapeError: If the scans cannot be aligned at all.

    Examples:
        >>> result = brainshape.register("cohort/target.nii.gz", "cohort/atlas1.nii.gz")
        >>> result.fit > 0.6, result.warnings
        (True, ())
    """
    check_choice("method", method, PAIR_METHODS)
    with job(threads, progress, output) as bar:
        images = read_pair(fixed, moving, bar.part(0, 0.05, "Reading"))
        masks = as_exclusion(exclude_fixed, images[0]), as_exclusion(exclude_moving, images[1])
        if method == "rigid":
            check_scales_apply(scales, method)
            found = _rigid(images, masks, bar.part(0.05, 0.7, "Registering"))
        else:
            found = _affine_or_deformable(images, masks, method, scales, bar.part(0.05, 0.7))
        transform, warnings = found.transform, [*(note for image in images for note in image.notes), *found.warnings]
        warnings += [note for mask in masks for note in mask.doubts + mask.notes]
        if output is not None:
            names = [scan_name(fixed), scan_name(moving)]
            report = partial(registration_report, names, images[0], method=method, fit=found.fit, warnings=warnings)
            write = partial(
                _write,
                transform,
                images[0].grid,
                images[1],
                _fill(images[1], method),
                report,
                jacobian,
                ants,
                bar.part(0.7, 1, "Writing"),
            )
            warnings += publish(output, "register", write, TRANSFORM_FILES)
    return Registration(transform, found.fit, tuple(warnings))


def _fill(moving: Image, method: str) -> float:
    """What the warped image has where it does not reach. A scan's crop gets its darkest value, and a map NaN."""
    fill = fill_for(moving)
    return float(finite_voxels(moving).min()) if np.isnan(fill) and method != "rigid" else fill


def _spaces(images: Sequence[Image]) -> tuple[Space, Space]:
    fixed, moving = (Space(Path(image.source).name, image.grid) for image in images)
    return fixed, moving


def _rigid(images: Sequence[Image], masks: Sequence[Mask], progress: Progress) -> Registration:
    known = list(images)
    for n, (image, mask) in enumerate(zip(images, masks, strict=True)):
        if mask.voxels is not None:
            known[n] = replace(image, voxels=np.where(mask.voxels, np.float32(np.nan), image.voxels))
        if not varies(known[n]):
            cause = "all of its voxels that are neither excluded nor NaN have one value"
            raise InputError(image.source, cause, "Give an image that shows the anatomy, and exclude only a lesion")
    found = align_rigidly(known[0], known[1], progress)
    matrix, warnings = found.first_to_second, []
    if not found.is_confirmed:
        text = (
            f"The scans fit poorly: only {found.agreement:.0%} of their edges confirm the alignment. Check that they "
            "are of one person, and that both show the anatomy."
        )
        warnings.append(Remark("poor_fit", text))
    if np.trace(matrix[:3, :3]) < 1 + 2 * np.cos(_LARGEST_NOD):
        examined = ((image, find_anatomy(image)) for image in images)
        warnings += [turned_remark(image.source) for image, anatomy in examined if anatomy and anatomy.turned]
    transform = Transform(*_spaces(images), PointMap((matrix,)), PointMap((np.linalg.inv(matrix),)))
    return Registration(transform, found.agreement, tuple(warnings))


def _affine_or_deformable(
    images: Sequence[Image],
    masks: Sequence[Mask],
    method: str,
    scales: PathLike | int | Sequence[int] | None,
    progress: Progress,
) -> Registration:
    scans = prepared_pair(images, progress.part(0, 0.1, "Finding the anatomy"), [mask.voxels for mask in masks])
    chosen = chosen_scales(scales, method, scans[0], images[0])
    if method == "hammer":
        for scan, image in zip(scans, images, strict=True):
            tissue_centres(scan, image.source)
    found = register_pair(scans[0], scans[1], method, progress.part(0.1, 1, "Registering"), scales=chosen)
    transform = as_transform(found, _spaces(images), (scans[0].grid, scans[1].grid))
    return Registration(transform, found.fit, (*fit_warnings(found), *turned_among(images, scans)))


def _write(
    transform: Transform,
    grid: Grid,
    moving: Image,
    fill: float,
    report: Callable[[Image], str],
    jacobian: bool,
    ants: bool,
    progress: Progress,
    folder: Path,
) -> None:
    """Write the warped image on `grid`, its `report`, the transforms, and any Jacobian and files for ANTs."""
    point_map = fixed_to_moving(transform)

    def write_warped(_: Progress) -> None:
        write_volume(image := warped(moving, grid, point_map, fill), folder / "warped.nii.gz")
        (folder / "report.html").write_text(report(image), encoding="utf-8")

    # The transforms are large and mostly wait for the disk, so they come first.
    writers: list[Callable[[Progress], object]] = [lambda _: write_transforms(transform, folder), write_warped]
    if ants:
        writers.append(lambda _: write_ants(transform, folder))
    if jacobian:
        writers.append(lambda _: write_volume(_jacobian(point_map, grid), folder / "jacobian.nii.gz"))
    list(side_by_side(lambda write, part: write(part), writers, progress))


def _jacobian(point_map: PointMap, grid: Grid) -> Image:
    """The local ratio of volumes on `grid`, under a map that is a matrix, perhaps after a displacement field.

    The determinant is taken on the field's own grid, where the field cannot fold, and then resampled.
    """
    field, matrix = point_map.steps[0], point_map.steps[-1]
    assert isinstance(matrix, np.ndarray)
    change = np.zeros(grid.shape, np.float32)
    if isinstance(field, DisplacementField):
        shifts = field.vectors_lps @ field.grid.lps_to_index[:3, :3].T.astype(np.float32)
        x, y, z = (np.gradient(shifts, axis=2 - n) + np.eye(3, dtype=np.float32)[n] for n in range(3))
        change = resample(Image(np.einsum("...i,...i", np.cross(x, y), z) - 1, field.grid), grid, fill=0).voxels
    return Image((1 + change) * np.float32(np.linalg.det(matrix)), grid)


def as_transform(found: Correspondence, spaces: tuple[Space, Space], work_grids: tuple[Grid, Grid]) -> Transform:
    """Turn a registration into a `Transform`, by sampling it both ways on the fixed and the moving work grid."""
    there, back = at_once(lambda n: (found.reversed() if n else found).point_map(work_grids[n]), (0, 1))
    return Transform(*spaces, there, back)
