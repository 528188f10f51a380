"""The file of a landmark model."""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path

import numpy as np

from ..._collection.arrays import Arrays, read_arrays, write_arrays
from ..._core.errors import InputError
from ..._core.landmarks import Landmarks
from ..._files.disk.paths import PathLike, input_file
from ..._files.stored_formats import StoredFormat
from ..._methods.wavelet_attributes.frames import QUANTILES
from ..._methods.wavelet_attributes.models import Gaussian, LandmarkModel
from ..._methods.wavelet_attributes.vectors import LENGTH
from ..inputs.points import check_names, named_like, only_placed

_FORMAT = StoredFormat("BrainShape landmark model", 1)


_PARTS = tuple(part.name for part in fields(Gaussian))


def write_model(model: LandmarkModel, path: PathLike) -> None:
    arrays = _FORMAT.stamp | {name: getattr(model, name) for name in ("names", "spacing_mm", "intensities", "weights")}
    gaussians = {"shape": model.shape} | {f"landmark{n}": one for n, one in enumerate(model.attributes)}
    arrays |= {f"{owner}_{part}": getattr(one, part) for owner, one in gaussians.items() for part in _PARTS}
    write_arrays(Path(path), arrays)


def read_model(path: PathLike, landmarks: Landmarks) -> LandmarkModel:
    """The model in a file, for those of these landmarks that are placed, in their order."""
    arrays = read_arrays(Path(input_file(path))) or {}
    try:
        _FORMAT.check(path, arrays)
        names = [str(name) for name in arrays["names"]]
        renamed = named_like(landmarks, names)
        check_names(renamed, names, f"the model {path}")
        order = np.array([names.index(name) for name in only_placed(renamed).names])
        shape, axes = _gaussian(arrays, "shape", 3 * len(names)), (3 * order[:, None] + np.arange(3)).ravel()
        return LandmarkModel(
            only_placed(landmarks).names,
            float(_numbers(arrays["spacing_mm"], (), positive=True)),
            _numbers(arrays["intensities"], QUANTILES.shape),
            _numbers(arrays["weights"], (LENGTH, LENGTH)),
            tuple(_gaussian(arrays, f"landmark{n}", LENGTH) for n in order),
            shape.marginal(axes),
        )
    except (KeyError, TypeError, ValueError) as error:
        remedy = "Make it again with `brainshape learn landmarks`"
        raise InputError(path, "it is damaged, or is not a landmark model", remedy) from error


def _gaussian(arrays: Arrays, owner: str, length: int) -> Gaussian:
    mean, components, variances, residual = (arrays[f"{owner}_{part}"] for part in _PARTS)
    return Gaussian(
        _numbers(mean, (length,)),
        _numbers(components, (variances.size, length)),
        _numbers(variances, (variances.size,), positive=True),
        _numbers(residual, (), positive=True),
    )


def _numbers(array: np.ndarray, shape: tuple[int, ...], positive: bool = False) -> np.ndarray:
    if array.shape != shape or not np.isfinite(array).all() or (positive and (array <= 0).any()):
        raise ValueError(f"Expected numbers of shape {shape}")
    return array
