"""Not drawn is not background.

An atlas that has not drawn some labels votes, where it has none, for "the background or one of those". The other
atlases' votes then decide between these, and its say against every other label stays whole.

Such a vote goes to a stand-in for the background. Stand-ins count down from the highest index that a slot can hold.
"""

from __future__ import annotations

import numpy as np

from ..._kernels.votes import add_votes

_HIGHEST = np.iinfo(np.uint16).max


def stand_in(hidden: np.ndarray, undrawn: np.ndarray) -> tuple[int, np.ndarray]:
    """The stand-in that may hide these label indices, and the [2, n] table of all that each may hide, with it."""
    known = np.unique(undrawn[0]).tolist()
    for one in known:
        if set(undrawn[1, undrawn[0] == one].tolist()) == set(hidden.tolist()):
            return one, undrawn
    new = _HIGHEST - len(known)
    return new, np.hstack([undrawn, [np.full(len(hidden), new), hidden]])


def resolved(labels: np.ndarray, votes: np.ndarray, undrawn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A tally's [slot, voxel] labels and votes, with the stand-ins' votes shared out as the other atlases' are."""
    if not undrawn.size:
        return labels, votes
    merged = np.zeros_like(labels), np.zeros_like(votes)
    labels, votes = labels.T, votes.T.copy()
    standing = labels >= undrawn[0].min()
    plain = labels * ~standing
    may_hide = np.zeros((_HIGHEST + 2 - undrawn[0].min(), max(plain.max(), undrawn[1].max()) + 1), bool)
    may_hide[_HIGHEST + 1 - undrawn[0], undrawn[1]] = True  # row 0 is that of every plain label
    rows = np.flatnonzero(np.isin(plain, undrawn[1], kind="table").any(axis=1))
    kinds, own, weights = (_HIGHEST + 1 - labels[rows].astype(np.intp)) * standing[rows], plain[rows], votes[rows]
    claims = may_hide[kinds[:, :, None], own[:, None]] * weights[:, None]  # [row, giving slot, taking slot]
    claimed = claims.sum(axis=2)
    background = (weights * ((own == 0) & (claimed == 0))).sum(axis=1, keepdims=True)
    given = claims * (weights / np.where(claimed > 0, claimed + background, 1))[..., None]
    votes[rows] = weights + given.sum(axis=1) - given.sum(axis=2)
    for label, weight in zip(plain.T, votes.T, strict=True):
        add_votes(label, np.arange(_HIGHEST), weight, *merged)
    return merged
