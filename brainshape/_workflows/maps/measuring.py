"""Bringing maps onto a labelled scan, and taking their values in each label."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid, apply_matrix, index_map, subgrid
from ..._core.image import Image
from ..._core.pointmap import PointMap
from ..._core.progress import Progress
from ..._core.remarks import NOTE, Remark
from ..._core.resample import resample
from ..._core.results import Table, remarks_of, with_remarks
from ..._methods.fusion.map_values import ValuesByLabel
from ..._methods.fusion.volumes import LabelVolume
from ..._methods.registration.one_head import align_rigidly
from ..._methods.registration.tones import varies
from ..pipeline.finish import Labelled
from .reading import Maps

CODES_OF_MAPS = ("map_aligned", "map_elsewhere", "map_unused")
_SAME_PLACE_VOXELS = 0.02


def with_maps(labelled: Labelled, maps: Maps, progress: Progress) -> Labelled:
    """The scan with these maps and their values. A map that cannot be used has none, and one warning says why."""
    if not maps:
        return labelled
    result, scan = labelled.result, labelled.image
    aligned, remarks, inside = {}, list[Remark](), result.labels.voxels != 0
    for name, bar in progress.each(list(maps), lambda name: f"Measuring the map {name}"):
        try:
            aligned[name], said = _on_scan(name, maps[name], scan, inside, bar)
            remarks += said
        except InputError as error:
            aligned[name] = Image(np.full(scan.grid.shape, np.nan, np.float32), scan.grid)
            remarks.append(Remark("map_unused", f"The map {name!r} has no values. {error}"))
    by_label = {name: ValuesByLabel(result.labels.voxels, one.voxels) for name, one in aligned.items()}
    rows = (replace(row, maps={n: one.within([row.label]) for n, one in by_label.items()}) for row in result.volumes)
    result = with_remarks(replace(result, volumes=Table(rows, LabelVolume), maps=aligned), remarks)
    return labelled._replace(result=result)


def _on_scan(
    name: str, given: Image | InputError, scan: Image, labelled: np.ndarray, progress: Progress
) -> tuple[Image, list[Remark]]:
    """A map on the scan's grid and what there is to say of it, or else an InputError."""
    if isinstance(given, InputError):
        raise given
    remarks = [remark for remark in remarks_of(given) if remark.code != "non_finite_voxels"]
    if (voxels := _on_same_voxels(given, scan.grid)) is None:
        matrix, said = _alignment(name, given, scan, labelled, progress.part(0, 0.7))
        voxels = _without_blur(given, scan.grid, matrix, progress.part(0.7, 1))
        remarks.append(said)
    if not np.isfinite(voxels[labelled]).any():
        raise InputError(given.source, "it covers no label", "Check that it is this person's, and shows the brain")
    return Image(voxels, scan.grid, source=given.source), remarks


def _without_blur(given: Image, grid: Grid, matrix: np.ndarray, progress: Progress) -> np.ndarray:
    """Resample a map, after sharpening it by just what linear interpolation blurs: a variance of a sixth of a voxel.

    That blur would add to the map's own partial volume, and take a few percent from a thin structure's mean.
    """
    values = np.where(np.isfinite(given.voxels), given.voxels, np.nan).astype(np.float32)
    sharp = values.copy()
    for axis in range(3):
        np.moveaxis(sharp, axis, 0)[1:-1] -= np.moveaxis(np.nan_to_num(np.diff(values, 2, axis)), axis, 0) / 12
    moved = resample(Image(sharp, given.grid), grid, PointMap((matrix,)), progress, fill=np.nan).voxels
    return moved.clip(np.nanmin(values), np.nanmax(values))


def _on_same_voxels(given: Image, grid: Grid) -> np.ndarray | None:
    """A map's values on a grid whose voxels it shares, be it cropped, padded or stored in another order. Else None."""
    matrix = index_map(grid, given.grid)
    whole = np.rint(matrix)
    slack = np.abs(matrix - whole)[:3] @ [*grid.size, 1]
    if slack.max() > _SAME_PLACE_VOXELS or not np.array_equal(whole[:3, :3] @ whole[:3, :3].T, np.eye(3)):
        return None
    exact = Grid(given.grid.size, grid.index_to_lps @ np.linalg.inv(whole))
    if not (grid.contains(exact.corners_lps).all() or exact.contains(grid.corners_lps).all()):
        return None  # two images of one voxel size may well lie a whole number of voxels apart
    if exact.size == grid.size and np.array_equal(whole, np.eye(4)):
        return np.where(np.isfinite(given.voxels), given.voxels, np.nan).astype(np.float32)
    return resample(replace(given, grid=exact), grid, fill=np.nan).voxels


def _alignment(
    name: str, given: Image, scan: Image, labelled: np.ndarray, progress: Progress
) -> tuple[np.ndarray, Remark]:
    """The 4 x 4 matrix from the scan's LPS to a map's, and a remark on it. It must be confirmed."""
    sparse = subgrid(scan.grid, [0] * 3, labelled[::2, ::2, ::2].shape[::-1], 2)
    labelled_lps = apply_matrix(sparse.index_to_lps, np.argwhere(labelled[::2, ::2, ::2])[:, ::-1])
    elsewhere = not given.grid.contains(labelled_lps).any()
    found = align_rigidly(scan, given, progress) if varies(given) and min(given.grid.size) > 1 else None
    if not found or not found.is_confirmed:
        cause = f"it {'lies elsewhere, and ' * elsewhere}could not be aligned to the scan"
        raise InputError(given.source, cause, "Check that it is this person's, or put it on the scan's own grid")
    moves = apply_matrix(found.first_to_second, labelled_lps) - labelled_lps
    moved_mm = np.linalg.norm(moves, axis=1).sum() / max(len(moves), 1)
    if elsewhere:
        text = f"The map {name!r} lies elsewhere by its header, {moved_mm:.0f} mm away, and was aligned to the scan."
        return found.first_to_second, Remark("map_elsewhere", f"{text} Check that it is this person's.")
    text = f"The map {name!r} was aligned to the scan, which moved it by {moved_mm:.1f} mm."
    return found.first_to_second, Remark("map_aligned", text, NOTE)
