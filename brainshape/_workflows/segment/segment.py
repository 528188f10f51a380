"""The main job: label a scan from its nearest labelled neighbours in a collection."""

from __future__ import annotations

from functools import partial

from ..._collection.store import Store
from ..._core.progress import ProgressCallback
from ..._core.results import with_remarks
from ..._files.disk.atomic import check_output_folder
from ..._files.disk.outputs import publish
from ..._files.disk.paths import PathLike
from ..._files.images.formats import ImageLike
from ..cohort.scan_folder import JOB, STAMP
from ..collection.upgrade import upgrade
from ..inputs.arguments import as_brain_mask, as_exclusion, as_image
from ..inputs.choices import CONTRASTS, FUSIONS, REGISTRATIONS
from ..jobs.running import job
from ..pipeline.result import Segmentation
from ..pipeline.stages import Labeller
from ..results.scan_files import write_segmentation


def segment(
    collection: PathLike,
    target: ImageLike,
    output: PathLike | None = None,
    *,
    k: int = 15,
    fusion: str = FUSIONS[0],
    quality: str = "default",
    registration: str = REGISTRATIONS[0],
    propagated: bool = False,
    exclude: ImageLike | None = None,
    mask: ImageLike | None = None,
    contrast: str = CONTRASTS[0],
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Segmentation:
    """Find the labelled scans most like the target, register them to it, and fuse their labels.

    Args:
        collection: A folder made by `add`, with at least one labelled scan.
        target: The scan to label.
        output: A folder for labels.nii.gz, confidence.nii.gz, brain_mask.nii.gz, volumes.csv and report.html.
        k: How many atlases to use, at most.
        fusion: "patch" weighs votes by a local patch search, "gif" by Cardoso's heat kernel; "majority" counts them.
        quality: "fast" registers at half resolution. "best" also uses the atlases' mirror images, if the label names
            tell left from right.
        registration: A method of `register`.
        propagated: Also take votes from the nearest scans that `propagate` has labelled.
        exclude: A mask of voxels to ignore, such as a lesion's. They are labelled from around, with a confidence of 0.
        mask: The brain's outline, in place of the one that is found in a whole head. No label lies outside it.
        contrast: "same" or "other" overrules the guess whether the target has the atlases' contrast.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The labels and their volumes. Look at `qc` before you use them.

    Raises:
        InputError: If the target or a mask cannot be read, it shows no brain, or the collection has no labelled scan.
        BrainShapeError: If no atlas can be aligned to the target.

    Examples:
        >>> result = brainshape.segment("collection", "cohort/target.nii.gz", k=5)
        >>> result.qc
        'pass'
        >>> list(result.volumes.to_pandas().columns)
        ['label', 'name', 'volume_mm3', 'confidence']
    """
    labeller = Labeller(Store(collection), k, fusion, quality, registration, contrast, propagated)
    check_output_folder(output)
    with job(threads, progress) as bar:
        bar.part(0, 0.02, "Reading the scan")
        image = as_image(target)
        lesion, outline = as_exclusion(exclude, image), as_brain_mask(mask, image)
        outdated = upgrade(labeller.store, bar.part(0.02, 0.02))
        result, settings = labeller.label(image, bar.part(0.02, 0.96), lesion, outline)
        result = with_remarks(result, outdated)
        if output is None:
            return result
        write = partial(write_segmentation, result, image, settings, progress=bar.part(0.96, 1, "Writing the results"))
        # In a cohort's folder the stamp stays, so that the cohort takes these labels for a correction.
        return with_remarks(result, publish(output, JOB, write, ["steps.nii.gz"], [STAMP]))
