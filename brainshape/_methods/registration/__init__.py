"""Symmetric, inverse-consistent, fold-free registration of two prepared scans."""

from __future__ import annotations

import zlib

from ..._core.progress import SILENT, Progress
from ..prepare import PreparedScan
from .affine import fit_affine
from .correspondence import Correspondence, affine_correspondence
from .deformable import fit_deformable

__all__ = ["REVISION", "Correspondence", "poor_fit", "register_pair"]

REVISION = 2
"""Raise it with any change to the results, so that cached pairs are made again."""


def poor_fit(found: Correspondence) -> bool:
    return found.fit < (0.3 if found.field is None else 0.6)


def _rank(scan: PreparedScan) -> tuple[int, str]:
    # Not the key alone: it changes with the order in which the slices are stored, and Slicer reverses some on loading.
    return zlib.crc32(scan.voxels.tobytes()), scan.key


def register_pair(
    first: PreparedScan, second: PreparedScan, method: str = "fast", progress: Progress = SILENT
) -> Correspondence:
    """A pair is always solved in the same order, so swapping the scans gives exactly the inverse map."""
    if _rank(first) > _rank(second):
        return register_pair(second, first, method, progress).reversed()
    first_to_second, fit = fit_affine(first, second)
    if method == "affine":
        return affine_correspondence(first_to_second, fit)
    return fit_deformable(first, second, first_to_second, progress.part(0.1, 1.0))
