"""Labeling one scan of the scene."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from slicer.i18n import tr as _

import brainshape

from ..._core.errors import InputError
from ..._files.disk.paths import PathLike
from ..._workflows.inputs.choices import CONTRASTS, FUSIONS, REGISTRATIONS
from ..._workflows.inputs.options import LabellingOptions
from ..nodes.color_maps import add_confidence
from ..nodes.geometry import Frame, Node
from ..nodes.outputs import Output
from ..nodes.parts import part_of
from ..nodes.quality import quality_of, set_quality
from ..nodes.segmentations import add_segmentation, check_labels
from ..nodes.volumes import check_volume, image_from_node
from ..panels.logic import Logic
from ..panels.regions import mask_arguments
from ..panels.stored_scans import absolute, add_arguments, catalogue_of, label_table
from ..runtime.commands import Command, thread_words
from ..runtime.jobs import Job, Steps, job_method
from .results import add_parts


class Result(NamedTuple):
    """A segmentation, a volume from 0 to 1, a table, and a text node that holds the report's HTML."""

    segmentation: Node
    confidence: Node
    volumes: Node
    report: Node
    warnings: list[str]

    # These are no fields, so that scripts can go on unpacking five.
    @property
    def mask(self) -> Node:
        """A segmentation of the brain's outline."""
        return part_of(self.segmentation, "Mask")

    @property
    def damage(self) -> Node:
        """A segmentation of any damage that was found, or None. Once corrected, it may be given as `exclude`."""
        return part_of(self.segmentation, "Damage")

    @property
    def qc(self) -> str | None:
        return quality_of(self.segmentation).qc

    @property
    def expectedDice(self) -> float | None:
        return quality_of(self.segmentation).expected_dice

    @property
    def intracranialMl(self) -> float | None:
        return quality_of(self.segmentation).intracranial_ml

    @property
    def contrast(self) -> str | None:
        return quality_of(self.segmentation).contrast


class ScanLogic(Logic):
    @job_method
    def segment(
        self,
        job: Job,
        scan: Node,
        atlases: PathLike | Sequence[tuple[Node, Node]],
        *,
        k: int = 15,
        fusion: str = FUSIONS[0],
        quality: str = "default",
        registration: str = REGISTRATIONS[0],
        propagated: bool = False,
        exclude: Node | None = None,
        mask: Node | None = None,
        contrast: str = CONTRASTS[0],
        into: Node | None = None,
        threads: int | None = None,
        maps: Mapping[str, Node] | None = None,
        norms: PathLike | None = None,
        age: float | None = None,
        sex: str | None = None,
    ) -> Steps:
        """Run `brainshape segment`, and return a `Result` of nodes on the scan's grid.

        Args:
            scan: A scalar volume.
            atlases: A collection's folder, or pairs of a volume and its segmentation or label map.
            propagated: Also take votes from the collection's scans that `propagate` has labeled.
            exclude: A segmentation or label map of voxels to ignore, such as a lesion's.
            mask: A segmentation or label map of the brain, in place of the outline that is found in a whole head.
            into: A segmentation to fill in place of a new one. The other nodes of its earlier result are removed.
            maps: Volumes of the same person by name, such as a PET. The table gets their values in each structure.
            norms: A study's results folder. The table gets each structure's percentile there, for any `age` and `sex`.
        """
        image, frame = image_from_node(scan), Frame.of(scan)
        pairs = [] if isinstance(atlases, str | os.PathLike) else with_ids(atlases)
        result = Output(into, "vtkMRMLSegmentationNode", exclude, mask, *(pair[2] for pair in pairs))
        target, output = job.file(image), job.folder / "output"
        options = LabellingOptions(k, fusion, quality, registration, contrast, bool(propagated))
        words = [*options.as_flags(), *thread_words(threads), *mask_arguments(job, "--exclude", exclude, image.grid)]
        words += mask_arguments(job, "--mask", mask, image.grid)
        for title, volume in (maps or {}).items():
            words += ["--map", title, job.file(image_from_node(volume))]
        given = {"norms": norms and absolute(norms), "age": age, "sex": sex}
        words += [f"--{option}={value}" for option, value in given.items() if value is not None]
        del image  # or it would stay in memory throughout the job
        if not isinstance(atlases, str | os.PathLike):
            collection, start = job.folder / _("Atlases in the scene"), 0.3
            yield Command("add", collection, *add_arguments(job, pairs, {}), *thread_words(threads), span=(0, start))
        else:
            collection, start = absolute(atlases), 0.0
        found = yield Command("segment", collection, target, "-o", output, *words, span=(start, 1))
        labels, name = brainshape.read_labels(output / "labels.nii.gz"), scan.GetName()
        known = catalogue_of(collection).label_names
        table = {n: replace(one, groups=known.get(n, one).groups) for n, one in label_table(found["volumes"]).items()}
        segmentation = add_segmentation(replace(labels, table=table), f"{name} labels", frame)
        parts = add_parts(output, name, frame, found["remarks"])
        parts["Confidence"] = add_confidence(
            brainshape.read_image(output / "confidence.nii.gz"), f"{name} confidence", frame
        )
        segmentation = result.deliver(set_quality(segmentation, found), **parts)
        return Result(segmentation, parts["Confidence"], parts["Volumes"], parts["Report"], job.warnings)


def with_ids(atlases: Sequence[tuple[Node, Node]]) -> list[tuple[str, Node, Node]]:
    """Check pairs of a volume and its labels, and give each an id: nodes may share a name, and ids may not."""
    if not atlases:
        raise InputError("atlases", _("there are none"), _("Give pairs of a volume and its labels"))
    for volume, labels in atlases:
        check_volume(volume)
        check_labels(labels)
    names = [atlas[0].GetName() for atlas in atlases]
    ids = [name if names.count(name) == 1 else f"{name} ({n})" for n, name in enumerate(names, 1)]
    return [(scan_id, *atlas) for scan_id, atlas in zip(ids, atlases, strict=True)]
