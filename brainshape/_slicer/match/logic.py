"""The jobs that find correspondence: registration, landmark matching, and what they learn."""

from __future__ import annotations

import math
from pathlib import Path
from typing import NamedTuple

from slicer.i18n import tr as _

import brainshape

from ..._core.errors import InputError
from ..._files.disk.paths import PathLike
from ..._files.transforms.other_programs import read_itk_transform
from ..._workflows.inputs.choices import MATCHES, REGISTRATIONS
from ..nodes.color_maps import DIVERGING, HEAT, add_map, apply_colors
from ..nodes.geometry import Frame, Node
from ..nodes.markups import add_landmarks, check_points, landmarks_from_node
from ..nodes.outputs import Output
from ..nodes.tables import add_table
from ..nodes.transforms import add_transform
from ..nodes.volumes import add_image, image_from_node
from ..panels.logic import Logic
from ..panels.regions import mask_arguments
from ..panels.stored_scans import absolute
from ..runtime.commands import Command, thread_words
from ..runtime.jobs import Job, Steps, job_method, points_file

RESOLUTIONS = ("high", "middle", "low")


class Registration(NamedTuple):
    """A transform to put the moving scan under, and that scan and the Jacobian determinant on the fixed grid."""

    transform: Node
    warped: Node
    jacobian: Node
    fit: float
    warnings: list[str]


class Match(NamedTuple):
    """A point list on the subject, in which flagged points are the selected ones, and a table with a row for each."""

    landmarks: Node
    reliabilities: Node
    warnings: list[str]


