"""The jobs on collections: adding, removing, searching and mapping."""

from __future__ import annotations

import base64
import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from slicer.i18n import tr as _

import brainshape

from ..._core.results import column_names
from ..._files.cohorts.scan_lists import one_or_more
from ..._files.disk.paths import PathLike
from ..nodes.geometry import Frame, Node
from ..nodes.outputs import Output
from ..nodes.segmentations import add_segmentation
from ..nodes.tables import add_table
from ..nodes.volumes import add_image, add_label_volume, check_volume, image_from_node
from ..panels.logic import Logic
from ..panels.regions import mask_arguments
from ..panels.stored_scans import absolute, add_arguments, catalogue_of
from ..runtime.commands import Command
from ..runtime.jobs import Job, Steps, job_method
from .cohort_map import add_cohort_map

# A table of matches remembers its search, so that it still works after the scene is saved and loaded.
COLLECTION, QUERY, _THUMBNAILS = "BrainShape.Collection", "BrainShapeQuery", "BrainShape.Thumbnails"


class LoadedScan(NamedTuple):
    volume: Node
    segmentation: Node | None


class SearchLogic(Logic):
    def scanIds(self, collection: PathLike) -> list[str]:
        return list(catalogue_of(collection).scans)

    @job_method
    def addFiles(
        self, job: Job, collection: PathLike, inputs: PathLike | Sequence[PathLike], labelNames: PathLike | None = None
    ) -> Steps:
        """Add images, folders or tables, as `brainshape add` does. Returns the ids added, updated and unchanged."""
        names = ["--label-names", absolute(labelNames)] if labelNames else []
        return (yield Command("add", absolute(collection), *map(absolute, one_or_more(inputs)), *names))

    @job_method
    def addNodes(
        self, job: Job, collection: PathLike, volume: Node, labels: Node | None = None, scanId: str | None = None
    ) -> Steps:
        """Add a volume, with a segmentation or label map if given. The id is the volume's name by default."""
        check_volume(volume)
        scans = [(scanId or volume.GetName(), volume, labels)]
        arguments = add_arguments(job, scans, catalogue_of(collection).label_names)
        return (yield Command("add", absolute(collection), *arguments))

    @job_method
    def removeScans(self, job: Job, collection: PathLike, ids: str | Sequence[str]) -> Steps:
        yield Command("remove", absolute(collection), "--", *one_or_more(ids))

    @job_method
    def search(
        self,
        job: Job,
        collection: PathLike,
        query: Node,
        *,
        k: int = 10,
        labels: str | int | Sequence[str | int] = (),
        region: Node | None = None,
        segment: str | None = None,
        where: str | Sequence[str] = (),
        exact: bool = False,
        into: Node | None = None,
    ) -> Steps:
        """A table of the `k` best matches: id, similarity, whether labelled, and the collection's own columns.

        Args:
            labels: Compare only the structure with these labels of the collection, by name or value.
            region: Compare only in this ROI, label map or segmentation, which lies over the query.
            segment: The name of one segment of `region`; by default all of them count.
            where: Conditions on the columns, such as "age>=60", that a match must all meet.
            exact: Score every scan in full, with no shortlist.
            into: A table to fill in place of a new one.
        """
        image, result = image_from_node(query), Output(into, "vtkMRMLTableNode")
        options: list[object] = [f"--label={label}" for label in one_or_more(labels)]
        options += [f"--where={condition}" for condition in one_or_more(where)] + ["--exact"] * exact
        options += mask_arguments(job, "--mask", region, image.grid, segment)
        folder, file = absolute(collection), job.file(image)
        matches = (yield Command("search", folder, file, "-k", k, "-o", job.folder, *options))["matches"]
        header, rows = scan_rows([(m["id"], m["labelled"], m["columns"]) for m in matches])
        header.insert(1, "similarity")
        for row, match in zip(rows, matches, strict=True):
            row.insert(1, match["similarity"])
        pngs = [(job.folder / f"match{n + 1}.png").read_bytes() for n in range(len(matches))]
        table = add_table(header, rows, f"{query.GetName()} matches", (_("Scan"), _("Similarity"), _("Labeled")))
        table.SetAttribute(_THUMBNAILS, json.dumps([base64.b64encode(png).decode() for png in pngs]))
        table.SetAttribute(COLLECTION, str(folder))
        table.SetNodeReferenceID(QUERY, query.GetID())
        return result.deliver(table)

    @job_method
    def mapCohort(self, job: Job, collection: PathLike, *, color: str | None = None) -> Steps:
        """A `CohortMap`: a chart of the scans colored by a column, the outliers, likely duplicates, and a report."""
        folder = absolute(collection)
        result = yield Command("map", folder, "-o", job.folder, *([f"--color={color}"] if color else []))
        return add_cohort_map(result, job.folder, folder.name, color)

    def thumbnails(self, matches: Node) -> list[bytes]:
        """A PNG for each row of a search's table."""
        return [base64.b64decode(text) for text in json.loads(matches.GetAttribute(_THUMBNAILS) or "[]")]

    @job_method
    def loadScan(self, job: Job, collection: PathLike, scanId: str, *, alignTo: Node | None = None) -> Steps:
        """A `LoadedScan`: as it was stored, or on a volume's grid after an affine alignment."""
        options, frame, name = [], None, scanId
        if alignTo is not None:
            options = ["--align-to", job.file(image_from_node(alignTo))]
            frame, name = Frame.of(alignTo), f"{scanId} on {alignTo.GetName()}"
        result = yield Command("export", "-o", job.folder, *options, "--", absolute(collection), scanId)
        volume = add_image(brainshape.read_image(job.folder / "image.nii.gz"), name, frame)
        if not result["labelled"]:
            return LoadedScan(volume, None)
        labels = brainshape.read_labels(job.folder / "labels.nii.gz")
        labels = replace(labels, table=catalogue_of(collection).label_names)
        return LoadedScan(volume, add_segmentation(labels, f"{name} labels", frame or Frame.of(volume)))

    @job_method
    def edgeMap(self, job: Job, collection: PathLike, query: Node) -> Steps:
        """A label map volume of the query's edges, each labelled by its code in the collection's codebook."""
        file, frame = job.file(image_from_node(query)), Frame.of(query)
        yield Command("search", absolute(collection), file, "-k", 1, "-o", job.folder)
        edges = brainshape.read_labels(job.folder / "edges.nii.gz")
        codes = {
            code: brainshape.Label(_("Edge code {code}").format(code=code))
            for code in range(1, int(edges.voxels.max()) + 1)
        }
        return add_label_volume(replace(edges, table=codes), f"{query.GetName()} edges", frame)


def scan_rows(scans: Sequence[tuple[str, bool, dict[str, str]]]) -> tuple[list[str], list[list[Any]]]:
    """Make a table's header and rows from each scan's id, whether it is labelled, and its own columns."""
    extra = column_names(scan[2] for scan in scans)
    rows = [[id, "yes" if labelled else "no", *(own.get(name, "") for name in extra)] for id, labelled, own in scans]
    return ["id", "labelled", *extra], rows
