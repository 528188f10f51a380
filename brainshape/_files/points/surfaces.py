"""Model files: Wavefront .obj, and legacy .vtk in text or binary."""

from __future__ import annotations

import re
from collections.abc import Mapping
from urllib.parse import quote

import numpy as np

from ..._core.errors import InputError
from ..disk.atomic import atomic_path
from ..disk.paths import PathLike, input_file, known_suffix

_SUFFIXES = (".obj", ".vtk")
_LONGEST_NAME = 255  # that VTK reads


def is_surface_path(path: PathLike) -> bool:
    return bool(known_suffix(path, _SUFFIXES))


def read_vertices(path: PathLike) -> np.ndarray:
    """Read a model's vertices as (n, 3) in LPS. As in Slicer, a file is in LPS unless its header says SPACE=RAS."""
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


def write_model(
    path: PathLike, points_lps: np.ndarray, triangles: np.ndarray, scalars: Mapping[str, np.ndarray]
) -> None:
    """A legacy .vtk file with a number of each name at each vertex. Slicer shows the first."""
    with atomic_path(path) as partial, partial.open("wb") as file:

        def block(heading: str, values: np.ndarray, kind: str = ">f4") -> None:
            file.write(f"{heading}\n".encode() + values.astype(kind).tobytes() + b"\n")

        file.write(b"# vtk DataFile Version 4.2\nBrainShape SPACE=LPS\nBINARY\nDATASET POLYDATA\n")
        block(f"POINTS {len(points_lps)} float", points_lps)
        block(f"POLYGONS {len(triangles)} {4 * len(triangles)}", np.insert(triangles, 0, 3, axis=1), ">i4")
        file.write(f"POINT_DATA {len(points_lps)}\n".encode())
        for n, (name, values) in enumerate(scalars.items()):
            word = quote(name, errors="replace")[:_LONGEST_NAME]
            # A reader takes only one array of SCALARS, unless it is asked for more.
            start = f"FIELD FieldData {len(scalars) - 1}\n" * (n == 1) + f"{word} 1 {len(values)} float"
            block(start if n else f"SCALARS {word} float\nLOOKUP_TABLE default", values)


def _vtk_points(data: bytes) -> np.ndarray:
    if not (found := re.search(rb"^POINTS +(\d+) +(float|double)[ \r]*\n", data, re.MULTILINE)):
        raise ValueError("no points")
    count, body = int(found[1]), data[found.end() :]
    if re.search(rb"^BINARY", data[: found.start()], re.MULTILINE):
        numbers = np.frombuffer(body, ">f4" if found[2] == b"float" else ">f8", 3 * count).astype(float)
    else:
        numbers = np.array(body.split(None, 3 * count)[: 3 * count], float)
    return numbers.reshape(count, 3)
