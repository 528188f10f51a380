"""Placing landmarks from several sources: their registrations are the prior, and patches and attributes the evidence.

The weights were fitted on landmarks derived from the labels of eight atlases.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ..._core.grid import anatomy_scale
from ..._core.progress import Progress
from ..._kernels.sampling import sample
from ..._kernels.threads import at_once
from ..preparation.work_grid import PreparedScan
from ..registration import Correspondence, in_one_contrast
from . import appearance, patches
from .frames import frame_of
from .opinions import Doubts, consensus, distortion_mm, spread_mm

_REACH = 5  # in steps, like the other lengths here. A step is a voxel, or a millimetre if that is more.
_PATCH_WEIGHTS = {1.5: 1.1, 4.0: 2.3}  # by the sigma of their windows
_FIT_SIGMA = 2.5
_PRIOR_WEIGHT, _PRIOR_STEPS, _ATTRIBUTE_WEIGHT = 3.3, 2.0, 0.75
_PERFECT = 1.02  # a correlation, above 1 so that a perfect patch is not infinitely likely
_USUAL_MISFIT = 0.12  # of the best registered two people. Where scans fit better, the registration is trusted more.
_AT_ONCE = 2
_DETOUR_WEIGHT = 1 / 3  # of the best view's

_WHOLE, _FINE = np.arange(-_REACH, _REACH + 1.0), np.linspace(-_REACH, _REACH, 4 * _REACH + 1)
_TO_FINE = CubicSpline(_WHOLE, np.eye(len(_WHOLE)))(_FINE)
_WHOLE_SHIFTS, _FINE_SHIFTS = (
    np.stack(np.meshgrid(one, one, one, indexing="ij")[::-1], axis=-1).reshape(-1, 3) for one in (_WHOLE, _FINE)
)


class View(NamedTuple):
    """A source or its mirror image, its map to the subject, and its (n, 3) points. One that it lacks is NaN."""

    scan: PreparedScan
    to_subject: Correspondence
    points_lps: np.ndarray

    def carried_lps(self) -> np.ndarray:
        """Its points where the map alone puts them."""
        moved = self.to_subject.move(np.nan_to_num(self.points_lps))
        return np.where(np.isfinite(self.points_lps), moved, np.nan)


class _Evidence(NamedTuple):
    """What one view says of each point.

    Attributes:
        compared: The subject in the contrast in which it was compared.
        fit: How well the registered scans correlate around the point.
        energy: The patches' mismatch, as [point, shift], for each of the whole shifts.
        examples: The attributes to learn from, as [example, point, attribute].
    """

    compared: PreparedScan
    fit: np.ndarray
    energy: np.ndarray
    examples: np.ndarray


def place(
    subject: PreparedScan,
    views: Sequence[View],
    progress: Progress,
    detours_lps: Sequence[np.ndarray] = (),
    model_energy: Callable[[np.ndarray], np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (n, 3) points on the subject and their error bars in mm. Some view must have each point.

    `detours_lps` are the points as other scans carried them, or NaN. A `model_energy` of [n, m, 3] points takes
    the place of what is learned from the views.
    """
    scale = anatomy_scale(subject.grid)
    step_mm = max(subject.spacing_mm, scale)
    steps_lps = step_mm * subject.grid.direction
    opinions = np.array([*(view.carried_lps() for view in views), *detours_lps])
    known, opinions = np.isfinite(opinions[..., 0]), np.nan_to_num(opinions)

    def with_detours(weights: np.ndarray) -> np.ndarray:
        return np.vstack([weights, _DETOUR_WEIGHT * weights.max(axis=0) * known[len(views) :]])

    # A view of the same person fits far better than any other, and must all but decide alone.
    weights = known[: len(views)] / np.square([[_PERFECT - view.to_subject.fit] for view in views])
    centres_lps = consensus(opinions, with_detours(weights), scale)
    found: list[_Evidence] = []
    for some, _ in progress.each([range(n, min(n + _AT_ONCE, len(views))) for n in range(0, len(views), _AT_ONCE)]):
        found += at_once(lambda n: _evidence(subject, views[n], opinions[n], centres_lps, steps_lps), some)
    fits = np.array([one.fit for one in found])
    distortions = np.array([distortion_mm(v.to_subject, np.nan_to_num(v.points_lps), scale) for v in views])
    weights = weights / (_PERFECT - fits) / (0.5 + distortions / scale)
    shares = weights / weights.sum(axis=0)

    seen = np.einsum("vp,vps->ps", shares, np.array([one.energy for one in found]))
    if model_energy:
        seen += model_energy(centres_lps[:, None] + _WHOLE_SHIFTS @ steps_lps.T) / 2
    else:
        seen += _attribute_energy(found, shares, centres_lps, steps_lps)
    seen, shares = _at_fine_shifts(seen), with_detours(shares)
    shares /= shares.sum(axis=0)
    offsets = (opinions - centres_lps) @ np.linalg.inv(steps_lps).T
    width = _PRIOR_STEPS * min(1, min(_PERFECT - view.to_subject.fit for view in views) / _USUAL_MISFIT) ** 2
    prior = sum(share[:, None] * _pull(offset, width) for share, offset in zip(shares, offsets, strict=True))
    points_lps = centres_lps + _probabilities(seen + prior) @ _FINE_SHIFTS @ steps_lps.T

    doubts = Doubts(
        distortion_mm=np.average(distortions, axis=0, weights=weights),
        spread_mm=spread_mm(opinions, shares, points_lps),
        vagueness_mm=step_mm * np.sqrt(_probabilities(seen) @ np.square(_FINE_SHIFTS).sum(axis=1)),
        roundness=patches.roundness(patches.cubes(subject.voxels, subject.grid, points_lps, steps_lps, patches.RADIUS)),
        correlation=np.average(fits, axis=0, weights=weights),
        opinions=1 / np.square(shares).sum(axis=0),
    )
    return points_lps, doubts.error_mm(scale)