class MatchLogic(Logic):
    @job_method
    def register(
        self,
        job: Job,
        fixed: Node,
        moving: Node,
        *,
        method: str = REGISTRATIONS[0],
        scales: PathLike | int | None = None,
        excludeFixed: Node | None = None,
        excludeMoving: Node | None = None,
        into: Node | None = None,
        threads: int | None = None,
    ) -> Steps:
        """Run `brainshape register`, and return a `Registration`.

        Args:
            method: "fast", "affine", "hammer", or "rigid" for two scans of one person. They may differ in contrast.
            into: A transform to fill in place of a new one. The other nodes of its earlier result are removed.
            scales: A file or a radius, for "hammer".
            excludeFixed, excludeMoving: A segmentation or label map of that scan's voxels to ignore.
        """
        images = [image_from_node(volume) for volume in (fixed, moving)]
        result = Output(into, "vtkMRMLTransformNode", fixed, moving, excludeFixed, excludeMoving)
        files = [job.file(image) for image in images]
        frame, output, name = Frame.of(fixed), job.folder / "output", f"{moving.GetName()} to {fixed.GetName()}"
        options = ["--method", method, "--jacobian", *_scales(scales), *thread_words(threads)]
        options += mask_arguments(job, "--exclude-fixed", excludeFixed, images[0].grid)
        options += mask_arguments(job, "--exclude-moving", excludeMoving, images[1].grid)
        del images  # or they would stay in memory throughout the job
        fit = (yield Command("register", *files, "-o", output, *options))["fit"]
        transform = add_transform(read_itk_transform(output / "transform.h5", ".h5"), name)
        warped = add_image(brainshape.read_image(output / "warped.nii.gz"), f"{name} warped", frame)
        ratios = brainshape.read_image(output / "jacobian.nii.gz")
        jacobian = add_map(ratios, f"{name} Jacobian", frame, DIVERGING, _("Volume ratio"), (0, 2))
        transform = result.deliver(transform, Warped=warped, Jacobian=jacobian)
        return Registration(transform, warped, jacobian, fit, job.warnings)

    @job_method
    def match(
        self,
        job: Job,
        image: Node,
        landmarks: Node,
        subject: Node,
        *,
        method: str = MATCHES[0],
        model: PathLike | None = None,
        into: Node | None = None,
        threads: int | None = None,
    ) -> Steps:
        """Run `brainshape match` for points that lie on `image`, and return a `Match`. `into` is a list to fill."""
        result = Output(into, "vtkMRMLMarkupsFiducialNode", landmarks)
        files = job.file(image_from_node(image)), points_file(job, landmarks), job.file(image_from_node(subject))
        output, name = job.folder / "matched.mrk.json", f"{landmarks.GetName()} on {subject.GetName()}"
        options = ["--method", method, *(["--model", absolute(model)] if model else []), *thread_words(threads)]
        points = (yield Command("match", *files, "-o", output, *options))["landmarks"]
        node = add_landmarks(brainshape.read_landmarks(output), name)
        for n, point in enumerate(points):
            node.SetNthControlPointSelected(n, point["flagged"])
        # The points' IDs let a row find its point after others have been deleted or reordered.
        rows = [
            (
                point["name"],
                round(point["reliability"], 3),
                "yes" if point["flagged"] else "no",
                node_id,
                round(point["error_mm"] or math.nan, 2),
            )
            for point, node_id in zip(points, map(node.GetNthControlPointID, range(len(points))), strict=True)
        ]
        titles = _("Landmark"), _("Reliability"), _("Doubtful"), _("Point ID"), _("Within (mm)")
        table = add_table(
            ("name", "reliability", "flagged", "point id", "error_mm"), rows, f"{name} reliability", titles
        )
        node = result.deliver(node, Reliabilities=table)
        node.GetDisplayNode().SetColor(0.2, 0.8, 0.3)
        node.GetDisplayNode().SetSelectedColor(1.0, 0.25, 0.2)
        return Match(node, table, job.warnings)

    @job_method
    def similarity(
        self,
        job: Job,
        image: Node,
        points: Node,
        index: int,
        subject: Node,
        *,
        attributes: str = "wavelet",
        scales: PathLike | None = None,
        into: Node | None = None,
        threads: int | None = None,
    ) -> Steps:
        """Run `brainshape similarity` for one point of a list that lies on `image`. Returns a volume on `subject`."""
        check_points(points)
        marks, result = landmarks_from_node(points), Output(into, "vtkMRMLScalarVolumeNode", image, subject)
        if not (0 <= index < len(marks.names) and marks.placed[index]):
            cause = _("it has no placed point of index {index}").format(index=index)
            raise InputError(marks.source, cause, _("Place it, or choose another"))
        files = [job.file(image_from_node(volume)) for volume in (image, subject)]
        frame, output = Frame.of(subject), job.folder / "similarity.nii.gz"
        position = [f"{mm:.6f}" for mm in marks.points_lps[index]]  # -1e-17 would pass for an option
        options = ["--attributes", attributes, *_scales(scales), *thread_words(threads)]
        yield Command("similarity", *files, "--point", *position, "-o", output, *options)
        name = f"{marks.names[index]} similarity on {subject.GetName()}"
        found, title = brainshape.read_image(output), _("Similarity")
        span = float(found.voxels.min()), float(found.voxels.max())
        return apply_colors(result.deliver(add_map(found, name, frame, HEAT, title)), title, span)

    @job_method
    def learnLandmarks(
        self,
        job: Job,
        collection: PathLike,
        output: PathLike,
        *,
        image: Node = None,
        landmarks: Node = None,
        threads: int | None = None,
    ) -> Steps:
        """Run `brainshape learn landmarks` on the collection's landmarks, or on those of `image`. Returns the file."""
        options = thread_words(threads)
        if image is not None:
            options += ["--image", job.file(image_from_node(image))]
        if landmarks is not None:
            options += ["--landmarks", points_file(job, landmarks)]
        yield Command("learn", "landmarks", absolute(collection), "-o", absolute(output), *options)
        return absolute(output)

    @job_method
    def learnScales(
        self, job: Job, template: Node, collection: PathLike | None, output: PathLike, *, threads: int | None = None
    ) -> Steps:
        """Run `brainshape learn scales`. Returns a volume of best scales for "high", "middle" and "low" resolution."""
        inputs: list[Path] = [job.file(image_from_node(template)), *([absolute(collection)] if collection else [])]
        frame, maps, name = Frame.of(template), job.folder / "maps", template.GetName()
        yield Command("learn", "scales", *inputs, "-o", absolute(output), "--maps", maps, *thread_words(threads))
        images = {level: brainshape.read_image(maps / f"scales_{level}.nii.gz") for level in RESOLUTIONS}
        return {
            level: add_map(image, f"{name} scales {level}", frame, HEAT, _("Radius")) for level, image in images.items()
        }

    @job_method
    def average(
        self,
        job: Job,
        template: Node,
        collection: PathLike,
        *,
        method: str = REGISTRATIONS[0],
        scales: PathLike | int | None = None,
        threads: int | None = None,
    ) -> Steps:
        """Run `brainshape average`. Returns the mean of the collection's scans, registered to the template."""
        file, frame, output = job.file(image_from_node(template)), Frame.of(template), job.folder / "average.nii.gz"
        options = ["--method", method, *_scales(scales), *thread_words(threads)]
        yield Command("average", file, absolute(collection), "-o", output, *options)
        return add_image(brainshape.read_image(output), f"Average on {template.GetName()}", frame)


def _scales(scales: PathLike | int | None) -> list[object]:
    """Return the option --scales for a radius or a file of learned radii, or nothing for None."""
    if scales is None:
        return []
    return ["--scales", scales if isinstance(scales, int) else absolute(scales)]
