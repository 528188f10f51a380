"""The figures of a study of shapes. Those of surfaces are PNG, and the others SVG."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._methods.shapes.mesh import Mesh
from ..._methods.shapes.meshes import Meshes
from ..reports import charts
from .question import FINDING
from .shape_study import Effect, Study
from .shape_views import View, add_ruler, draw_points, draw_surface, name_points, prepare

DEVIATIONS = 2  # how far along a mode the mean is moved
_SIDES = View(2, 1), View(0, 1), View(1, -1), View(2, -1), View(0, -1), View(1, 1)
_DOTS_AN_INCH = 200
_OUTLINE = 0.1, 0.1, 0.1, 1.0
_LONGEST_LINE = 0.1  # of the mean's extent


def mean_figure(study: Study) -> bytes:
    """The mean from each side. A surface is coloured by how much the shapes vary."""
    if not (meshes := study.meshes):
        return _landmark_views(study, study.mean_lps, None)
    from matplotlib.cm import ScalarMappable

    deviations_mm = meshes.outward_mm(meshes.vertices_lps).std(axis=0, ddof=1)
    scale = ScalarMappable(cmap="viridis")
    scale.set_clim(0, max(deviations_mm.max(), _least_mm(study)))
    with charts.panels(len(_SIDES), 3, 3.4) as (figure, plots):
        _draw_sides(plots, meshes.mean, scale.to_rgba(deviations_mm))
        words = "Standard deviation across the surface (mm)"
        figure.colorbar(scale, ax=plots, location="bottom", shrink=0.45, aspect=30, fraction=0.05, label=words)
        return charts.as_png(figure, _DOTS_AN_INCH)


def effect_figure(study: Study, effect: Effect) -> bytes:
    """The mean from each side with one effect. The maps of all groups share one scale."""
    limit_mm = max(np.abs(study.sizes_mm(one.moves_mm)).max() for one in study.effects) or 1.0
    found = effect.p < FINDING
    if not (meshes := study.meshes):
        enlarged = _LONGEST_LINE * np.ptp(study.mean_lps, axis=0).max() / limit_mm
        return _landmark_views(study, study.mean_lps + enlarged * effect.moves_mm, found)
    colors = charts.signed_colors(limit_mm).to_rgba(study.sizes_mm(effect.moves_mm))
    colors[~found & (meshes.mean.edges @ found > 0)] = _OUTLINE
    with charts.panels(len(_SIDES), 3, 3.4) as (figure, plots):
        _draw_sides(plots, meshes.mean, colors)
        charts.add_signed_scale(figure, plots, limit_mm, f"Inward (blue) and outward (red), in mm {effect.unit}")
        return charts.as_png(figure, _DOTS_AN_INCH)


def modes_figure(study: Study) -> bytes:
    """A row for each main mode, with the mean moved to both of its ends."""
    views = _broadest(study)[:2]
    cells = [
        (f"Mode {n} ({share:.0%}), {end:+d} SD", view, study.mean_lps + end * moves_mm)
        for n, (share, moves_mm) in enumerate(study.modes, 1)
        for view in views
        for end in (-DEVIATIONS, DEVIATIONS)
    ]
    return _departures(study, cells, 2 * len(views))


def unusual_figure(study: Study, shapes: Sequence[int]) -> bytes:
    """A row for each of these shapes, against the mean."""
    views = _broadest(study)
    if study.meshes:
        views = [View(view.axis, sense) for view in views[:2] for sense in (view.sense, -view.sense)]
    ids = [charts.plain(shape.id, 28) for shape in study.population.shapes]
    return _departures(study, [(ids[n], view, study.shapes_lps[n]) for n in shapes for view in views], len(views))


def distances_figure(study: Study, named: Sequence[int]) -> bytes:
    """Each shape's two distances from the mean."""
    shapes = study.population.shapes
    with charts.new_figure(4.5) as figure:
        plot = figure.add_subplot(xlabel="Rarity (Mahalanobis distance)", ylabel="Warp needed (geodesic distance)")
        colors = [charts.BLUE if shape.legal else charts.ORANGE for shape in shapes]
        plot.scatter([shape.mahalanobis for shape in shapes], [shape.geodesic for shape in shapes], 30, colors)
        plot.axhline(study.population.limit, color=charts.ORANGE, linestyle="--", label="Unusual above this line")
        for shape in (shapes[n] for n in named):
            name, place = charts.plain(shape.id, 20), (shape.mahalanobis, shape.geodesic)
            plot.annotate(name, place, (0, 6), textcoords="offset points", ha="center", in_layout=False)
        plot.margins(0.08)
        figure.legend(loc="outside lower center", frameon=False)
        return charts.as_svg(figure)


