"""2-D images, which only 2-D warps take. They become volumes of one slice."""

from __future__ import annotations

import os
from contextlib import suppress

from ..._core.image import Image
from ..._core.lazy import sitk
from ..._core.nibabel_sitk import Foreign, foreign_grid, foreign_layout, foreign_voxels
from ..disk.paths import PathLike, input_file, known_suffix
from ..itk_io import itk_reader
from ..limits import check_voxels
from .formats import ImageLike, source_name
from .headers import check_header

_SUFFIXES = (".nii.gz", ".nii", ".nrrd", ".mha", ".png", ".tif", ".tiff")


def read_slice(item: ImageLike) -> Image | None:
    """Read a 2-D image of single numbers. None for anything else, which `read_image` then reads or refuses."""
    flat = _flat_file(item) if isinstance(item, str | os.PathLike) else item
    if not isinstance(flat, Foreign) or not _is_flat(*foreign_layout(flat)):
        return None
    return Image(foreign_voxels(flat), foreign_grid(flat), source=source_name(item))


def _is_flat(size: tuple[int, ...], components: int) -> bool:
    return len(size) <= 3 and sum(n > 1 for n in size) == 2 and components == 1


def _flat_file(path: PathLike) -> sitk.Image | None:
    """Read a file with ITK if it holds one slice of single numbers. None otherwise."""
    if suffix := known_suffix(path, _SUFFIXES):
        check_header(path := input_file(path))
        with itk_reader(path, suffix) as reader, suppress(RuntimeError):
            reader.ReadImageInformation()
            if _is_flat(reader.GetSize(), reader.GetNumberOfComponents()):
                check_voxels(path, reader.GetSize())
                return reader.Execute()
    return None