def _evidence(
    subject: PreparedScan, view: View, carried_lps: np.ndarray, centres_lps: np.ndarray, steps_lps: np.ndarray
) -> _Evidence:
    """Compare a view's surroundings of each point with the subject's at each whole shift from its centre."""
    source, subject = in_one_contrast(view.scan, subject, view.to_subject)
    own, other = _in_contrast_of(subject, source), _in_contrast_of(subject, subject)
    points_lps, back = np.nan_to_num(view.points_lps), view.to_subject.reversed()
    own_steps_lps = back.first_to_second[:3, :3] @ steps_lps
    # Patches are only aligned affinely. Warped by the registration, they could only agree with it.
    unwarped = patches.cubes(own, source.grid, points_lps, own_steps_lps, patches.RADIUS)
    blocks = patches.cubes(other, subject.grid, centres_lps, steps_lps, patches.RADIUS + _REACH)
    # The logarithm is the likelihood under noise of unknown size: the better the patches agree, the more they count.
    energy = sum(
        weight * np.log(_PERFECT - np.minimum(patches.correlations(unwarped, blocks, sigma), 1))
        for sigma, weight in _PATCH_WEIGHTS.items()
    )
    grids = (patches.cube_grid(point, steps_lps, appearance.RADIUS) for point in carried_lps)
    warped = np.array([sample(own, back.positions(grid, source.grid)) for grid in grids])
    there = patches.cubes(other, subject.grid, carried_lps, steps_lps, patches.RADIUS)
    fit = np.minimum(patches.correlations(patches.middles(warped, patches.RADIUS), there, _FIT_SIGMA).ravel(), 1)
    examples = [*appearance.examples(own, source.grid, points_lps, own_steps_lps)]
    examples.append(appearance.attributes_at(warped, np.zeros((1, 3)))[:, 0])
    return _Evidence(subject, fit, np.reshape(energy, (len(fit), -1)), np.array(examples))


def _attribute_energy(
    found: Sequence[_Evidence], shares: np.ndarray, centres_lps: np.ndarray, steps_lps: np.ndarray
) -> np.ndarray:
    """How unlike its learned appearance each point is at each whole shift, by the views that share one contrast."""
    subject = found[int(shares.sum(axis=1).argmax())].compared
    used = [n for n, one in enumerate(found) if one.compared is subject]
    blocks = patches.cubes(
        _in_contrast_of(subject, subject), subject.grid, centres_lps, steps_lps, appearance.RADIUS + _REACH
    )
    examples = np.concatenate([found[n].examples for n in used])
    weights = shares[used].repeat(len(examples) // len(used), axis=0)
    candidates = appearance.attributes_at(blocks, _WHOLE_SHIFTS)
    return _ATTRIBUTE_WEIGHT * np.log1p(appearance.learned_distances(examples, weights, candidates))


def _in_contrast_of(subject: PreparedScan, scan: PreparedScan) -> np.ndarray:
    """A scan's voxels with the subject's histogram."""
    return subject.voxels if scan is subject else subject.derived("frame", lambda: frame_of(subject)).contrast(scan)


def _pull(offsets: np.ndarray, width: float) -> np.ndarray:
    """The energy of each fine shift under (n, 3) opinions. Its tails are heavy, as a registration's errors are."""
    squares = (
        np.square(_FINE_SHIFTS).sum(axis=1) - 2 * offsets @ _FINE_SHIFTS.T + np.square(offsets).sum(axis=1)[:, None]
    )
    return _PRIOR_WEIGHT * np.log1p(squares / width**2)


def _probabilities(energy: np.ndarray) -> np.ndarray:
    likelihood = np.exp(energy.min(axis=1, keepdims=True) - energy)
    return likelihood / likelihood.sum(axis=1, keepdims=True)


def _at_fine_shifts(values: np.ndarray) -> np.ndarray:
    """Interpolate [point, whole shift] values to [point, fine shift]."""
    values = values.reshape(-1, *(len(_WHOLE),) * 3)
    for _ in range(3):
        values = np.tensordot(values, _TO_FINE, (1, 1))
    return values.reshape(len(values), -1)
