"""Bringing scans into the reference space, and choosing that space."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ..._core.grid import Grid
from ..._core.progress import Progress
from ..._kernels.filters import gaussian
from ..._kernels.sampling import sample_affine
from ..preparation.work_grid import BACKGROUND, PreparedScan
from ..registration.affine import fit_affine
from .edges import Edges, find_edges


def most_typical(scans: Sequence[PreparedScan], progress: Progress) -> int:
    """Return the position of the scan that fits the others best and is least stretched to do so."""
    scores = np.zeros(len(scans))
    for pair, _ in progress.each(list(itertools.combinations(range(len(scans)), 2))):
        matrix, correlation = fit_affine(scans[pair[0]], scans[pair[1]])
        scores[list(pair)] += correlation - np.linalg.norm(np.log(np.linalg.svd(matrix[:3, :3])[1])) / 4
    return int(scores.argmax())


def aligned(scan: PreparedScan, reference: Grid, reference_to_scan: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Resample a scan onto the reference grid by a 4 x 4 matrix in LPS, and return it with the mask of known voxels."""
    to_scan = reference_to_scan @ reference.index_to_lps
    shrink = float(reference.spacing_mm.min()) / scan.spacing_mm
    source = gaussian(scan.voxels, 0.4 * (shrink**2 - 1) ** 0.5) if shrink > 1.2 else scan.voxels
    coverage, around = scan.coverage
    known = sample_affine(coverage, around.lps_to_index @ to_scan, reference.shape) > BACKGROUND - 0.5
    return sample_affine(source, scan.grid.lps_to_index @ to_scan, reference.shape), known


def aligned_edges(scan: PreparedScan, reference: Grid, reference_to_scan: np.ndarray) -> Edges:
    return find_edges(*aligned(scan, reference, reference_to_scan))
