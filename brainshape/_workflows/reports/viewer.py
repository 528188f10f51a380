"""The data of a report's viewer: images as JPEG mosaics of their slices, and labels without any loss.

They keep their own voxels, with the axes in the order and sense nearest to LPS, so a border is shown as it is stored.
"""

from __future__ import annotations

import io
import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import PIL.Image

from ..._core.grid import Grid, bounding_box, cropped, subgrid
from ..._core.image import LabelMap
from ..._methods.preparation.work_grid import upright
from . import page
from .pictures import PLANES, Scene

_MOST_VOXELS = 12_000_000
_MARGIN = 0.1  # of the subject's size
_SURROUNDINGS_VOXELS = 12


def viewer(scenes: Mapping[str, Scene], labels: LabelMap | None, stills: Sequence[page.Html]) -> page.Html:
    """A viewer of these images by their names, which share one grid. The page needs the script "viewer".

    It opens on the labels, or else on the first image's anatomy. The `stills` stand in for it in print.
    """
    first = next(iter(scenes.values()))
    has_labels = labels is not None and bool(labels.voxels.any())
    subject = bounding_box(labels.voxels) if labels and has_labels else first.anatomy_box
    spacing_mm = first.image.grid.spacing_mm[::-1]
    extent_mm = max((part.stop - part.start) * mm for part, mm in zip(subject, spacing_mm, strict=True))
    margins = np.ceil(max(_MARGIN * extent_mm, _SURROUNDINGS_VOXELS * spacing_mm.min()) / spacing_mm).astype(int)
    ends = zip(subject, margins, first.image.grid.shape, strict=True)
    box = tuple(slice(max(part.start - margin, 0), min(part.stop + margin, n)) for part, margin, n in ends)
    step = math.ceil((math.prod(cropped(first.image.grid, box).size) / _MOST_VOXELS) ** (1 / 3))

    def shown(voxels: np.ndarray) -> tuple[np.ndarray, Grid]:
        some = voxels[box][::step, ::step, ::step]
        return upright(some, subgrid(cropped(first.image.grid, box), [0] * 3, some.shape[::-1], step))

    grid = shown(first.image.voxels)[1]
    middle_lps = cropped(first.image.grid, subject).corners_lps.mean(axis=0)
    data = {
        "size": grid.size,
        "spacing": grid.spacing_mm.tolist(),
        "index_to_lps": grid.index_to_lps[:3].tolist(),
        "centre": (grid.lps_to_index @ [*middle_lps, 1])[:3].tolist(),
        "start": np.clip(np.rint(grid.lps_to_index @ [*first.start_lps, 1])[:3], 0, np.subtract(grid.size, 1)).tolist(),
        "field_mm": (1 + 2 * _MARGIN) * extent_mm,
        "layers": [{"name": n, "jpeg": _mosaic(one.grey(shown(one.image.voxels)[0]))} for n, one in scenes.items()],
        "labels": _ranks(shown(labels.voxels)[0], labels) if labels and has_labels else None,
    }
    return page.filled("viewer.html", data=data, planes=PLANES, stills=page.gallery(stills))


def _mosaic(grey: np.ndarray) -> str:
    """8-bit [k, j, i] voxels as one JPEG in base 64, with the slices in rows."""
    count, height, width = grey.shape
    columns = math.ceil(math.sqrt(count * height / width))
    tiles = np.pad(grey, [(0, -count % columns), (0, 0), (0, 0)]).reshape(-1, columns, height, width)
    picture = PIL.Image.fromarray(tiles.transpose(0, 2, 1, 3).reshape(-1, columns * width))
    picture.save(buffer := io.BytesIO(), "JPEG", quality=85)
    return page.as_base64(buffer.getvalue())


def _ranks(voxels: np.ndarray, labels: LabelMap) -> dict[str, Any]:
    """Each voxel's position among the values, with 0 first. Those are text, as a script's numbers are too short."""
    voxels = np.ascontiguousarray(voxels)
    starts = np.flatnonzero(np.concatenate([[True], voxels.ravel()[1:] != voxels.ravel()[:-1]]))
    found, runs = np.unique(np.append(voxels.ravel()[starts], voxels.dtype.type(0)), return_inverse=True)
    order = np.argsort(found != 0, kind="stable")
    values, dtype = found[order].tolist(), np.dtype("u1" if len(found) <= 256 else "<u2")
    ranks = np.repeat(np.argsort(order).astype(dtype)[runs[:-1]], np.diff(starts, append=voxels.size))
    return {
        "deflated": page.as_base64(zlib.compress(ranks.tobytes(), 1)),
        "bytes": dtype.itemsize,
        "values": list(map(str, values)),
        "names": ["No label", *map(labels.name, values[1:])],
        "colors": list(map(labels.color, values)),
    }
