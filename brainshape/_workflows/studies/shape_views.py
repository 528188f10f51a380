"""Drawings of a surface or of landmarks from the six anatomical sides."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._methods.shapes.mesh import Mesh
from ..reports import charts

_DIRECTIONS = (
    ("right", "left"),
    ("anterior", "posterior"),
    ("inferior", "superior"),
)  # along -x and +x of LPS, and so on
_LIGHT = np.array([-0.3, 0.45, 0.84])  # across the page, up it, and towards the reader
_AMBIENT = 0.4
_MOST_NAMES = 40


def direction(vector_lps: np.ndarray) -> str:
    """The anatomical direction that is nearest to a vector."""
    axis = int(np.abs(vector_lps).argmax())
    return _DIRECTIONS[axis][int(vector_lps[axis] > 0)]


@dataclass(frozen=True, eq=False)
class View:
    """A look from the positive or the negative `sense` of an LPS axis. Superior is up, or else anterior."""

    axis: int
    sense: int

    @property
    def frame(self) -> np.ndarray:
        """The LPS directions across the page, up it and towards the reader, as rows."""
        towards, up = self.sense * np.eye(3)[self.axis], np.array([0, -1, 0] if self.axis == 2 else [0, 0, 1])
        return np.array([np.cross(up, towards), up, towards])

    @property
    def title(self) -> str:
        return (
            "From "
            + (("the right", "the left"), ("the front", "behind"), ("below", "above"))[self.axis][self.sense > 0]
        )


def prepare(plot: Any, view: View, extent_lps: np.ndarray, title: str) -> None:
    """Fit a plot to these (n, 3) points, at one scale for all views, with the directions' letters at its edges."""
    low, high = extent_lps.min(axis=0), extent_lps.max(axis=0)
    (x, y, _), half = view.frame @ (low + high) / 2, 0.6 * (float((high - low).max()) or 1.0)
    plot.set(xlim=(x - half, x + half), ylim=(y - half, y + half), aspect="equal", title=title)
    plot.set_axis_off()
    across, up, _ = view.frame
    for vector, place in ((-across, (0.03, 0.5)), (across, (0.97, 0.5)), (-up, (0.5, 0.03)), (up, (0.5, 0.96))):
        plot.text(*place, direction(vector)[0].upper(), transform=plot.transAxes, ha="center", va="center", c="0.4")


def add_ruler(plot: Any) -> None:
    """Draw a bar of a round length in a plot's corner."""
    (left, right), (bottom, _) = plot.get_xlim(), plot.get_ylim()
    length_mm, gap = 10 ** np.floor(np.log10((right - left) / 3)), (right - left) / 30
    plot.plot([left + gap, left + gap + length_mm], [bottom + gap] * 2, c="0.2", solid_capstyle="butt")
    plot.text(left + gap, bottom + 1.6 * gap, f"{length_mm:g} mm")


def draw_surface(plot: Any, view: View, mesh: Mesh, colors: np.ndarray) -> None:
    """Draw a lit surface, with an RGBA colour from 0 to 1 at each vertex."""
    from matplotlib.collections import TriMesh
    from matplotlib.tri import Triangulation

    x, y, depth = view.frame @ mesh.vertices_lps.T
    lit = colors.copy()
    lit[:, :3] *= (_AMBIENT + (1 - _AMBIENT) * (mesh.normals @ view.frame.T @ _LIGHT).clip(0, 1))[:, None]
    facing = mesh.triangles[mesh.facings @ view.frame[2] > 0]
    far_first = facing[np.argsort(depth[facing].sum(axis=1), kind="stable")]
    plot.add_collection(TriMesh(Triangulation(x, y, far_first), facecolors=lit), autolim=False)


def draw_points(
    plot: Any, view: View, mean_lps: np.ndarray, points_lps: np.ndarray, marked: np.ndarray | None = None
) -> None:
    """Draw the mean's points in grey, and a line from each to its other place. Those `marked` are orange."""
    mean, own = mean_lps @ view.frame[:2].T, points_lps @ view.frame[:2].T
    colors = np.where(np.zeros(len(own), bool) if marked is None else marked, charts.ORANGE, charts.BLUE)
    size = 22 if len(own) < 100 else 6
    plot.scatter(*mean.T, size, "0.75", linewidths=0)
    plot.plot(*np.stack([mean, own, np.nan * own], axis=1).reshape(-1, 2).T, c="0.4", linewidth=0.8)
    plot.scatter(*own.T, size, colors, linewidths=0, zorder=3)


def name_points(plot: Any, view: View, points_lps: np.ndarray, names: list[str]) -> None:
    """Write each name beside its point, unless there are too many to read."""
    if len(names) <= _MOST_NAMES:
        for name, place in zip(names, points_lps @ view.frame[:2].T, strict=True):
            plot.annotate(charts.plain(name, 12), place, (3, 3), textcoords="offset points", size=6, in_layout=False)
