"""A percentage for each label, painted on slices of a brain."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..._core.image import Image, LabelMap
from ..reports import charts
from ..reports.pictures import AXIAL, CORONAL, SAGITTAL, Scene


def painted_brain(
    image: Image, labels: LabelMap, percent: Mapping[int, float], words: str, least: float = 0.0, dimmed: bool = False
) -> bytes:
    """A PNG of eight slices in which each label is coloured by its percentage, above a scale with these `words`.

    The scale reaches at least `least` percent, so that noise does not look alarming.
    """
    scene, limit = Scene(image, labels), max(float(np.percentile(np.abs(list(percent.values())), 95)), least, 1e-6)
    slices = [*scene.slices(AXIAL, 4), *scene.slices(CORONAL, 3), scene.slices(SAGITTAL, 5)[1]]
    with charts.panels(len(slices), height_inches=3.0) as (figure, plots):
        for where, plot in zip(slices, plots, strict=True):
            plot.imshow(scene.label_values(where, labels, percent, limit, dimmed))
            plot.set_title(where.caption)
            plot.set_axis_off()
        charts.add_signed_scale(figure, plots, limit, words)
        return charts.as_png(figure)
