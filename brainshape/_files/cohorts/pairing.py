"""The images in a folder, and the label files that belong to them by their names."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from pathlib import Path

from ..._core.errors import InputError
from ..disk.paths import input_file, known_suffix, visible
from ..images.dicom_series import is_dicom
from ..images.formats import image_stem, is_image_path
from ..images.nifti import DATA_SUFFIXES, HEADER_SUFFIXES, pair_file
from .names import as_id
from .scan_files import ScanFiles

_LABEL_STEM = re.compile(r"(.+?)[_.-](seg|dseg|aseg|segmentation|labels?|labelmap|mask)", re.IGNORECASE)
_CHANNEL = re.compile(r"[_.-](t1w?|t2w?|flair|image|img|0000)$", re.IGNORECASE)
_USE_TABLE = "List the scans in a table with the columns id, image and labels"


def is_volume(path: Path) -> bool:
    return is_image_path(path) and not os.path.isdir(path) and not is_dicom(path)


def header_of(path: Path) -> Path:
    """The .hdr of an .img file, so that the pair is listed once. Any other path is returned as it is."""
    is_data = known_suffix(path, DATA_SUFFIXES) and is_volume(path)
    return pair_file(input_file(path), HEADER_SUFFIXES) if is_data else path


def images_in(folder: Path | None) -> list[Path]:
    entries = visible(folder) if folder else []
    return list(dict.fromkeys(header_of(path) for path in entries if is_volume(path)))


def paired(files: list[Path], label_files: list[Path], strict: bool) -> list[ScanFiles]:
    """Match label files to images by name. Unless `strict`, a label file without an image counts as an image."""
    files = list(dict.fromkeys(files))
    named_labels = {path for path in files if _LABEL_STEM.fullmatch(image_stem(path))}
    by_stem, by_subject = defaultdict(list), defaultdict(list)
    for path in files:
        if path not in named_labels:
            by_stem[image_stem(path)].append(path)
            by_subject[_CHANNEL.sub("", image_stem(path))].append(path)
    labels_of: dict[Path, Path] = {}
    for labels in [*sorted(named_labels), *label_files]:
        stem = image_stem(labels)
        stem = named[1] if (named := _LABEL_STEM.fullmatch(stem)) else stem
        images = by_stem.get(stem) or by_subject.get(stem, [])
        images = [image for image in images if image.parent == labels.parent] or images
        if not images and not strict:
            continue
        if len(images) != 1:
            which = f"could belong to {images[0].name} or {images[1].name}" if images else "have no image of their name"
            raise InputError(labels, f"these labels {which}", _USE_TABLE)
        if (other := labels_of.setdefault(images[0], labels)) != labels:
            raise InputError(images[0], f"it has two label files, {other} and {labels}", _USE_TABLE)
    used = set(labels_of.values())
    return [ScanFiles(as_id(image_stem(path)), path, labels_of.get(path)) for path in files if path not in used]


def labels_among(files: list[Path], image: Path, alone: bool) -> Path | None:
    """The label file that is named after an image. One that is `alone` in its folder also takes a plain "labels"."""
    stems = {image_stem(image), _CHANNEL.sub("", image_stem(image))}

    def fits(stem: str) -> bool:
        named = _LABEL_STEM.fullmatch(stem if not alone or _LABEL_STEM.fullmatch(stem) else f"{min(stems)}_{stem}")
        return bool(named and named[1] in stems and named[2].lower() != "mask")

    found = [path for path in files if path.parent == image.parent and fits(image_stem(path))]
    return found[0] if len(found) == 1 else None
