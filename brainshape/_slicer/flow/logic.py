"""The jobs that work on a whole collection: giving its scans information, propagating it, and learning."""

from __future__ import annotations

import brainshape

from ..._core.errors import InputError
from ..._files.disk.paths import PathLike
from ..._workflows.common.choices import FUSIONS, NEIGHBOURS, REGISTRATIONS
from ..nodes.geometry import Node
from ..nodes.volumes import add_image
from ..panels.logic import Logic
from ..panels.stored_scans import absolute, catalogue_of, table_arguments
from ..runtime.commands import Command
from ..runtime.jobs import Job, Steps, job_method
from .information import check_information, information_cells
from .results import add_cohort, add_results, cohort_folders, cohort_rows, existing


class CohortLogic(Logic):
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
        scheduler: str | None = None,
        threads: int | None = None,
    ) -> Steps:
        """Run `brainshape propagate`. Returns a table of the scans, with the lowest expected Dice first."""
        collection, output = absolute(collection), absolute(output)
        options = ["-k", k, "--neighbours", neighbours, "--fusion", fusion, "--quality", quality, *_threads(threads)]
        options += ["--registration", registration]
        options += [f"--scheduler={scheduler}"] if scheduler else []
        result = yield Command("propagate", collection, "-o", output, *options)
        return add_cohort(result["scans"], collection, output)

    @job_method
    def loadResults(self, job: Job, cohort: Node, scanId: str) -> Steps:
        """Load a scan of the table that `propagate` returned, with all that reached it. Returns `ScanResults`."""
        collection, output = cohort_folders(cohort)
        row = next((row for row in cohort_rows(cohort) if row["id"] == scanId), None)
        if row is None:
            raise InputError(cohort.GetName(), f"it has no scan {scanId!r}", "Give an id from its first column")
        folder = existing(output / row["folder"])
        yield Command("export", "-o", job.folder / "scan", "--", collection, scanId)
        job.warnings += filter(None, [row["warnings"]])
        scan = add_image(brainshape.read_image(job.folder / "scan" / "image.nii.gz"), scanId)
        return add_results(scan, scanId, folder, catalogue_of(collection))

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
        collection, name, image = absolute(collection), name.strip(), job.folder / "scan" / "image.nii.gz"
        check_information(kind, name, node, coverage)
        # `add` knows a scan by its image, and the scene's copy may have been reoriented on loading.
        yield Command("export", "-o", image.parent, "--", collection, scanId, span=(0, 0.2))
        known = catalogue_of(collection).label_names
        cells, names = information_cells(job, kind, name, node, coverage, brainshape.read_image(image).grid, known)
        words = table_arguments(job, ("id", "image", *cells), [(scanId, image, *cells.values())], names, known)
        yield Command("add", collection, *words, span=(0.2, 1))

    @job_method
    def learnFusion(self, job: Job, collection: PathLike, *, threads: int | None = None) -> Steps:
        """Run `brainshape learn fusion`. Returns how many atlases it learned from."""
        return (yield Command("learn", "fusion", absolute(collection), *_threads(threads)))["atlases"]


def _threads(count: int | None) -> list[object]:
    return ["--threads", count] if count else []
