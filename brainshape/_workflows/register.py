"""Registering two scans."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from .._core.grid import Grid
from .._core.image import Image
from .._core.progress import ProgressCallback
from .._core.resample import resample
from .._core.transform import Space, Transform, fixed_to_moving
from .._files.atomic import check_output_folder, staged_folder
from .._files.images import write_volume
from .._files.paths import PathLike
from .._files.transforms import write_transform
from .._methods.prepare import prepare
from .._methods.registration import Correspondence, poor_fit, register_pair
from .choices import REGISTRATIONS
from .inputs import as_image, check_choice
from .jobs import job, side_by_side


@dataclass(frozen=True)
class Registration:
    """The result of `register`.

    Attributes:
        transform: Moves images, labels and landmarks both ways.
        fit: The registered scans' local correlation; 1 is perfect.
        warnings: What the user should know, such as a poor fit.
    """

    transform: Transform
    fit: float
    warnings: tuple[str, ...]


def register(
    fixed: Image | PathLike,
    moving: Image | PathLike,
    output: PathLike | None = None,
    *,
    method: str = "fast",
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Registration:
    """Find the symmetric, fold-free map between two scans of the same contrast.

    Args:
        fixed: The scan whose space the result lies in.
        moving: The scan that is brought to it.
        output: A folder for warped.nii.gz, transform.h5 and inverse.h5.
        method: "affine", or "fast" for an affine and then a deformable stage.
    """
    check_choice("method", method, REGISTRATIONS)
    if output is not None:
        check_output_folder(output)
    with job(threads, progress) as bar:
        images = list(side_by_side(lambda image, _: as_image(image), (fixed, moving), bar.part(0, 0.05, "Reading")))
        scans = list(side_by_side(lambda image, _: prepare(image), images, bar.part(0.05, 0.1, "Finding the anatomy")))
        found = register_pair(scans[0], scans[1], method, bar.part(0.1, 0.7, "Registering"))
        spaces = [Space(Path(image.source).name, image.grid) for image in images]
        transform = as_transform(found, (spaces[0], spaces[1]), (scans[0].grid, scans[1].grid))
        if output is not None:
            resampling = bar.part(0.7, 0.85, "Resampling")
            warped = resample(images[1], images[0].grid, fixed_to_moving(transform), resampling)
            bar.part(0.85, 1, "Writing")
            with staged_folder(output) as folder:
                write_volume(warped, folder / "warped.nii.gz")
                write_transforms(transform, folder)
    warnings = [note for image in images for note in image.notes]
    if poor_fit(found):
        warnings.append(f"The scans fit poorly ({found.fit:.2f}). Check that they show the same anatomy and contrast.")
    return Registration(transform, found.fit, tuple(warnings))


def as_transform(found: Correspondence, spaces: tuple[Space, Space], work_grids: tuple[Grid, Grid]) -> Transform:
    return Transform(*spaces, found.point_map(work_grids[0]), found.reversed().point_map(work_grids[1]))


def write_transforms(transform: Transform, folder: Path) -> None:
    write_transform(transform, folder / "transform.h5")
    write_transform(transform.inverse(), folder / "inverse.h5")
