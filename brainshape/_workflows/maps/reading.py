"""The maps that come with a scan."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

from ..._core.errors import InputError
from ..._core.image import Image, content_key
from ..._files.cohorts.scan_lists import ScanFiles
from ..._files.images.formats import ImageLike, read_image, with_unknown_voxels
from ..derived.names import digest

MAP_KINDS = ("map", "probability")
Maps: TypeAlias = Mapping[str, Image | InputError]
"""By name, each map as its file has it, or why that cannot be read."""


def given_maps(maps: Mapping[str, ImageLike] | None) -> Maps:
    """Read the maps of `segment`, and refuse any that cannot be read."""
    if not isinstance(maps := {} if maps is None else maps, Mapping):
        raise InputError("maps", "they have no names", "Give a dictionary such as {'pet': 'pet.nii.gz'}")
    if not all(isinstance(name, str) and name.strip() for name in maps):
        raise InputError("maps", "one has no name", "Name each, as in pet")
    if len({name.casefold() for name in maps}) < len(maps):
        raise InputError("maps", "two have names that differ only in case", "Give each its own name")
    return {name: with_unknown_voxels(read_image(given)) for name, given in maps.items()}


def listed_maps(files: ScanFiles) -> Maps:
    """Read the maps of a cohort's scan. One that cannot be read does not cost the scan its volumes."""
    maps: dict[str, Image | InputError] = {}
    for name, (kind, file) in files.others.items():
        try:
            maps |= given_maps({name: file}) if kind in MAP_KINDS else {}
        except InputError as error:
            maps[name] = error
    return maps


def maps_digest(maps: Maps) -> str:
    """A name that changes with any of them. It is empty if there are none."""
    keys = {name: content_key(one) if isinstance(one, Image) else one.cause for name, one in maps.items()}
    return digest(keys) if keys else ""
