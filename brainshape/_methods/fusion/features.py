"""What the neighbourhood of a doubtful voxel says for each of its candidate labels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.progress import Progress
from ..._kernels.filters import gaussian
from ..._kernels.sampling import sample
from ..preparation.work_grid import PreparedScan
from .shares import CANDIDATES, Shares

_SURE = 0.99
_REACH = 4
_FEATURES = 18  # of each candidate. Stored networks expect these, in this order


@dataclass(frozen=True)
class Features:
    """The inputs for the foreground voxels `rows`: [row, candidate, feature], and [row, feature] for the voxel."""

    rows: np.ndarray
    of_candidates: np.ndarray
    of_voxels: np.ndarray


def doubtful_rows(shares: Shares) -> np.ndarray:
    return np.flatnonzero((shares.shares[:, 0] > 0) & (shares.shares[:, 0] < _SURE))


def describe(scan: PreparedScan, shares: Shares, mean_image: np.ndarray, progress: Progress) -> Features:
    """The network's inputs for the voxels whose votes are split. `mean_image` is that of the registered atlases."""
    rows, image = doubtful_rows(shares), scan.standardised
    flat = scan.inside[rows]
    zyx = np.array(np.unravel_index(flat, image.shape), np.int32)
    leader, lead = scan.dense(shares.indices[:, 0]), scan.dense(shares.shares[:, 0], outside=1)
    own_shares = shares.shares[rows].ravel()
    slope = np.array([d.ravel()[flat] for d in np.gradient(gaussian(image, 0.7))])
    found = np.zeros((len(own_shares), _FEATURES), np.float16)

    # One label at a time, on the box around the voxels where it is a candidate.
    entries = np.flatnonzero(own_shares)
    labels = shares.indices[rows].ravel()[entries]
    counts = np.bincount(labels)
    groups = np.split(entries[np.argsort(labels, kind="stable")], np.cumsum(counts)[:-1])
    for label, _ in progress.each(np.flatnonzero(counts).tolist()):
        entries = groups[label]
        which = entries // CANDIDATES
        places = zyx[:, which]
        low = np.maximum(places.min(axis=1) - _REACH, 0)
        box = tuple(map(slice, low, places.max(axis=1) + _REACH + 1))
        share = np.where(leader[box] == label, lead[box], np.float32(0))
        at = np.ravel_multi_index(tuple(places - low[:, None]), share.shape)
        share.ravel()[at] = own_shares[entries]
        columns = _columns(share, np.ascontiguousarray(image[box]), at, slope[:, which])
        found[entries] = np.array(columns, np.float16).T
    of_voxels = _of_voxels(scan, mean_image, flat, slope)
    return Features(rows, found.reshape(len(rows), CANDIDATES, found.shape[1]), of_voxels)


def _columns(share: np.ndarray, image: np.ndarray, at: np.ndarray, slope: np.ndarray) -> list[np.ndarray]:
    """One label's features at the flat indices `at`, from its share and the image on a box."""

    def around(volume: np.ndarray, sigma: float) -> np.ndarray:
        return gaussian(volume, sigma).ravel()[at]

    own, intensity, smoothed = share.ravel()[at], image.ravel()[at], gaussian(share, 1.2)
    # The label's intensity nearby, from where it is surest; the whole label's stands in where there is little of it.
    moments = [share * share]
    moments += [moments[0] * image, moments[0] * image * image]
    whole = [np.float32(moment.sum(dtype=float) / (moments[0].sum(dtype=float) + 1e-30)) for moment in moments]
    weight, total, squares = (around(moment, 2) + 1e-3 * mean for moment, mean in zip(moments, whole, strict=True))
    mean = total / (weight + 1e-12)
    variance = np.maximum(squares / (weight + 1e-12) - mean * mean, 0) + 0.02
    columns = [np.log(p + 0.01) for p in (own, around(share, 0.7), smoothed.ravel()[at])]
    columns += [np.minimum((intensity - mean) ** 2 / variance, 9), np.log(variance)]
    uphill = np.array([d.ravel()[at] for d in np.gradient(smoothed)])
    inward = uphill / (np.sqrt(np.square(uphill).sum(axis=0)) + 1e-3)
    places = np.array(np.unravel_index(at, share.shape), np.float32)
    profile = [sample(image, (places + step * inward)[::-1, None, None])[0, 0] - intensity for step in (-2, -1, 1, 2)]
    deviation = np.minimum((intensity - whole[1]) ** 2 / (whole[2] - whole[1] ** 2 + 0.02), 9)
    columns += [np.log(around(share, 2.5) + 0.01), deviation, own, intensity - mean, intensity - whole[1]]
    return [*columns, *uphill, (inward * slope).sum(axis=0), *profile]


def _of_voxels(scan: PreparedScan, mean_image: np.ndarray, flat: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """The [voxel, feature] inputs that depend on no label, at flat indices. `slope` is the [3, voxel] gradient."""
    image, residual = scan.standardised, scan.standardised - mean_image
    blurred = [(image, 1), (image, 2), (image, 4), (residual, 1), (residual, 3), (scan.mask, 1.5)]
    columns = [gaussian(volume, sigma).ravel()[flat] for volume, sigma in blurred]
    columns += [volume.ravel()[flat] for volume in (image, residual, scan.voxels == 0)]
    columns += [np.sqrt(gaussian(residual * residual, 1.5).ravel()[flat]), np.sqrt(np.square(slope).sum(axis=0))]
    return np.ascontiguousarray(np.array(columns, np.float16).T)
