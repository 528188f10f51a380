"""The command for one scan: reading it, running the pipeline on it, and writing its folder."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.image import Image
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import NOTE, Remark
from ..._core.results import with_remarks
from ..._files.cohorts.bids import is_our_derivative
from ..._files.cohorts.scan_lists import scan_name
from ..._files.disk.paths import PathLike
from ..._files.images.formats import ImageLike
from ..inputs.arguments import as_brain_mask, as_exclusion, as_scan
from ..inputs.choices import CONTRASTS, FUSIONS, REGISTRATIONS
from ..inputs.options import LabellingOptions
from ..jobs.running import job
from ..maps.measuring import with_maps
from ..maps.reading import given_maps
from ..pipeline.examine import Masks
from ..pipeline.finish import Labelled
from ..pipeline.job import LabellingJob, started_job
from ..pipeline.result import Segmentation
from ..pipeline.stages import label_scan
from ..results.bids_derivatives import bids_stems, check_derivatives_folder, write_derivatives
from ..results.scan_files import publish_scan
from ..results.scan_record import outcome_of, read_record, voxels_digest
from ..studies.norms import Person, read_norms, with_norms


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
    maps: Mapping[str, ImageLike] | None = None,
    bids: bool = False,
    norms: PathLike | None = None,
    age: float | None = None,
    sex: str | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Segmentation:
    """Find the labelled scans most like the target, register them to it, and fuse their labels.

    Args:
        collection: A folder made by `add`, with at least one labelled scan.
        target: The scan to label. Of a folder with several DICOM series of one visit, the best is taken.
        output: A folder for labels.nii.gz, confidence.nii.gz, brain_mask.nii.gz, volumes.csv and report.html.
        k: How many atlases to use, at most.
        fusion: "patch" weighs votes by a local patch search, "gif" by Cardoso's heat kernel; "majority" counts them.
        quality: "fast" uses at most eight atlases. "best" registers large scans more finely, and also uses the atlases'
            mirror images if the label names tell left from right.
        registration: A method of `register`.
        propagated: Also take votes from the nearest scans that `propagate` has labelled.
        exclude: A mask of voxels to ignore, such as a lesion's. They are labelled from around, with a confidence of 0.
        mask: The brain's outline, in place of the one that is found in a whole head. No label lies outside it.
        contrast: "auto" finds it. "same" or "other" says whether the target has the atlases' contrast, and "T1", "T2",
            "FLAIR" or "PD" names the target's.
        maps: By name, this person's other images to measure in each structure, such as PET or a diffusion map. Each is
            aligned to the target, unless it lies on that grid already. NaN is unknown.
        bids: Also write the labels, their names and the mask into `output` as BIDS derivatives.
        norms: The folder of a cohort that was labelled from the same atlases. Each structure then gets its percentile
            among those scans, for this head's size.
        age: The person's, in years, for the percentiles.
        sex: Likewise, as the norms' column spells it.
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
        ['label', 'name', 'volume_mm3', 'confidence', 'doubtful']
    """
    options = LabellingOptions(k, fusion, quality, registration, contrast, propagated)
    if norms is None and (age is not None or sex is not None):
        raise InputError("sex" if age is None else "age", "it applies only to norms", "Give norms, or leave it out")
    store = Store(collection)
    store.atlases()
    if bids:
        check_derivatives_folder(output)
    with job(threads, progress, output) as bar:
        bar.part(0, 0.02, "Reading the scan")
        image = as_scan(target)
        masks = Masks(as_exclusion(exclude, image), as_brain_mask(mask, image))
        given, name = given_maps(maps), scan_name(target)
        with started_job(store, options, bar.part(0.02, 0.02)) as labelling:
            if norms is None:
                labelled = label_scan(labelling, image, bar.part(0.02, 0.94), masks)
            else:
                labelled = _among_norms(labelling, image, masks, norms, Person(age, sex), output, bar.part(0.02, 0.94))
        labelled = with_maps(labelled, given, bar.part(0.94, 0.96))
        labelled = labelled._replace(result=with_remarks(labelled.result, labelling.closing_remarks()), name=name)
        if output is None:
            return labelled.result
        result = _written(Path(output), labelled, bar.part(0.96, 1, "Writing the results"))
    if not (bids or is_our_derivative(Path(output))):
        return result
    (stem,) = bids_stems({name: {}}).values()
    return with_remarks(
        result, write_derivatives(Path(output), {stem: replace(outcome_of(result), id=name)}, result.labels.table)
    )


def _among_norms(
    labelling: LabellingJob,
    image: Image,
    masks: Masks,
    results: PathLike,
    person: Person,
    output: PathLike | None,
    progress: Progress,
) -> Labelled:
    """Label a scan and give its percentiles. Norms that do not suit it are refused before the long work."""
    norms = read_norms(results, labelling.provenance, output)
    norms.check_person(person)
    labelled = label_scan(labelling, image, progress, masks, lambda target: norms.of_contrast(target.contrast))
    return with_norms(labelled, norms, person)


def _written(folder: Path, labelled: Labelled, progress: Progress) -> Segmentation:
    """Write the result. In the scan's folder of a cohort, other labels count as a correction, which reruns keep."""
    earlier, result = read_record(folder), labelled.result
    if not earlier or (earlier.job, earlier.provenance.image) != ("cohort", labelled.provenance.image):
        return with_remarks(result, publish_scan(folder, labelled, "segment", progress))
    labelled = labelled._replace(name=folder.name)
    if corrected := earlier.is_corrected or voxels_digest(result.labels) != earlier.labels_voxels:
        text = "It was labelled by itself, into its folder of a cohort. Reruns of the cohort keep these labels."
        result = with_remarks(result, [Remark("corrected", text, NOTE)])
    return with_remarks(result, publish_scan(folder, labelled._replace(result=result), "cohort", progress, corrected))
