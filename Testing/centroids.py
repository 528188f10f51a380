"""Landmarks for scans that have only labels."""

import numpy as np

from brainshape import InputError, LabelMap, Landmarks
from brainshape._core.grid import apply_matrix

_LEAST_VOXELS = 20


def derived_landmarks(labels: LabelMap, count: int) -> Landmarks:
    """The centroids of the `count` most compact labels, in order of value; fewer if the map has fewer.

    Two people's most compact labels differ a little, so pair their points by name.
    """
    index = np.nonzero(labels.voxels)
    values, which, sizes = np.unique(labels.voxels[index], return_inverse=True, return_counts=True)
    points_lps = apply_matrix(labels.grid.index_to_lps, np.stack(index[::-1], axis=1))
    centres_lps = np.stack([np.bincount(which, axis) for axis in points_lps.T], axis=1) / sizes[:, None]
    spread_mm2 = np.bincount(which, np.square(points_lps - centres_lps[which]).sum(axis=1)) / sizes
    # Specks have the least spread of all, but no place that another brain shares.
    chosen = np.sort([n for n in np.argsort(spread_mm2, kind="stable") if sizes[n] >= _LEAST_VOXELS][:count])
    if not chosen.size:
        raise InputError(labels.source, f"no label has {_LEAST_VOXELS} voxels", "Give a label map of whole structures")
    return Landmarks(
        tuple(f"derived {value}" for value in values[chosen]),
        centres_lps[chosen],
        tuple(f"Centroid of {labels.name(int(value))}" for value in values[chosen]),
        source=f"the landmarks derived from {labels.source}",
    )
