"""Warnings of a study whose scans were not all made alike."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy import stats

from ..._core.errors import InputError
from ..._core.remarks import CHECK, NOTE, WARNING, Remark
from ..._files.images.formats import read_grid
from .question import FINDING, Model

_OTHER_THICKNESS = 1.25


def mixture_remarks(model: Model, contrasts: Mapping[str, str], label_files: Mapping[str, Path]) -> Iterator[Remark]:
    """Each contrast and each thickness of slices has its own bias. Both mappings are in the model's order."""
    for what, kinds in (("contrasts", list(contrasts.values())), ("thicknesses of slices", _thicknesses(label_files))):
        if len(counts := Counter(filter(None, kinds))) > 1:
            mixed = f"The scans have several {what} ({', '.join(f'{n} {kind}' for kind, n in counts.most_common())})"
            p = _p_of_following(model, np.array([[kind == one for one in counts] for kind in kinds], float))
            if p is None:
                yield Remark("mixed_scans", f"{mixed}. The model allows for that.", NOTE)
            elif p < FINDING:
                text = f"{mixed}, and these follow {model.tested.name!r}. Any effect may be due to that alone."
                yield Remark("confounded_scans", f"{text} Keep one kind of scan.", CHECK)
            else:
                yield Remark("mixed_scans", f"{mixed}, whose volumes differ. Keep one kind, or adjust for it.", WARNING)


def _thicknesses(label_files: Mapping[str, Path]) -> list[str]:
    """Each scan's, in words, with those that are nearly alike taken as one. It is "" if its labels are not there."""
    found = dict.fromkeys(label_files, 0.0)
    for scan_id, file in label_files.items():
        with suppress(InputError):
            found[scan_id] = float(read_grid(file).spacing_mm.max())
    words, thinnest = {0.0: ""}, 0.0
    for mm in sorted(set(found.values()) - {0}):
        thinnest = mm if mm > _OTHER_THICKNESS * thinnest else thinnest
        words[mm] = f"of {thinnest:.2g} mm"
    return [words[mm] for mm in found.values()]


def _p_of_following(model: Model, kinds: np.ndarray) -> float | None:
    """The p that the tested column is independent of these [scan, kind] indicators. None if the model explains them."""
    design = model.design
    kinds, tested = design.residuals(kinds), design.residuals(design.tested)
    if not (varying := kinds.std(axis=0) > 1e-9).any():
        return None
    return float(min(stats.pearsonr(one, other).pvalue for one in kinds.T[varying] for other in tested.T))
