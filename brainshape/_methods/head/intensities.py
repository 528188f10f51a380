"""What a scan's intensities say once its tissues are known: its bias field and its contrast.

`shares` are [8, z, y, x] as in `Anatomy`, but from 0 to 1.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre

from ..._kernels.filters import gaussian
from ..preparation.anatomy import TISSUES

_DEGREE = 4
_STIFFNESS, _STRONG = 3e-5, 0.17  # for each sample, in a field whose log has this deviation
_OUTLIER = 0.1  # a log of intensity


def bias_field(voxels: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Fit the smooth factor on a scan's intensities that leaves each tissue most even. It is about 1 in the brain."""
    # The deep nuclei differ among themselves, and fluid may have no signal.
    solid = shares[[1 + TISSUES.index(name) for name in ("cortex", "white", "hindbrain")]]
    usable = (solid.sum(axis=0) > 0.9) & (solid.max(axis=0) > 0.7) & (voxels > 0)
    z, y, x = (index[::7] for index in np.nonzero(usable))
    if len(z) < 1000:
        return np.ones(voxels.shape, np.float32)
    along = [legendre.legvander(np.linspace(-1, 1, n), _DEGREE) for n in voxels.shape]
    orders = np.array([order for order in np.ndindex(*[_DEGREE + 1] * 3) if 0 < sum(order) <= _DEGREE]).T
    terms = along[0][z][:, orders[0]] * along[1][y][:, orders[1]] * along[2][x][:, orders[2]]
    # A tissue is not alike at its edge and deep within. Without the blurred shares, that would pass for a bias.
    anatomy = np.vstack([solid, gaussian(np.array([*solid[1:], shares[1:].sum(axis=0)]), 2.0)])[:, z, y, x]
    design, logs = np.hstack([terms, anatomy.T]), np.log(voxels[z, y, x])
    ridge = np.diag(len(z) * np.r_[_STIFFNESS * orders.sum(axis=0) ** 2, [1e-9] * len(anatomy)])
    weights, stiffer = np.ones(len(z)), 1.0
    for step in range(5):  # what does not fit, such as the stem or a vessel, loses its weight
        fitted = np.linalg.solve((design.T * weights) @ design + stiffer * ridge, design.T @ (weights * logs))
        if step == 1:  # a weak field is in good part the brain's own variation, which must stay
            stiffer = np.clip(_STRONG / (np.std(terms @ fitted[: terms.shape[1]]) + 1e-9), 1, 4) ** 4
        weights = (1 + ((logs - design @ fitted) / _OUTLIER) ** 2) ** -2
    coefficients, found = np.zeros([_DEGREE + 1] * 3), terms @ fitted[: terms.shape[1]]
    coefficients[*orders] = fitted[: terms.shape[1]]
    field = np.einsum("ijk,zi,yj,xk->zyx", coefficients, *along, optimize=True)
    # Beyond the brain a polynomial runs wild.
    return np.exp(np.clip(field, found.min(), found.max()) - np.median(found), dtype=np.float32)


def tissue_level(voxels: np.ndarray, shares: np.ndarray, tissue: str) -> float:
    """Return the median intensity of the voxels that a tissue fills most."""
    share = shares[1 + TISSUES.index(tissue)]
    return float(np.median(voxels[share >= 0.85 * share.max()]))


def contrast_of(voxels: np.ndarray, shares: np.ndarray) -> str:
    """Name a contrast by the order of fluid, cortex and white matter, which no scale or offset changes."""
    fluid, grey, white = (tissue_level(voxels, shares, name) for name in ("ventricles", "cortex", "white"))
    if grey < white:
        # Wide sulci dim a FLAIR's thin cortex to about the white matter's level. A T1's lies much nearer to its fluid.
        return "unknown" if fluid >= grey else "T1" if grey - fluid < 0.85 * (white - fluid) else "FLAIR"
    fluid_lead = (fluid - white) / max(grey - white, 1e-9)
    return "FLAIR" if fluid_lead < -1 else "PD" if fluid_lead < 2.75 else "T2"


def is_enhanced(voxels: np.ndarray, shares: np.ndarray) -> bool:
    """Say whether much of what lies between a T1's brain and its skull is brighter than white matter."""
    between = shares[0] - shares[1:].sum(axis=0) > 0.5
    return bool(between.any() and np.mean(voxels[between] > 1.1 * tissue_level(voxels, shares, "white")) > 0.05)
