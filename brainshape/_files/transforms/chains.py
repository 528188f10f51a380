"""The transforms that `apply` is given, as one."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence

from ..._core.errors import InputError
from ..._core.grid import Grid
from ..._core.pointmap import PointMap
from ..._core.remarks import Remark
from ..._core.transform import Transform, fixed_to_moving
from ..disk.paths import input_file
from .flirt import from_flirt, plain_matrix
from .formats import TransformLike, read_transform

_WRONG_ORDER = (
    "ANTs' files go in the order 1Warp.nii.gz 0GenericAffine.mat, or for the other direction "
    "[0GenericAffine.mat,1] 1InverseWarp.nii.gz. These are in another, so the result is probably wrong."
)


def read_chain(
    links: Sequence[TransformLike], fixed: Grid | None, moving: Grid | None
) -> tuple[Transform, list[Remark]]:
    """Compose transforms in antsApplyTransforms' order, where "[FILE,1]" is an inverse. Also returns any warnings."""
    if not links:
        raise InputError("transform", "there is none", "Give one or several")
    names = [str(link) if isinstance(link, str | os.PathLike) else "" for link in links]
    if len(links) == 1 and os.path.isfile(names[0]) and (matrix := plain_matrix(input_file(names[0]))) is not None:
        note = "took it for FLIRT's. The like matrices of greedy, c3d and NiftyReg would give a wrong result."
        return from_flirt(names[0], matrix, fixed, moving), [Remark("transform_assumed", f"{names[0]}: {note}")]
    transforms = [_read_link(link, name) for link, name in zip(links, names, strict=True)]
    if len(transforms) == 1:
        return transforms[0], []
    steps = tuple(step for transform in transforms for step in fixed_to_moving(transform).steps)
    return Transform(transforms[0].fixed, transforms[-1].moving, PointMap(steps), None), _order_warnings(names)


def _read_link(link: TransformLike, name: str) -> Transform:
    """Read one transform of a chain. The name "[FILE,1]" stands for the inverse of FILE."""
    if os.path.exists(name) or not (bracketed := re.fullmatch(r"\[\s*(.*?)\s*,\s*([01])\s*\]", name)):
        return read_transform(link)
    transform = read_transform(bracketed[1])
    return transform.inverse() if bracketed[2] == "1" else transform


def _order_warnings(names: Sequence[str]) -> list[Remark]:
    """Warn if ANTs' files come in a wrong order, as a wildcard lists them."""
    # One letter a file: G for the affine, a for any inverted file, W for the warp and I for the inverse warp.
    kinds = [re.search(r"(GenericAffine\.mat|InverseWarp\.nii|Warp\.nii|$)", name) for name in names]
    code = "".join(
        "a" if re.search(r",\s*1\s*\]$", name) else kind[0][:1] for name, kind in zip(names, kinds, strict=True) if kind
    )
    if code in ("GW", "GI", "IG", "Ia", "aW", "Wa", "GIW"):
        return [Remark("transform_assumed", _WRONG_ORDER)]
    return []
