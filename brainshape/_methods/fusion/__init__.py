"""Fusing the labels of registered atlases. Atlases vote one at a time, so memory does not grow with their number."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable

import numpy as np

from ..._kernels.votes import add_patch_votes, add_votes
from ..prepare import PreparedScan
from .atlas import WarpedAtlas
from .ballot import Ballot, Shares
from .gif import local_distance, lowest_temperature, standardised

_OFFSETS = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
_PATCH_TAPS = np.array([1 / 3, 1 / 3, 0], np.float32)
_PATCH_POWER, _PATCH_TEMPER, _PATCH_SCALE = 3, 0.55, 10.0
_PAD = 3


def _majority(target: PreparedScan, atlases: Iterable[WarpedAtlas]) -> Shares:
    ballot = Ballot(target.grid)
    for atlas in atlases:
        add_votes(ballot.indices(atlas.labels), atlas.known & target.mask, ballot.labels, ballot.weights)
    return ballot.count(target.mask)


def _one_gif_step(target: PreparedScan, atlases: Iterable[WarpedAtlas]) -> Shares:
    """Each voxel is solved at the lowest temperature at which any atlas reaches it."""
    ballot, solved_at = Ballot(target.grid), np.full(target.grid.shape, np.inf, np.float32)
    for atlas in atlases:
        distance = local_distance(target, atlas)
        temperature = lowest_temperature(distance)
        ballot.weights[target.mask & (temperature < solved_at)] = 0
        np.minimum(solved_at, temperature, out=solved_at)
        live = target.mask & (distance < solved_at)
        weight = np.zeros_like(distance)
        weight[live] = np.exp(-distance[live] / solved_at[live])
        add_votes(ballot.indices(atlas.labels), weight, ballot.labels, ballot.weights)
    return ballot.count(target.mask)


def _patch_search(target: PreparedScan, atlases: Iterable[WarpedAtlas]) -> Shares:
    """Each atlas votes with the voxels around the registered one too, by how well their patches match."""
    ballot, own = Ballot(target.grid, _PAD), _contrast(target.voxels, target.mask)
    for atlas in atlases:
        labels = np.pad(ballot.indices(atlas.labels), _PAD, mode="edge")
        trust = np.pad(atlas.known & target.mask, _PAD).astype(np.float32)
        seen, slots = _contrast(atlas.voxels, target.mask), (ballot.labels, ballot.weights)
        add_patch_votes(own, seen, labels, trust, _OFFSETS, _PATCH_TAPS, _PATCH_POWER, _PATCH_TEMPER, *slots)
    return ballot.count(target.mask)


def _contrast(voxels: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return np.pad(_PATCH_SCALE * standardised(voxels, mask), _PAD, mode="edge")


FUSE: dict[str, Callable[[PreparedScan, Iterable[WarpedAtlas]], Shares]] = {
    "majority": _majority,
    "gif": _one_gif_step,
    "patch": _patch_search,
}
