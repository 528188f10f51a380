"""Where a scan stands among norms, as its report draws that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

CURVES = (5, 50, 95)


class Curves(NamedTuple):
    """One structure's norms, for this person's sex and head size.

    Attributes:
        years: The ages at which the curves are given.
        curves_mm3: [percentile, age], for each of the CURVES.
        scans: [2, scan]: each scan's age, and its volume as it would be with that sex and head size.
    """

    years: np.ndarray
    curves_mm3: np.ndarray
    scans: np.ndarray


class Standing(NamedTuple):
    """`basis` says whom the person was compared with. `curves` are by label value or by a sum's name, given an age.

    `missing` names the structures that nearly all of the others have, and the person lacks.
    """

    basis: str
    age: float | None
    curves: Mapping[int | str, Curves]
    missing: Sequence[str]
