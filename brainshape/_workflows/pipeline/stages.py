"""The main job: one scan through the five stages, each of which has a file beside this one."""

from __future__ import annotations

from ..._core.image import Image
from ..._core.progress import Progress
from .choose import choose
from .examine import NO_MASKS, Masks, examine
from .finish import Labelled, finish
from .fuse import fuse
from .job import LabellingJob
from .register import register


def label_scan(job: LabellingJob, image: Image, progress: Progress, masks: Masks = NO_MASKS) -> Labelled:
    """Label a scan from the job's atlases.

    `segment`, a cohort and `change` call this. `evaluate labels`, `learn fusion` and `propagate` call the same stages
    themselves, since they fuse several times, stop before the end, or pass the votes on.
    """
    # What is it: a head or a stripped brain, and where is its brain?
    target = examine(job.store, image, progress.part(0, 0.1), masks, job.options.contrast)
    # Which atlases are most like it?
    choice = choose(job, target, job.store.atlases(), progress.part(0.1, 0.11, "Searching for atlases"))
    # Where does each of its voxels lie in each of them?
    fits = register(job, target.scan, choice.atlases, progress.part(0.11, 0.57, "Registering the atlases"))
    # What share of each voxel does each label get from their votes?
    fused = fuse(job, target.scan, fits, progress.part(0.57, 0.98, "Fusing their labels"))
    # What are its labels and volumes, can they be trusted, and how were they made?
    return finish(job, target, choice, fused)
