"""The files of a study of shapes."""

from __future__ import annotations

from dataclasses import astuple, replace
from pathlib import Path

import numpy as np

from ..._files.disk.paths import safe_names
from ..._files.points.landmarks import write_landmarks
from ..._files.points.surfaces import write_model
from ..._files.tables.delimited import write_table
from ..._methods.shapes.meshes import Meshes
from .population_report import report_files
from .question import FINDING
from .shape_study import Study

MEAN = "mean.mrk.json"
OPTIONAL = _POINTS, _SURFACE = "difference.mrk.json", "difference.vtk"


def write_study(study: Study, folder: Path) -> None:
    """Write the mean, the table of distances, any surfaces and test, and the report with its figures."""
    population = study.population
    write_landmarks(population.mean, folder / MEAN)
    write_table(folder / "shapes.csv", ("id", "geodesic", "mahalanobis", "legal"), map(astuple, population.shapes))
    if study.effects:
        write_landmarks(replace(population.mean, descriptions=_descriptions(study)), folder / _POINTS)
    if study.meshes and study.members.meshes:
        _write_surfaces(study, study.meshes, study.members.meshes, folder)
    for name, content in report_files(study).items():
        (folder / name).write_bytes(content)


def _descriptions(study: Study) -> tuple[str, ...]:
    """For each of the mean's points, its p and how far it moves."""
    assert study.p is not None
    words = []
    for n in study.meshes.points if study.meshes else range(len(study.p)):
        moves = ", ".join(f"{np.linalg.norm(one.moves_mm[n]):.3g} mm {one.unit}" for one in study.effects)
        words.append(f"{'differs; ' * bool(study.p[n] < FINDING)}p {study.p[n]:.4f}; moves {moves}")
    return tuple(words)


def _write_surfaces(study: Study, aligned: Meshes, own: Meshes, folder: Path) -> None:
    """Write the mean surface with its maps, and each scan's: in its own space, and aligned to the mean."""
    mean, outward_mm, maps = aligned.mean, aligned.outward_mm(aligned.vertices_lps), _test_maps(study)
    if maps:
        write_model(folder / _SURFACE, mean.vertices_lps, mean.triangles, maps)
    maps["deviation_mm"] = outward_mm.std(axis=0, ddof=1)
    for n, (_, moves_mm) in enumerate(study.modes, 1):
        maps[f"mode_{n}_mm"] = aligned.outward_mm(mean.vertices_lps + moves_mm[None])[0]
    write_model(folder / "mean.vtk", mean.vertices_lps, mean.triangles, maps)
    for n, name in enumerate(safe_names(study.members.shapes).values()):
        for place, meshes in (("surfaces", own), ("aligned", aligned)):
            scalars = {"outward_mm": outward_mm[n]}
            write_model(folder / place / f"{name}.vtk", meshes.vertices_lps[n], mean.triangles, scalars)


def _test_maps(study: Study) -> dict[str, np.ndarray]:
    """A test's arrays by name. Those without a suffix have the last group's effect, and the p of any difference."""
    if study.p is None:
        return {}
    maps = {}
    for effect in (replace(study.effects[-1], suffix=""), *(one for one in study.effects if one.suffix)):
        outward_mm = study.sizes_mm(effect.moves_mm)
        maps[f"outward_mm{effect.suffix}"] = outward_mm
        maps[f"p{effect.suffix}"] = effect.p if effect.suffix else study.p
        maps[f"significant_outward_mm{effect.suffix}"] = outward_mm * (effect.p < FINDING)
    return maps
