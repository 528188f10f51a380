"""An image pulled through a registration's own map, as `resample` would, but without copying the field for ITK."""

from __future__ import annotations

import numpy as np

from ..._core.grid import Grid, apply_matrix, cropped, index_map, subgrid
from ..._core.image import Image
from ..._core.pointmap import DisplacementField, PointMap
from ..._core.resample import resample
from ..._kernels.fields import map_vectors
from ..._kernels.sampling import sample_affine

_SLAB_VOXELS = 1 << 21


def warped(image: Image, grid: Grid, point_map: PointMap, fill: float) -> Image:
    """Resample an image onto a grid through a map from `Correspondence.point_map`: a matrix, perhaps after a field."""
    field, matrix = point_map.steps[0], point_map.steps[-1]
    assert isinstance(matrix, np.ndarray)
    source, to_source = image.voxels, image.grid.lps_to_index @ matrix
    if np.isnan(fill) or not np.isfinite(source).all():  # the kernel knows nothing of what is unknown
        return resample(image, grid, point_map, fill=fill)
    source = source if source.dtype == np.uint8 else np.ascontiguousarray(source, np.float32)
    voxels = sample_affine(source, to_source @ grid.index_to_lps, grid.shape, outside=fill)
    if isinstance(field, DisplacementField):
        shifts = map_vectors(to_source, field.vectors_lps, from_last=True)
        around = subgrid(field.grid, [-1] * 3, np.add(field.grid.size, 2))
        corners = apply_matrix(grid.lps_to_index, around.corners_lps)[:, ::-1]
        low, high = (np.clip(end, 0, grid.shape).astype(int) for end in (corners.min(axis=0), corners.max(axis=0) + 2))
        planes = max(_SLAB_VOXELS // max((high - low)[1:].prod(), 1), 1)
        for z in range(low[0], high[0], planes):
            box = (slice(z, min(z + planes, high[0])), slice(low[1], high[1]), slice(low[2], high[2]))
            slab = cropped(grid, box)
            moves = np.stack([sample_affine(one, index_map(slab, field.grid), slab.shape, outside=0) for one in shifts])
            voxels[box] = sample_affine(source, to_source @ slab.index_to_lps, slab.shape, moves, fill)
    return Image(voxels, grid, source=image.source)
