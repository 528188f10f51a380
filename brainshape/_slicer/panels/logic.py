"""The base of each module's logic."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import NamedTuple

from slicer.ScriptedLoadableModule import ScriptedLoadableModuleLogic

import brainshape

from ..._files.disk.atomic import check_output_folder, writing
from ..._files.disk.paths import PathLike
from ..._files.disk.windows import patiently
from ..nodes.geometry import Node
from ..nodes.volumes import add_image
from ..runtime import packages
from ..runtime.commands import Command, Pip
from ..runtime.folders import example_folder
from ..runtime.jobs import Job, Steps, job_method
from .stored_scans import absolute


class Example(NamedTuple):
    """A collection of generated atlases, one more brain as a volume, and the folder with all their files."""

    collection: Path
    scan: Node
    cohort: Path


class Logic(ScriptedLoadableModuleLogic):
    """Methods take and return nodes, and open no dialog. With `wait=False` they return a `Job` at once."""

    def missingPackages(self) -> list[str]:
        return packages.missing()

    @job_method
    def installPackages(self, job: Job) -> Steps:
        """Download what the worker needs into its private folder. Slicer's own packages stay as they are."""
        folder = packages.private_folder()
        check_output_folder(folder.parent)
        partial, old = (folder.with_name(f".{state}-{job.folder.name}") for state in ("partial", "old"))
        try:
            yield Pip(packages.pip_arguments(partial))
            with writing(folder):
                if folder.exists():
                    patiently(folder.rename, old)  # on Windows, deleting would stop halfway at a file in use
                patiently(partial.rename, folder)
        finally:
            for leftover in (partial, old):
                shutil.rmtree(leftover, ignore_errors=True)

    @job_method
    def downloadAtlases(self, job: Job, collection: PathLike, *, acceptLicence: bool = False) -> Steps:
        """Build a collection of the 15 public atlases, whose licence must be accepted. Returns its folder."""
        yield Command("download", absolute(collection), *(["--accept-licence"] if acceptLicence else []))
        return absolute(collection)

    @job_method
    def loadExample(self, job: Job) -> Steps:
        """Generate brains, unless they are there already, and load the one that is no atlas. Returns an `Example`."""
        return (yield from self.exampleSteps())

    def exampleSteps(self) -> Steps:
        """Do the work of `loadExample`, as steps that another job can `yield from`."""
        folder = example_folder()  # it must last, since scans may be added to its collection
        example = Example(folder / "collection", None, folder / "cohort")
        target = example.cohort / "target.nii.gz"
        if not all(path.is_file() for path in (target, folder / "report.html", example.collection / "collection.json")):
            yield Command("demo", "-o", folder)
        return example._replace(scan=add_image(brainshape.read_image(target), "GeneratedBrain"))
