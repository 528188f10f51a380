"""2-D images as the input or the reference of a 2-D warp."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid
from ..._core.image import Image, LabelMap, Volume, label_dtype, looks_like_labels
from ..._core.transform import fixed_to_moving
from ..._files.images.formats import ImageLike, read_grid
from ..._files.images.two_d import read_slice
from ..._files.transforms.chains import read_chain
from ..._files.transforms.formats import TransformLike
from ..._methods.splines.field import is_planar


def reference_grid(reference: ImageLike | None, planar: bool) -> Grid | None:
    """The grid of a reference image, which may be a 2-D one if the warp is `planar`."""
    if reference is None or isinstance(reference, Volume):
        return None if reference is None else reference.grid
    flat = read_slice(reference) if planar else None
    return flat.grid if flat else read_grid(reference)


def slice_for(links: Sequence[TransformLike], path: ImageLike, kind: str) -> Image | LabelMap | None:
    """Read a 2-D image or label map for `apply`. It gives None unless both the file and the transforms are 2-D."""
    if (flat := read_slice(path)) is None or not is_planar(fixed_to_moving(read_chain(links, None, None)[0])):
        return None
    if kind == "image" or (kind == "auto" and not looks_like_labels(flat.voxels)):
        return flat
    if not (np.isfinite(flat.voxels).all() and np.array_equal(flat.voxels, np.rint(flat.voxels))):
        raise InputError(
            flat.source, "it is not a label map: some pixels are not whole numbers", "Give the original labels"
        )
    dtype = label_dtype(int(flat.voxels.min()), int(flat.voxels.max()))
    return LabelMap(flat.voxels.astype(dtype), flat.grid, source=flat.source)
