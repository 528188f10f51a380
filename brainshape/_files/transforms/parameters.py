"""ITK's transforms as its files list them: a type's name and two arrays. It serves the types that SimpleITK lacks."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid, affine_matrix
from ..._core.lazy import sitk
from ..._core.pointmap import DisplacementField, PointMap, Spline, Step
from ..limits import check_limit
from ..tables.text import read_text

_MOST_LANDMARKS = 3000  # of a thin-plate spline, whose solve is cubic


class Entry(NamedTuple):
    """One transform of ITK's file: the name of its type, and its fixed and its free parameters."""

    kind: str
    fixed: np.ndarray
    free: np.ndarray


def text_entries(path: Path) -> list[Entry]:
    def numbers(block: str, name: str) -> np.ndarray:
        line = re.search(rf"^{name} *:(.*)", block, re.MULTILINE)
        return np.array(line[1].split() if line else [], float)

    blocks = re.split(r"^Transform *: *", read_text(path).content, flags=re.MULTILINE)[1:]
    return [Entry(one.split()[0], numbers(one, "FixedParameters"), numbers(one, "Parameters")) for one in blocks]


def hdf5_entries(file: Any) -> list[Entry]:
    def numbers(group: Any, name: str) -> np.ndarray:
        found = group.get(f"Transform{name}", group.get(f"Tranform{name}"))  # as older ITK spelled it
        return np.zeros(0) if found is None else found[()]

    groups = [file[f"TransformGroup/{n}"] for n in range(len(file["TransformGroup"]))]
    return [
        Entry(group["TransformType"].asstr()[0], numbers(group, "FixedParameters"), numbers(group, "Parameters"))
        for group in groups
    ]


def point_map(source: object, entries: Sequence[Entry]) -> PointMap:
    if entries[0].kind.startswith("Composite"):  # its last part is applied first
        return PointMap(tuple(_step(source, entry) for entry in entries[:0:-1]))
    steps = [_step(source, entry) for entry in entries]
    if len(steps) == 2 and entries[0].kind.startswith("BSpline"):  # with a bulk transform, to which it adds
        spline, bulk = (PointMap((step,)) for step in steps)
        return PointMap((Spline(lambda points: bulk.move(points) + spline.move(points) - points),))
    if len(steps) > 1:
        cause = f"it lists {len(steps)} transforms, and does not say how they combine"
        raise InputError(source, cause, "Save them as one composite transform, or give each in a file of its own")
    return PointMap(tuple(steps))


def itk_spline(transform: sitk.Transform) -> Spline:
    return Spline(lambda points: np.reshape(list(map(transform.TransformPoint, points.tolist())), (-1, 3)), transform)


def _step(source: object, entry: Entry) -> Step:
    """Build the matrix, field or spline that one entry of ITK's file describes."""
    (name, *_, rank), fixed, free = entry.kind.split("_"), entry.fixed, entry.free
    if rank != "3":
        raise InputError(source, f"it is a {rank}-D transform", "Give a 3-D transform")
    if not (np.isfinite(fixed).all() and np.isfinite(free).all()):
        raise InputError(source, "the transform holds NaN or infinite values", "Compute it again")
    if name.startswith("Inverse"):  # Slicer's own types
        return Spline(PointMap((_step(source, entry._replace(kind=entry.kind.removeprefix("Inverse"))),)).move_back)
    if name in ("AffineTransform", "MatrixOffsetTransformBase", "Rigid3DTransform"):
        linear = free[:9].reshape(3, 3)
        return affine_matrix(linear, free[9:].reshape(3) + fixed - linear @ fixed)
    if name == "IdentityTransform":
        return np.eye(4)
    if name == "DisplacementFieldTransform":
        grid = Grid(tuple(fixed[:3]), affine_matrix(fixed[9:].reshape(3, 3) * fixed[6:9], fixed[3:6]))
        return DisplacementField(free.reshape(*grid.shape, 3), grid)
    if name in ("BSplineTransform", "BSplineDeformableTransform") and 3 * fixed[:3].prod() == len(free):
        spline = sitk.BSplineTransform(3, 3)
        spline.SetFixedParameters([*fixed.tolist(), *np.eye(3).ravel().tolist()][:18])  # the oldest have no direction
        spline.SetParameters(free.tolist())
        return itk_spline(spline)
    if name == "ThinPlateSplineKernelTransform":
        from scipy.interpolate import RBFInterpolator

        check_limit(source, len(free) // 3, _MOST_LANDMARKS, "landmarks", "Convert it to a displacement field")
        return Spline(RBFInterpolator(free.reshape(-1, 3), fixed.reshape(-1, 3), kernel="linear", degree=1))
    remedy = "Convert it to a displacement field, as Slicer's Transforms module can"
    raise InputError(source, f"it holds a {name[:60]}, which is damaged or not supported", remedy)
