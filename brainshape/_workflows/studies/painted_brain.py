"""A percentage for each label, painted on slices of a brain."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..._core.image import Image, LabelMap
from ..reports import page
from ..reports.pictures import AXIAL, CORONAL, SAGITTAL, SIGNED_COLORS, Scene


def painted_brain(
    image: Image, labels: LabelMap, percent: Mapping[int, float], least: float = 0.0, dimmed: bool = False
) -> page.Html:
    """Eight slices in which each label is coloured by its percentage, and their legend.

    The scale reaches at least `least` percent, so that noise does not look alarming.
    """
    scene, limit = Scene(image, labels), max(float(np.percentile(np.abs(list(percent.values())), 95)), least, 1e-6)
    rows = scene.slices(AXIAL, 4), [*scene.slices(CORONAL, 3), scene.slices(SAGITTAL, 5)[1]]
    galleries = (
        page.gallery([page.figure(scene.label_values(s, labels, percent, limit, dimmed), s.caption) for s in slices])
        for slices in rows
    )
    return page.join(*galleries, page.legend(SIGNED_COLORS, (f"{-limit:.2g}% or less", "0", f"{limit:+.2g}% or more")))
