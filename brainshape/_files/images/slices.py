"""2-D images, which only 2-D warps take. They become volumes of one slice."""

from __future__ import annotations

import numpy as np
import SimpleITK as sitk

from ..._core.grid import Grid, affine_matrix
from ..._core.image import Image
from ..disk.paths import PathLike, input_file, known_suffix
from ..itk_io import plain_path, silenced
from ..limits import check_voxels

_SUFFIXES = (".nii.gz", ".nii", ".nrrd", ".mha", ".png", ".tif", ".tiff")


def read_slice(path: PathLike) -> Image | None:
    """None unless the file holds one slice of single numbers; `read_image` then reads it, or says what is wrong."""
    if not (suffix := known_suffix(path, _SUFFIXES)):
        return None
    with plain_path(input_file(path), suffix) as name, silenced():
        reader = sitk.ImageFileReader()
        reader.SetFileName(name)
        try:
            reader.ReadImageInformation()
            size, rank = reader.GetSize(), reader.GetDimension()
            if rank > 3 or sum(n > 1 for n in size) != 2 or reader.GetNumberOfComponents() > 1:
                return None
            check_voxels(path, size)
            voxels = sitk.GetArrayFromImage(reader.Execute())
        except RuntimeError:
            return None
    axes = np.eye(3)
    axes[:rank, :rank] = np.reshape(reader.GetDirection(), (rank, rank)) * reader.GetSpacing()
    grid = Grid((*size, 1)[:3], affine_matrix(axes, (*reader.GetOrigin(), 0)[:3]))
    return Image(voxels.reshape(grid.shape), grid, source=str(path))
