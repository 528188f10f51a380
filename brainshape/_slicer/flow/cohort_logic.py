"""The jobs that label many scans, and those that improve the collection that they are labeled from."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence

from slicer.i18n import tr as _

import brainshape

from ..._collection.catalogue import LABELS
from ..._core.errors import InputError
from ..._files.disk.paths import PathLike
from ..._workflows.inputs.choices import CONTRASTS, FUSIONS, NEIGHBOURS, REGISTRATIONS
from ..._workflows.inputs.options import LabellingOptions
from ..nodes.geometry import Node
from ..nodes.parts import fingerprint, is_edited, mark_unedited
from ..nodes.quality import set_quality
from ..nodes.segmentations import check_labels, labels_from_node, scan_of
from ..nodes.volumes import add_image, image_from_node
from ..panels.logic import Logic
from ..panels.stored_scans import absolute, add_arguments, catalogue_of, name_arguments, table_arguments
from ..runtime.commands import Command, thread_words
from ..runtime.jobs import Job, Steps, job_method
from .cohorts import Study, add_cohort, cohort_rows, existing, study_of
from .information import check_information, information_cells
from .results import add_results

SCAN_ID, CORRECTED, _FOLDER = "BrainShape.ScanId", "BrainShape.Corrected", "BrainShape.Folder"


class CohortLogic(Logic):
    @job_method
    def segmentCohort(
        self,
        job: Job,
        collection: PathLike,
        inputs: PathLike | Sequence[PathLike],
        output: PathLike,
        *,
        k: int = 15,
        fusion: str = FUSIONS[0],
        quality: str = "default",
        registration: str = REGISTRATIONS[0],
        contrast: str = CONTRASTS[0],
        scheduler: str | None = None,
        threads: int | None = None,
        norms: PathLike | None = None,
    ) -> Steps:
        """Run `brainshape segment` on a folder, a table or several images. Returns a table of them, the worst first."""
        paths = [str(absolute(path)) for path in ([inputs] if isinstance(inputs, str | os.PathLike) else inputs)]
        study = Study(absolute(collection), absolute(output), paths)
        words = _words(LabellingOptions(k, fusion, quality, registration, contrast), scheduler, threads)
        words += ["--norms", absolute(norms)] if norms else []
        result = yield Command("panel", "cohort", study.collection, *paths, "-o", study.output, *words)
        return add_cohort(result["scans"], study)

    @job_method
    def propagate(
        self,
        job: Job,
        collection: PathLike,
        output: PathLike,
        *,
        k: int = 15,
        neighbours: int = NEIGHBOURS,
        fusion: str = FUSIONS[0],
        quality: str = "default",
        registration: str = REGISTRATIONS[0],
        contrast: str = CONTRASTS[0],
        scheduler: str | None = None,
        threads: int | None = None,
    ) -> Steps:
        """Run `brainshape propagate`. Returns a table of the scans, the worst first."""
        study = Study(absolute(collection), absolute(output), [])
        options = LabellingOptions(k, fusion, quality, registration, contrast, neighbours=neighbours)
        result = yield Command("propagate", study.collection, "-o", study.output, *_words(options, scheduler, threads))
        return add_cohort(result["scans"], study)

    @job_method
    def loadResults(self, job: Job, cohort: Node, scanId: str) -> Steps:
        """Load a scan of the table that `segmentCohort` or `propagate` returned. Returns `ScanResults`."""
        row = next((row for row in cohort_rows(cohort) if row["id"] == scanId), None)
        if (study := study_of(cohort)) is None or row is None:
            cause = _("it is no study's table with the scan {name}").format(name=repr(scanId))
            raise InputError(cohort.GetName(), cause, _("Give what a study returned, and an id from its first column"))
        folder, catalogue = existing(study.output / row["folder"]), catalogue_of(study.collection)
        if study.inputs:
            image, kinds = job.folder / "image.nrrd", {LABELS: LABELS}
            yield Command("panel", "scan", "--", image, scanId, folder, *study.inputs)
        else:
            image = job.folder / "scan" / "image.nii.gz"
            kinds = {name: item.kind for one in catalogue.scans.values() for name, item in one.information.items()}
            yield Command("export", "-o", image.parent, "--", study.collection, scanId)
        job.warnings += filter(None, [row["warnings"]])
        remarks = (yield Command("panel", "remarks", folder))["remarks"]
        scan = add_image(brainshape.read_image(image), scanId)
        results = add_results(scan, folder, kinds, catalogue.label_names, remarks)
        if labels := results.information.get(LABELS):
            set_quality(
                labels, {key: cell for key, cell in row.items() if isinstance(cell, str) or math.isfinite(cell)}
            )
            study.record_on(labels).SetAttribute(SCAN_ID, scanId)
            labels.SetAttribute(_FOLDER, row["folder"])
        return results

    @job_method
    def addAtlas(self, job: Job, collection: PathLike, segmentation: Node) -> Steps:
        """Add a result's scan to a collection, with its labels as they are now. Returns its id there.

        The labels of a study's scan also replace those in its results folder, and later runs keep them.
        """
        check_labels(segmentation)
        if (scan := scan_of(segmentation)) is None:
            raise InputError(segmentation.GetName(), _("its scan is not in the scene"), _("Load that scan again"))
        collection, study, saved = absolute(collection), study_of(segmentation), fingerprint(segmentation)
        corrected = is_edited(segmentation)
        scan_id, known = segmentation.GetAttribute(SCAN_ID) or scan.GetName(), catalogue_of(collection).label_names
        if study and study.inputs:
            labels = labels_from_node(segmentation, image_from_node(scan).grid, known)
            folder, names = (
                existing(study.output / segmentation.GetAttribute(_FOLDER)),
                name_arguments(job, labels.table, known),
            )
            yield Command("panel", "adopt", *names, "--", collection, job.file(labels), scan_id, folder, *study.inputs)
        elif study and study.collection == collection:
            yield from _add_information(job, collection, scan_id, LABELS, "", segmentation, None)
        else:
            yield Command("add", collection, *add_arguments(job, [(scan_id, scan, segmentation)], known))
        mark_unedited(segmentation, saved)
        if corrected:
            segmentation.SetAttribute(CORRECTED, "yes")
        return scan_id

    @job_method
    def addInformation(
        self, job: Job, collection: PathLike, scanId: str, kind: str, name: str, node: Node, coverage: Node = None
    ) -> Steps:
        """Give a collection's scan something to propagate, in place of any that it has under that name.

        Args:
            kind: "labels", "mask", "map", "probability" or "landmarks".
            name: The same in every scan that has it. Empty for the main labels or landmarks.
            node: A segmentation or label map, a scalar volume, or a point list. It must lie on the stored scan.
            coverage: A segmentation or label map of where it holds, if that is not everywhere.
        """
        yield from _add_information(job, absolute(collection), scanId, kind, name.strip(), node, coverage)

    @job_method
    def learnFusion(self, job: Job, collection: PathLike, *, threads: int | None = None) -> Steps:
        """Run `brainshape learn fusion`. Returns how many atlases it learned from."""
        return (yield Command("learn", "fusion", absolute(collection), *thread_words(threads)))["atlases"]


def _add_information(
    job: Job, collection: PathLike, scan_id: str, kind: str, name: str, node: Node, coverage: Node
) -> Steps:
    """Add a node's content to a stored scan, as its information of this kind and name."""
    check_information(kind, name, node, coverage)
    # `add` knows a scan by its image, and the scene's copy may have been reoriented on loading.
    image = job.folder / "scan" / "image.nii.gz"
    yield Command("export", "-o", image.parent, "--", collection, scan_id, span=(0, 0.2))
    known = catalogue_of(collection).label_names
    cells, names = information_cells(job, kind, name, node, coverage, brainshape.read_image(image).grid, known)
    words = table_arguments(job, ("id", "image", *cells), [(scan_id, image, *cells.values())], names, known)
    yield Command("add", collection, *words, span=(0.2, 1))


def _words(options: LabellingOptions, scheduler: str | None, threads: int | None) -> list[object]:
    """The flags of a job that labels many scans."""
    return [*options.as_flags(), *thread_words(threads), *([f"--scheduler={scheduler}"] if scheduler else [])]
