"""The report on a population of shapes."""

from __future__ import annotations

import re

import numpy as np

from ..._core.remarks import some_of
from ..._methods.statistics.permutation import PERMUTATIONS
from ..reports import charts, page
from . import shape_figures
from .question import FINDING
from .shape_study import Effect, Study
from .shape_views import direction

_DRAWN = 4  # how many of the most unusual shapes are drawn
_LETTERS = "The letters mark left, right, anterior, posterior, superior and inferior, as in most scans."


def report_files(study: Study) -> dict[str, bytes]:
    """The report of `shapes` and its figures, by their files' names."""
    population, surface, files = study.population, study.meshes is not None, dict[str, bytes]()

    def figure(stem: str, content: bytes, description: str, words: str) -> page.Html:
        files[name := f"{stem}.{'png' if content[1:4] == b'PNG' else 'svg'}"] = content
        return page.join(charts.shown(content, description), page.paragraph(f"{words} This is {name}."))

    sections = []
    for effect in study.effects:
        key = (
            "A dark line encloses the parts that differ by themselves; the colours elsewhere may be chance."
            if surface
            else "Lines show the movements, enlarged. The points that differ by themselves are orange."
        )
        drawn = shape_figures.effect_figure(study, effect)
        words = f"{key} {_LETTERS}"
        heading = f"The difference {effect.unit}"
        sections.append(page.section(heading, figure(f"effects{effect.suffix}", drawn, heading, words)))
    words = "The scans' surfaces vary most where it is yellow. " * surface + _LETTERS
    sections.append(page.section("The mean shape", figure("mean", shape_figures.mean_figure(study), "The mean", words)))
    key = "Colours show the distance from the mean." if surface else "The mean is grey."
    if study.modes:
        words = (
            f"Each row is one pattern in which the shapes vary, drawn {shape_figures.DEVIATIONS} standard deviations "
            f"(SD) to either side of the mean. These hold {sum(share for share, _ in study.modes):.0%} of all the "
            f"variation. {key}"
        )
        drawn = shape_figures.modes_figure(study)
        sections.append(page.section("How the shapes vary", figure("modes", drawn, "The main modes", words)))
    farthest = study.ranking[:_DRAWN]
    words = f"Each row is one shape. {key}" + " The label may be at fault, so look at the scan." * surface
    unusual = figure("unusual", shape_figures.unusual_figure(study, farthest), "The most unusual shapes", words)
    words = (
        "The warp needed (geodesic distance) says how much the mean must be bent to become the shape. It grows quickly "
        "where points crowd together or pass each other, and compares only between studies with one ball and kernel. "
        "Rarity (Mahalanobis distance) is high where a shape departs from the mean in a way that the others seldom do. "
        f"A shape is unusual if the warp needed is over {population.limit:.3f}, as it is for a few ordinary shapes in "
        "a hundred. That is no diagnosis."
    )
    distances = figure("distances", shape_figures.distances_figure(study, farthest), "The two distances", words)
    report = page.page(
        _title(study),
        f"{len(population.shapes)} shapes, compared once position, rotation and size are removed",
        page.answer(_answer(study)),
        page.warnings(population.warnings),
        *sections,
        page.section("The most unusual shapes", unusual),
        _methods(study),
        page.section("Distances from the mean", distances, _ranking(study)),
    )
    return files | {"report.html": report.encode()}


def _title(study: Study) -> str:
    name = study.members.structure or f"{len(study.population.mean.names)} landmarks"
    return f"{name}: shape" + (f" and {study.model.tested.name}" if study.model else "")


def _answer(study: Study) -> str:
    """What the study found, in a sentence or two."""
    shapes, test, name = study.population.shapes, study.population.test, study.members.structure or "these landmarks"
    if test is None:
        among = f"{len(shapes)} shapes" + (f" of {name}" if study.members.structure else "")
        if unusual := [shapes[n].id for n in study.ranking if not shapes[n].legal]:
            verb = "is" if len(unusual) == 1 else "are"
            return f"Of {among}, {len(unusual)} {verb} unusual: {some_of(unusual)}."
        return f"Of {among}, none is unusually far from their mean."
    p = f"p = {test.p:.2g}" if test.p > 1 / PERMUTATIONS else f"p = {test.p:.2g}, the least that the test can give"
    if test.p >= FINDING:
        return f"The shape of {name} was not shown to depend on {study.model} ({p}). A small effect is not ruled out."
    where = " ".join(_effect_words(study, effect) for effect in study.effects)
    return f"The shape of {name} depends on {study.model} ({p}). {where}"


