"""The vertices of model files: Wavefront .obj, and legacy .vtk in text or binary."""

from __future__ import annotations

import re

import numpy as np

from ..._core.errors import InputError
from ..disk.paths import PathLike, input_file, known_suffix

_SUFFIXES = (".obj", ".vtk")


def is_surface_path(path: PathLike) -> bool:
    return bool(known_suffix(path, _SUFFIXES))


def read_vertices(path: PathLike) -> np.ndarray:
    """(n, 3) in LPS. As in Slicer, a model is in LPS unless its header says SPACE=RAS."""
    data = input_file(path).read_bytes()
    try:
        if known_suffix(path, _SUFFIXES) == ".obj":
            vertices = np.array(re.findall(rb"^v[ \t]+(\S+)[ \t]+(\S+)[ \t]+(\S+)", data, re.MULTILINE), float)
        else:
            vertices = _vtk_points(data)
        if not len(vertices):
            raise ValueError("no vertices")
    except ValueError as error:
        raise InputError(path, "its vertices are missing or damaged", "Save the model again as .vtk or .obj") from error
    return vertices * ([-1, -1, 1] if b"SPACE=RAS" in data[:500] else 1)


def _vtk_points(data: bytes) -> np.ndarray:
    if not (found := re.search(rb"^POINTS +(\d+) +(float|double)[ \r]*\n", data, re.MULTILINE)):
        raise ValueError("no points")
    count, body = int(found[1]), data[found.end() :]
    if re.search(rb"^BINARY", data[: found.start()], re.MULTILINE):
        numbers = np.frombuffer(body, ">f4" if found[2] == b"float" else ">f8", 3 * count).astype(float)
    else:
        numbers = np.array(body.split(None, 3 * count)[: 3 * count], float)
    return numbers.reshape(count, 3)
