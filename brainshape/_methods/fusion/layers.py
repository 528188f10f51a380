"""A target's estimates, one for each temperature: merging them, comparing them, and storing them as plain arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .shares import Shares
from .votes import UNREACHED, Estimate, Points

DISTANCES = "distance.0"
"""What `pack` calls the first layer's lengths of paths, which are infinite where none leads."""


def merged_layers(layers: Sequence[Estimate]) -> Estimate:
    """Each voxel or landmark from the lowest temperature that reaches it. The last layer only fills what is left."""
    if len(layers) == 1:
        return layers[0]
    steps = np.array([estimate.steps for estimate in layers])
    steps[-1] = UNREACHED
    reached = steps != UNREACHED
    chosen = np.where(reached.any(axis=0), reached.argmax(axis=0), len(layers) - 1)

    def pick(arrays: Sequence[np.ndarray]) -> np.ndarray:
        picked = arrays[-1].copy()
        for n, array in enumerate(arrays[:-1]):
            picked[chosen == n] = array[chosen == n]
        return picked

    parts = [_as_arrays(estimate) for estimate in layers]
    # Every layer has had the same atlases in the same order, so they number their labels alike.
    merged = {
        name: array if name == "values" else pick([part[name] for part in parts]) for name, array in parts[0].items()
    }
    return replace(_from_arrays(merged), steps=pick(list(steps)))


def clearly_shorter(distance: np.ndarray, before: np.ndarray) -> np.ndarray:
    return distance < 0.8 * before


def improved_share(layers: Sequence[Estimate], before: Sequence[Estimate]) -> float:
    """The largest share of a layer that is newly reached or, with our weights, has found a clearly shorter path."""
    if len(layers) == 1:
        return float(np.mean(clearly_shorter(layers[0].distance, before[0].distance)))
    return max(
        float(np.mean((a.steps != UNREACHED) & (b.steps == UNREACHED))) for a, b in zip(layers, before, strict=True)
    )


def pack(layers: Sequence[Estimate]) -> dict[str, np.ndarray]:
    """The estimates as named arrays. Collections keep propagated labels in this form, so its names are fixed."""
    return layered([_as_arrays(estimate) for estimate in layers])


def unpack(arrays: Mapping[str, np.ndarray]) -> list[Estimate]:
    return [_from_arrays(layer(arrays, n)) for n in range(sum(name.startswith("steps.") for name in arrays))]


def layered(layers: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The arrays of several layers in one mapping, each under its name, a dot and its layer's number."""
    return {f"{name}.{n}": array for n, arrays in enumerate(layers) for name, array in arrays.items()}


def layer(arrays: Mapping[str, np.ndarray], n: int) -> dict[str, np.ndarray]:
    """The arrays of layer `n`, from what `layered` gave."""
    return {name.removesuffix(f".{n}"): array for name, array in arrays.items() if name.endswith(f".{n}")}


def _as_arrays(estimate: Estimate) -> dict[str, np.ndarray]:
    content = estimate.content
    if isinstance(content, Shares):
        parts = {"indices": content.indices, "shares": content.shares, "values": content.values}
    else:
        parts = {"lps": content.lps} if isinstance(content, Points) else {"numbers": content}
    return {**parts, "steps": estimate.steps, "distance": estimate.distance}


def _from_arrays(arrays: Mapping[str, np.ndarray]) -> Estimate:
    content: Shares | Points | np.ndarray
    if "shares" in arrays:
        content = Shares(arrays["indices"], arrays["shares"], arrays["values"])
    else:
        content = Points(arrays["lps"]) if "lps" in arrays else arrays["numbers"]
    return Estimate(content, arrays["steps"], arrays["distance"])