def _effect_words(study: Study, effect: Effect) -> str:
    """How much of the shape differs, and where most."""
    found, start = effect.p < FINDING, effect.unit[0].upper() + effect.unit[1:]
    if not found.any():
        return f"{start}, no one place differs by itself."
    peak = _peak_words(study, study.sizes_mm(effect.moves_mm) * found, effect.moves_mm)
    if not study.meshes:
        return f"{start}, {found.sum()} of the {len(found)} points differ{'s' * int(found.sum() == 1)}, and {peak}."
    outward = study.sizes_mm(effect.moves_mm) > 0
    shares = {
        way: np.average(found & own, weights=study.meshes.mean.areas_mm2)
        for way, own in (("out", outward), ("in", ~outward))
    }
    ways = [
        f"{f'{share:.0%}' if share >= 0.01 else 'under 1%'} lies further {way}"
        for way, share in shares.items()
        if share
    ]
    return f"Of its surface, {' and '.join(ways)}. {start}, it lies up to {peak}."


def _peak_words(study: Study, sizes_mm: np.ndarray, moves_mm: np.ndarray) -> str:
    """The largest of these sizes, and its place on the mean."""
    n = int(np.abs(sizes_mm).argmax())
    size = f"{float(f'{abs(sizes_mm[n]):.2g}'):g} mm"
    if not study.meshes:
        return f"point {study.population.mean.names[n]} lies {size} further {direction(moves_mm[n])}"
    centred = study.mean_lps - study.mean_lps.mean(axis=0)
    long = np.linalg.svd(centred, full_matrices=False)[2][0]
    along = centred @ long
    along -= (along.min() + along.max()) / 2
    part = "middle" if abs(along[n]) < np.ptp(along) / 6 else direction(along[n] * long)
    side = direction(study.meshes.mean.normals[n])
    if own := re.search(r"\b(left|right)\b", study.members.structure.casefold().replace("_", " ")):
        # "The right side of the left hippocampus" is easily misread.
        sides = {"left": "medial", "right": "medial", own[1]: "lateral"}
        side, part = sides.get(side, side), sides.get(part, part)
    place = f"at the {part} end" if side == part else f"on the {side} side of the {part} part"
    return f"{size} further {'out' if sizes_mm[n] > 0 else 'in'}, {place}"


def _ranking(study: Study) -> page.Html:
    rows, shapes_lps = [], study.shapes_lps
    moves_mm = shapes_lps - study.mean_lps
    sizes_mm = study.meshes.outward_mm(shapes_lps) if study.meshes else np.linalg.norm(moves_mm, axis=2)
    for n in study.ranking:
        shape, peak = study.population.shapes[n], _peak_words(study, sizes_mm[n], moves_mm[n])
        verdict = "No" if shape.legal else page.flagged("Yes")
        rows.append((shape.id, verdict, f"{shape.geodesic:.3f}", f"{shape.mahalanobis:.1f}", peak))
    headings = "Shape", "Unusual", "Warp needed", "Rarity", "Largest departure from the mean"
    return page.table(headings, rows, numeric=(2, 3))


def _methods(study: Study) -> page.Html:
    population, meshes = study.population, study.meshes
    count, points = len(population.shapes), len(population.mean.names)
    text = f"Each of {count} shapes was given by {points} landmarks. "
    if meshes:
        text = (
            f"In {count} scans, islands were removed from {study.members.structure} and its holes were closed. A mesh "
            f"of {len(study.mean_lps)} vertices on the mean outline was carried to each scan by deformable "
            f"registration of the outlines, and {points} evenly spread vertices served as landmarks. "
        )
    text += (
        "Position, rotation and size were removed by generalised Procrustes analysis (Gower). The modes are the "
        "landmarks' principal components. Shapes were ranked by their geodesic distance from the mean (Twining and "
        "Marsland)."
    )
    if study.model:
        measure, whole = "Each landmark's position", "the mean of the landmarks' Pillai's traces"
        if meshes:
            whole = "the mean fourth power of the vertices' Pillai's traces"
            measure = (
                f"Each vertex's distance from the mean along its normal, smoothed over the surface (SD "
                f"{meshes.blur_mm:.2g} mm) and taken with and without each shape's affine part,"
            )
        text += (
            f" {measure} was regressed on {study.model}. The whole shape's statistic was {whole}. P-values came from "
            f"{PERMUTATIONS} permutations or sign flips (Winkler et al.), and the family-wise error rate over all "
            f"places was held to {FINDING} by the largest trace."
        )
        text += " Each group's map was further corrected for the number of maps (Bonferroni)." * (
            len(study.effects) > 1
        )
    x, y, z, radius_mm = population.ball
    settings = {
        "Points that the warps match (knots)": len(population.knots),
        "The warps' kernel": study.kernel or ("triharmonic" if len(study.axes) == 3 else "biharmonic"),
        "The ball that they act in": f"Centre ({x:.4g}, {y:.4g}, {z:.4g}) in LPS, radius {radius_mm:.4g} mm",
    }
    return page.methods(text, ["twining", "gower", *["winkler"] * bool(study.model)], settings)
