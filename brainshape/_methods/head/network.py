"""The small network that looks at a head, run on numpy and one kernel. `Utilities/training` trains it.

Features are [z, y, x, channel]. Each plane is computed in the same way, whichever thread gets it, so the result does
not depend on the number of threads.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, reduce
from importlib.resources import files

import numpy as np

from ..._core.grid import affine_matrix
from ..._kernels.convolution import convolve
from ..._kernels.filters import gaussian
from ..._kernels.sampling import sample_affine
from ..._kernels.threads import over_planes
from ..preparation.anatomy import TISSUES

Features = tuple[np.ndarray, np.ndarray, np.ndarray]

SPACING_MM = 2.0
CELL = 8
"""The voxels along a side of the coarsest cell. Each side of an input is a multiple of it."""

KINDS = ("upright", "turned", "other")
"""What it takes each part of a scan for: a human brain that lies as the header says, one that does not, or neither."""

INPUTS = 2
OUTPUTS = 3 + len(TISSUES)
"""Logits of: being brain that the scan lacks; lying inside the skull; being brain, if so; and each tissue, if so."""


def inputs(voxels: np.ndarray) -> np.ndarray:
    """Put intensities that start at 0 in the form that the network takes, as [z, y, x, input] from -1 to 1.

    Each is compared with the scan's usual level, and with the level around it, which no bias field changes.
    """
    coarse = reduce(np.add, (voxels[z::2, y::2, x::2] for z, y, x in np.ndindex(2, 2, 2))) / np.float32(8)
    usual = np.median(coarse[coarse >= 0.7 * coarse.mean()]) or np.float32(1)
    coarse /= usual
    # Air has no say in the level, and bright fat has little.
    weight = np.minimum(coarse, 0.3) ** 2
    total, count = gaussian(np.array([weight * np.minimum(coarse, 2.5), weight]), 4.0)
    around = sample_affine((total + 1e-3) / (count + 1e-3), affine_matrix(0.5, -0.25), voxels.shape)
    square = np.square(np.minimum(voxels, 1000 * usual) / usual)
    return np.stack([(square - level**2) / (square + level**2) for level in (1, around)], axis=-1)


def encode(given: np.ndarray) -> Features:
    """Return the features of some `inputs` on cells of 4, 8 and 16 mm."""
    at4 = _convolved("stem", given, stride=2, rectified=True)
    at8 = _residual("before", _convolved("down8", at4, stride=2))
    at16 = _convolved("down16", _relu(at8), stride=2)
    for n in range(3):
        at16 = _residual(f"deep.{n}", at16)
    return at4, at8, at16


def kinds(features: Features) -> np.ndarray:
    """Return the probability of each of the KINDS, as [z, y, x, kind] on the coarsest cells."""
    return _softmax(_linear("kind", _relu(features[2])), axis=-1)


def motion(features: Features) -> np.ndarray:
    """Return how badly the head's motion has blurred each of the coarsest cells, from 0 to 1."""
    return _sigmoid(_linear("motion", _relu(features[2]))[..., 0])


def shares(features: Features) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of each voxel that lies inside the skull, and then of each tissue, as [8, z, y, x].

    With it comes the share of each voxel that would be brain, had it not been cut or stripped away.
    """
    at4, at8, at16 = features
    at8 = _residual("after", at8 + _doubled(_linear("up8", _relu(at16))))
    z, y, x, _ = at4.shape
    narrow = np.empty((z, y, x, len(_layer("narrow")[1])), np.float32)
    result = np.empty((OUTPUTS - 1, z, 2, y, 2, x, 2), np.float32)

    # The finest features are large, so all that needs no neighbours is done a plane at a time.
    def joined(n: int) -> np.ndarray:
        return _relu(at4[2 * n : 2 * n + 2] + _doubled(_linear("up4", _relu(at8[n : n + 1]))))

    def narrowed(n: int) -> None:
        narrow[2 * n : 2 * n + 2] = _linear("narrow", joined(n))

    def answered(n: int) -> None:
        both = np.concatenate([joined(n), fine[2 * n : 2 * n + 2]], axis=-1)
        logits = np.moveaxis(_linear("answer", _relu(_linear("mix", both))), -1, 0).reshape(OUTPUTS, -1)
        missing, cranium, brain = _sigmoid(logits[:3])
        found = np.vstack([missing, cranium, _softmax(logits[3:], axis=0) * (cranium * brain)])
        result[:, 2 * n : 2 * n + 2] = found.reshape(-1, 2, 2, 2, 2, y, x).transpose(0, 4, 1, 5, 2, 6, 3)

    _for_each(narrowed, len(at8))
    fine = _residual("fine", narrow)
    _for_each(answered, len(at8))
    volumes = result.reshape(-1, 2 * z, 2 * y, 2 * x)
    return volumes[1:], volumes[0]


@cache
def _layers() -> dict[str, np.ndarray]:
    with files(__package__).joinpath("weights.npz").open("rb") as file, np.load(file) as stored:
        return dict(stored)


@cache
def _layer(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a layer's [tap * input, output] matrix and its bias."""
    weight, bias = (_layers()[f"{name}.{part}"].astype(np.float32) for part in ("weight", "bias"))
    return np.ascontiguousarray(np.moveaxis(weight, 1, -1).reshape(len(weight), -1).T), bias


def _linear(name: str, features: np.ndarray) -> np.ndarray:
    """Apply a layer to each [z, y, x] cell by itself."""
    matrix, bias = _layer(name)
    result = features.reshape(-1, len(matrix)) @ matrix
    result += bias
    return result.reshape(*features.shape[:3], -1)


def _convolved(name: str, features: np.ndarray, stride: int = 1, rectified: bool = False) -> np.ndarray:
    matrix, bias = _layer(name)
    side = round(np.cbrt(len(matrix) / features.shape[-1]))
    return convolve(features, matrix, bias, side, stride, rectified)


def _residual(name: str, features: np.ndarray) -> np.ndarray:
    change = _convolved(f"{name}.second", _convolved(f"{name}.first", _relu(features), rectified=True))
    return np.add(change, features, out=change)


def _for_each(function: Callable[[int], None], planes: int) -> None:
    def some(first: int, last: int) -> None:
        for z in range(first, last):
            function(z)

    over_planes(some, planes)


def _doubled(cells: np.ndarray) -> np.ndarray:
    """Spread [z, y, x, 8 * channel] over the eight halves of each cell."""
    z, y, x, _ = cells.shape
    return cells.reshape(z, y, x, 2, 2, -1).transpose(0, 3, 1, 4, 2, 5).reshape(2 * z, 2 * y, 2 * x, -1)


def _relu(features: np.ndarray) -> np.ndarray:
    return np.maximum(features, 0)


# Importing scipy.special for the next two would take longer than running them.
def _sigmoid(logits: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(logits / 2)


def _softmax(logits: np.ndarray, axis: int) -> np.ndarray:
    odds = np.exp(logits - logits.max(axis, keepdims=True))
    return odds / odds.sum(axis, keepdims=True)
