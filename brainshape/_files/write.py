"""Writing any of the core types."""

from __future__ import annotations

from .._core.errors import InputError
from .._core.image import Image, LabelMap
from .._core.landmarks import Landmarks
from .._core.lazy import sitk
from .._core.nibabel_sitk import Foreign
from .._core.results import Table
from .._core.transform import Transform
from .disk.paths import PathLike, as_path
from .images.formats import read_image, write_volume
from .points.landmarks import write_landmarks
from .transforms.formats import read_transform, write_transform


def write(item: Image | LabelMap | Landmarks | Transform | Foreign | sitk.Transform, path: PathLike) -> None:
    """Write an image, a label map, landmarks or a transform, in the format that the file's name asks for.

    Args:
        item: What to write. It may also be nibabel's or SimpleITK's.
        path: Ends with .nii.gz, .nii, .nrrd, .seg.nrrd, .mha or .mhd for a volume, with .mrk.json or .fcsv for
            landmarks, and with .h5 for a transform.

    Returns:
        None. The file appears whole or not at all.

    Raises:
        InputError: If the name has no format for the item, or the file cannot be written.

    Examples:
        >>> brainshape.write(brainshape.read_image("cohort/target.nii.gz"), "target.nrrd")
        >>> brainshape.read_image("target.nrrd").grid.size == brainshape.read_image("cohort/target.nii.gz").grid.size
        True
    """
    path = as_path(path)
    if isinstance(item, Table):
        raise InputError(path, "a table cannot be written so", "Use its `to_pandas().to_csv(path)`")
    if isinstance(item, Landmarks):
        write_landmarks(item, path)
    elif isinstance(item, Transform | sitk.Transform):
        write_transform(read_transform(item), path)
    else:
        write_volume(item if isinstance(item, LabelMap) else read_image(item), path)
