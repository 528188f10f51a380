"""Whether a shape depends on a column, and a map of where."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.progress import Progress
from ..._methods.shapes.meshes import Meshes
from ..._methods.statistics.linear_model import Design
from ..._methods.statistics.permutation import PointTest, permutation_test
from .comparison_report import effects_suffix
from .question import Model
from .result import ShapeTest
from .shape_study import Effect, Study

_POWER = 4  # under a plain mean, a change in a tenth of a surface is lost among the other nine


def with_test(study: Study, model: Model, progress: Progress) -> Study:
    """The study with the result of a permutation test of whether its shape depends on the model's column."""
    population, meshes, units = study.population, study.meshes, model.tested.units
    designs = [model.design, *(_one_term(model.design, n) for n in range(len(units)) if len(units) > 1)]
    whole, *terms = (
        surface_test(design, meshes, part) if meshes else permutation_test(design, population.aligned_lps, part)
        for design, part in progress.each(designs)
    )
    each_p = [np.clip(len(terms) * term.point_p, whole.p, 1) for term in terms] or [whole.point_p]
    effects = tuple(Effect(effects_suffix(n, model), unit, whole.effects[n], each_p[n]) for n, unit in enumerate(units))
    points = meshes.points if meshes else slice(None)
    test = ShapeTest(model.tested.name, whole.p, whole.point_p[points], whole.effects[-1][points], units[-1])
    population = replace(population, test=test, warnings=(*population.warnings, *model.warnings))
    return replace(study, population=population, model=model, effects=effects, p=whole.point_p)


def surface_test(design: Design, meshes: Meshes, progress: Progress) -> PointTest:
    """Test how far each vertex lies outside the mean: as it is, and without the shapes' overall stretch."""
    both_mm = np.hstack([meshes.outward_mm(meshes.vertices_lps), meshes.outward_mm(meshes.unstretched_lps())])
    found = permutation_test(design, both_mm[..., None], progress, _POWER)
    (plain_p, local_p), (plain_mm, local_mm) = np.split(found.point_p, 2), np.split(found.effects, 2, axis=1)
    # Taking out a stretch moves the whole surface, so the second counts only where the first bears out half of it.
    borne_out = np.sum(plain_mm * local_mm, axis=(0, 2)) > np.sum(local_mm**2, axis=(0, 2)) / 2
    point_p = np.where(borne_out, np.minimum(plain_p, local_p), plain_p)
    return PointTest(found.p, point_p, plain_mm * meshes.mean.normals)


def _one_term(design: Design, term: int) -> Design:
    """The design that tests one group against the first, and adjusts for the others."""
    others = np.delete(design.tested, term, axis=1)
    return Design(design.tested[:, [term]], np.hstack([design.adjusted, others]), design.people)
