"""The file of a landmark model."""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path

import numpy as np

from ..._collection.arrays import Arrays, read_arrays, write_arrays
from ..._core.errors import InputError, on_failure
from ..._core.landmarks import Landmarks
from ..._files.disk.paths import PathLike, input_file
from ..._files.stored_formats import StoredFormat
from ..._methods.wavelet_attributes.frames import QUANTILES
from ..._methods.wavelet_attributes.models import Gaussian, LandmarkModel
from ..._methods.wavelet_attributes.vectors import LENGTH
from ..inputs.points import check_names, named_like, only_placed

_FORMAT = StoredFormat("BrainShape landmark model", 1)


_GAUSSIAN_FIELDS = tuple(part.name for part in fields(Gaussian))


def write_model(model: LandmarkModel, path: PathLike) -> None:
    arrays = _FORMAT.stamp | {name: getattr(model, name) for name in ("names", "spacing_mm", "intensities", "weights")}
    gaussians = {"shape": model.shape} | {f"landmark{n}": one for n, one in enumerate(model.attributes)}
    arrays |= {f"{owner}_{part}": getattr(one, part) for owner, one in gaussians.items() for part in _GAUSSIAN_FIELDS}
    write_arrays(Path(path), arrays)


def read_model(path: PathLike, landmarks: Landmarks) -> LandmarkModel:
    """The model in a file, for those of these landmarks that are placed, in their order."""
    arrays = read_arrays(Path(input_file(path))) or {}
    remedy = "Make it again with `brainshape learn landmarks`"
    with on_failure(InputError(path, "it is damaged, or is not a landmark model", remedy)):
        _FORMAT.check(path, arrays)
        names = [str(name) for name in arrays["names"]]
        renamed = named_like(landmarks, names)
        check_names(renamed, names, f"the model {path}")
        order = np.array([names.index(name) for name in only_placed(renamed).names])
        shape, axes = _read_gaussian(arrays, "shape", 3 * len(names)), (3 * order[:, None] + np.arange(3)).ravel()
        return LandmarkModel(
            only_placed(landmarks).names,
            float(_checked(arrays["spacing_mm"], (), positive=True)),
            _checked(arrays["intensities"], QUANTILES.shape),
            _checked(arrays["weights"], (LENGTH, LENGTH)),
            tuple(_read_gaussian(arrays, f"landmark{n}", LENGTH) for n in order),
            shape.marginal(axes),
        )


def _read_gaussian(arrays: Arrays, owner: str, length: int) -> Gaussian:
    """Rebuild a Gaussian over vectors of this length from the arrays whose names begin with `owner`."""
    mean, components, variances, residual = (arrays[f"{owner}_{part}"] for part in _GAUSSIAN_FIELDS)
    return Gaussian(
        _checked(mean, (length,)),
        _checked(components, (variances.size, length)),
        _checked(variances, (variances.size,), positive=True),
        _checked(residual, (), positive=True),
    )


def _checked(array: np.ndarray, shape: tuple[int, ...], positive: bool = False) -> np.ndarray:
    """Return a stored array, or raise ValueError unless it has this shape and is finite and, if asked, positive."""
    if array.shape != shape or not np.isfinite(array).all() or (positive and (array <= 0).any()):
        raise ValueError(f"Expected numbers of shape {shape}")
    return array