def _broadest(study: Study) -> list[View]:
    """A view along each axis, that which shows most first. Flat shapes have only one."""
    views = [view for view in _SIDES[:3] if len(study.axes) == 3 or view.axis not in study.axes]
    spread = np.cov(study.mean_lps.T, bias=True)
    return sorted(views, key=lambda view: -np.linalg.det(view.frame[:2] @ spread @ view.frame[:2].T))


def _least_mm(study: Study) -> float:
    """The least end of a colour scale, so that rounding among identical shapes is not drawn."""
    return 1e-3 * float(np.ptp(study.mean_lps, axis=0).max())


def _draw_sides(plots: Sequence[Any], mesh: Mesh, colors: np.ndarray) -> None:
    for view, plot in zip(_SIDES, plots, strict=True):
        prepare(plot, view, mesh.vertices_lps, view.title)
        draw_surface(plot, view, mesh, colors)
    add_ruler(plots[0])


def _landmark_views(study: Study, moved_lps: np.ndarray, found: np.ndarray | None) -> bytes:
    """The mean's landmarks, with lines to other places. Those that were `found` are named, or else all."""
    views, named = _broadest(study), np.ones(len(moved_lps), bool) if found is None else found
    with charts.panels(len(views), len(views), 3.6) as (figure, plots):
        for view, plot in zip(views, plots, strict=True):
            prepare(plot, view, np.vstack([study.mean_lps, moved_lps]), view.title)
            draw_points(plot, view, study.mean_lps, moved_lps, found)
            name_points(plot, view, moved_lps[named], np.compress(named, study.population.mean.names).tolist())
        add_ruler(plots[0])
        return charts.as_svg(figure)


def _departures(study: Study, cells: Sequence[tuple[str, View, np.ndarray]], columns: int) -> bytes:
    """A plot of how each shape departs from the mean, from its title, its view and its (n, 3) LPS points."""
    shapes_lps = np.array([points_lps for *_, points_lps in cells])
    with charts.panels(len(cells), columns, 2.7) as (figure, plots):
        for (title, view, points_lps), plot in zip(cells, plots, strict=True):
            prepare(plot, view, shapes_lps.reshape(-1, 3), f"{title}\n{view.title}")
            if not study.meshes:
                draw_points(plot, view, study.mean_lps, points_lps)
        add_ruler(plots[0])
        if not study.meshes:
            return charts.as_svg(figure)
        limit_mm = _draw_departures(plots, [view for _, view, _ in cells], study.meshes, shapes_lps, _least_mm(study))
        charts.add_signed_scale(figure, plots, limit_mm, "Inside (blue) and outside (red) the mean, in mm")
        return charts.as_png(figure, _DOTS_AN_INCH)


def _draw_departures(
    plots: Sequence[Any], views: Sequence[View], meshes: Meshes, shapes_lps: np.ndarray, least_mm: float
) -> float:
    """Draw each surface, coloured by how far it lies outside the mean. Returns the end of the scale."""
    outward_mm = meshes.outward_mm(shapes_lps)
    limit_mm = max(float(np.percentile(np.abs(outward_mm), 99.5)), least_mm)
    for plot, view, vertices_lps, own_mm in zip(plots, views, shapes_lps, outward_mm, strict=True):
        draw_surface(plot, view, Mesh(vertices_lps, meshes.triangles), charts.signed_colors(limit_mm).to_rgba(own_mm))
    return limit_mm
