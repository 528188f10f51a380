"""Labelling one scan from a collection's atlases, under a job's options."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._collection.cache import PairCache
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.image import Image, LabelMap
from ..._core.progress import Progress
from ..._methods.fusion.fusion import Fuser
from ..._methods.head.recognition import shows_no_brain
from ..._methods.moment_attributes.tissues import tissue_centres
from ..._methods.preparation.work_grid import PreparedScan
from ..collection.stored_correction import learned_network
from ..derived.heads import prepared_like
from ..derived.names import atlases_digest, propagated_name
from ..derived.pairs import Pairs, method_for
from ..derived.prepared import prepared_scan
from ..derived.search_index import nearest, nearest_and_warnings, outgrown
from ..derived.sides import mirror_warnings
from ..inputs.arguments import NO_MASK, Mask, check_choice, check_count
from ..inputs.choices import CONTRASTS, FUSIONS, NEIGHBOURS, QUALITIES, REGISTRATIONS
from ..registration.scales import check_tissues
from .fuse import Atlas, Voting
from .quality import atlas_remarks, judge, signs_of
from .result import Segmentation, mask_used, segmentation


def check_methods(fusion: str, quality: str, registration: str, contrast: str) -> None:
    check_choice("fusion", fusion, FUSIONS)
    check_choice("quality", quality, QUALITIES)
    check_choice("registration", registration, REGISTRATIONS)
    check_choice("contrast", contrast, CONTRASTS)


@dataclass(frozen=True)
class Labeller:
    """The options are those of `segment`. Unless it `keeps_pairs`, it only reads the collection's cache."""

    store: Store
    k: int = 15
    fusion: str = FUSIONS[0]
    quality: str = "default"
    registration: str = REGISTRATIONS[0]
    contrast: str = CONTRASTS[0]
    propagated: bool = False
    keeps_pairs: bool = True

    def __post_init__(self) -> None:
        check_count("k", self.k)
        check_methods(self.fusion, self.quality, self.registration, self.contrast)
        self.store.atlases()

    @property
    def settings(self) -> dict[str, object]:
        settings = {"Collection": self.store.folder.resolve().name, "Most atlases (k)": self.k, "Fusion": self.fusion}
        return settings | {"Quality": self.quality, "Registration": self.registration, "Contrast": self.contrast}

    def label(
        self, image: Image, progress: Progress, lesion: Mask = NO_MASK, outline: Mask = NO_MASK
    ) -> tuple[Segmentation, dict[str, object]]:
        """The result, and the settings for its report."""
        return self.store.consistently(lambda: self._label(image, lesion, outline, progress))

    def _label(
        self, image: Image, lesion: Mask, outline: Mask, bar: Progress
    ) -> tuple[Segmentation, dict[str, object]]:
        store, fusion, excluded, brain = self.store, self.fusion, lesion.voxels, outline.voxels
        cache = None if self.keeps_pairs else PairCache(store.folder, writable=False)
        subject = prepared_like(store, image, excluded, bar.part(0, 0.1), brain, self.contrast)
        scan = subject.scan
        searching = bar.part(0.1, 0.11, "Searching for atlases")
        pairs = Pairs(store, method_for(self.quality, self.registration), cache, contrast=self.contrast)
        voting, fuser = Voting(store, pairs), Fuser(scan, fusion)
        matches, unlike = nearest_and_warnings(store, scan, store.atlases(), self.k, searching)
        atlases = [Atlas(*match) for match in matches]
        if (unlike or len(matches) < 3) and shows_no_brain(scan, prepared_scan(store, matches[0][0])):
            cause = "no brain was found in it: it has neither the atlases' outline and contents nor a skull"
            raise InputError(image.source, cause, "Check that it is an MRI of the anatomy that the atlases show")
        if self.registration == "hammer":
            tissue_centres(scan, image.source)
            check_tissues(store, [atlas.record for atlas in atlases], bar.part(0.11, 0.11))
        atlases = voting.with_mirrors(atlases) if self.quality == "best" else atlases
        neighbours = _propagated_neighbours(store, scan) if self.propagated else []
        with voting.pairs.using(voting.pair_names(scan.key, atlases + neighbours), scan.voxels.size):
            fusing = bar.part(0.11, 0.88, "Registering and fusing the atlases")
            split = len(atlases) / len(atlases + neighbours)
            fits = voting.collect(atlases, [fuser], fusing.part(0, split))
            signs = signs_of(fuser, fits)
            others = voting.collect(neighbours, [fuser], fusing.part(split, 1))
        network, unused = learned_network(store) if fusion == "patch" and not signs.repainted else (None, [])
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
            *outgrown(store),
        ]
        fine_mm3 = None if scan.slice_axis is None else shares.volumes_mm3(scan)
        notes = [*subject.notes, *notes]
        result = segmentation(labels, confidence, used, fits + others, verdict, warnings, notes, fine_mm3)
        return result, self.settings | {"Learned correction": "yes" if network else "no"}


def _propagated_neighbours(store: Store, scan: PreparedScan) -> list[Atlas]:
    digest = atlases_digest(store)
    others = [record for record in store.catalogue.scans.values() if record.image != scan.image_key]
    ready = [record for record in others if store.has_derived(propagated_name(record, digest))]
    if not ready:
        cause = "no other scan in it has been propagated to from its present atlases"
        raise InputError(store.folder, cause, "Run `brainshape propagate` first")
    matches = nearest(store, scan, ready, NEIGHBOURS)
    return [Atlas(record, similarity, kept=propagated_name(record, digest)) for record, similarity in matches]
