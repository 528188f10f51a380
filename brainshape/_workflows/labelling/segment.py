"""The main job: label a scan from its nearest labelled neighbours in a collection."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.image import Image, LabelMap
from ..._core.progress import Progress, ProgressCallback
from ..._core.results import warned
from ..._files.disk.atomic import check_output_folder
from ..._files.disk.outputs import publish
from ..._files.disk.paths import PathLike
from ..._files.images.formats import ImageLike
from ..._methods.flow.fuser import Fuser
from ..._methods.head.recognition import shows_no_brain
from ..._methods.moment_attributes.tissues import tissue_centres
from ..._methods.preparation.work_grid import PreparedScan
from ..collection.stored_correction import learned_network
from ..collection.upgrade import upgrade
from ..common.cached_pairs import Pairs, method_for
from ..common.choices import CONTRASTS, FUSIONS, NEIGHBOURS, QUALITIES, REGISTRATIONS
from ..common.heads import prepared_like
from ..common.inputs import as_brain_mask, as_exclusion, as_image, check_choice, check_count
from ..common.jobs import job
from ..common.mirrored import mirror_warnings
from ..common.prepared import prepared_scan
from ..common.result_names import atlases_digest, propagated_name
from ..common.search_index import nearest, nearest_and_warnings, outgrown
from ..registration.scales import check_tissues
from .output_files import write_segmentation
from .result import Segmentation, mask_used, segmentation
from .verdict import atlas_remarks, judge, signs_of
from .voting import Atlas, Voting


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
    check_count("k", k)
    check_choice("fusion", fusion, FUSIONS)
    check_choice("quality", quality, QUALITIES)
    check_choice("registration", registration, REGISTRATIONS)
    check_choice("contrast", contrast, CONTRASTS)
    store = Store(collection)
    store.atlases()
    check_output_folder(output)
    settings = {"Collection": store.folder.resolve().name, "Most atlases (k)": k, "Fusion": fusion, "Quality": quality}
    settings |= {"Registration": registration, "Contrast": contrast}

    def label(image: Image, excluded: np.ndarray | None, brain: np.ndarray | None, bar: Progress) -> Segmentation:
        subject = prepared_like(store, image, excluded, bar.part(0, 0.1), brain, contrast)
        scan = subject.scan
        bar.part(0.1, 0.11, "Searching for atlases")
        pairs = Pairs(store, method_for(quality, registration), contrast=contrast)
        voting, fuser = Voting(store, pairs), Fuser(scan, fusion)
        matches, unlike = nearest_and_warnings(store, scan, store.atlases(), k)
        atlases = [Atlas(*match) for match in matches]
        if (unlike or len(matches) < 3) and shows_no_brain(scan, prepared_scan(store, matches[0][0])):
            cause = "no brain was found in it: it has neither the atlases' outline and contents nor a skull"
            raise InputError(image.source, cause, "Check that it is an MRI of the anatomy that the atlases show")
        if registration == "hammer":
            tissue_centres(scan, image.source)
            check_tissues(store, [atlas.record for atlas in atlases], bar.part(0.11, 0.11))
        atlases = voting.with_mirrors(atlases) if quality == "best" else atlases
        neighbours = _propagated_neighbours(store, scan) if propagated else []
        with voting.pairs.using(voting.pair_names(scan.key, atlases + neighbours), scan.voxels.size):
            fusing = bar.part(0.11, 0.88, "Registering and fusing the atlases")
            split = len(atlases) / len(atlases + neighbours)
            fits = voting.collect(atlases, [fuser], fusing.part(0, split))
            signs = signs_of(fuser, fits)
            others = voting.collect(neighbours, [fuser], fusing.part(split, 1))
        network, unused = learned_network(store) if fusion == "patch" and not signs.repainted else (None, [])
        settings["Learned correction"] = "yes" if network else "no"
        shares = fuser.shares(network, bar.part(0.88, 0.98, "Correcting the labels"))
        labels, confidence = shares.elected(scan, image.grid)
        if excluded is not None:
            confidence.voxels[excluded] = 0
        if brain is not None:
            labels.voxels[~brain], confidence.voxels[~brain] = 0, 1
        used = mask_used(scan, labels) if brain is None else LabelMap(brain.view(np.uint8), image.grid)
        labels = replace(labels, table=store.catalogue.label_names)
        swapped = mirror_warnings(store, [record for record, _ in matches])
        outvoted = len(swapped) < len(matches) / 2
        doubts = [*lesion.doubts, *([] if signs.repainted else unlike), *([] if outvoted else swapped)]
        verdict = judge(image, subject, labels, used, fits, signs, fusion, doubts)
        warnings, notes = atlas_remarks(fits + others, scan.image_key)
        warnings = [
            *image.notes,
            *lesion.notes,
            *outline.notes,
            *(swapped if outvoted else []),
            *warnings,
            *unused,
            *outdated,
            *outgrown(store),
        ]
        fine_mm3 = None if scan.slice_axis is None else shares.volumes_mm3(scan)
        notes = [*subject.notes, *notes]
        return segmentation(labels, confidence, used, fits + others, verdict, warnings, notes, fine_mm3)

    with job(threads, progress) as bar:
        bar.part(0, 0.02, "Reading the scan")
        image = as_image(target)
        lesion, outline = as_exclusion(exclude, image), as_brain_mask(mask, image)
        outdated = upgrade(store, bar.part(0.02, 0.02))
        result = store.consistently(lambda: label(image, lesion.voxels, outline.voxels, bar.part(0.02, 0.96)))
        if output is None:
            return result
        write = partial(write_segmentation, result, image, settings, progress=bar.part(0.96, 1, "Writing the results"))
        return warned(result, publish(output, "segment", write, ["steps.nii.gz"]))


def _propagated_neighbours(store: Store, scan: PreparedScan) -> list[Atlas]:
    digest = atlases_digest(store)
    others = [record for record in store.catalogue.scans.values() if record.image != scan.image_key]
    ready = [record for record in others if store.has_derived(propagated_name(record, digest))]
    if not ready:
        cause = "no other scan in it has been propagated to from its present atlases"
        raise InputError(store.folder, cause, "Run `brainshape propagate` first")
    matches = nearest(store, scan, ready, NEIGHBOURS)
    return [Atlas(record, similarity, kept=propagated_name(record, digest)) for record, similarity in matches]
