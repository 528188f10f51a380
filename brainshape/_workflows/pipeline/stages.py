"""The main job: one scan through the five stages, each of which has a file beside this one."""

from __future__ import annotations

from collections.abc import Callable

from ..._core.image import Image
from ..._core.progress import Progress
from .ahead import atlases_ahead
from .choose import choose
from .examine import NO_MASKS, Examined, Masks, examine
from .finish import Labelled, finish
from .fuse import fuse
from .job import LabellingJob
from .register import register


def label_scan(
    job: LabellingJob,
    image: Image,
    progress: Progress,
    masks: Masks = NO_MASKS,
    check: Callable[[Examined], object] | None = None,
) -> Labelled:
    """Label a scan from a collection's atlases. It writes no result: the caller decides where that goes.

    The `job`, from `started_job`, holds the collection and the user's options. `masks` are any that the user gave for
    this scan, and `check` may refuse it once it is examined, before the long work. The result has the labels,
    volumes and remarks, and how they were made.

    `segment`, a cohort and `change` call this. `evaluate labels`, `learn fusion` and `propagate` call the same stages
    themselves, since they fuse several times, stop before the end, or pass the votes on.
    """
    with atlases_ahead(job) as stop_preparing:
        # What is it, in which contrast, and where is its brain? `target.scan` is the image on its work grid.
        target = examine(job.store, image, progress.part(0, 0.1), masks, job.options.contrast, job.pairs.cache)
        if check:
            check(target)
        # Which atlases are most like it? A scan that shows no brain is refused here.
        choice = choose(job, target, job.store.atlases(), progress.part(0.1, 0.11, "Searching for atlases"))
        stop_preparing()
        # Where does each of its voxels lie in each of them?
        fits = register(job, target.scan, choice.atlases, progress.part(0.11, 0.57, "Registering the atlases"))
    # What share of each voxel does each label get from their votes? Atlases that fit poorly have none.
    fused = fuse(job, target.scan, fits, progress.part(0.57, 0.98, "Fusing their labels"))
    # What are its labels and volumes, can they be trusted, and how were they made?
    return finish(job, target, choice, fused)
