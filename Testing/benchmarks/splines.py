"""Geodesic interpolating splines: against closed forms, and beside VTK's thin-plate spline."""

import numpy as np
import SimpleITK as sitk
from bench import PAIRS, THREADS, scan, show, span, timed
from PIL import Image, ImageDraw, ImageFont

import brainshape
from brainshape._core.grid import Grid, affine_matrix, apply_matrix
from brainshape._files.images.formats import read_grid
from brainshape._methods.splines import Ball, enclosing_ball, solve_geodesic
from brainshape._methods.splines.field import sample_flow
from brainshape._workflows.jobs.running import job

CLOSED_FORMS = (
    (2, "biharmonic", np.arctanh),
    (3, "biharmonic", np.arcsin),
    (3, "triharmonic", lambda s: np.sqrt(3) * s / np.sqrt(1 - s * s)),
)


def twist(degrees):
    """Six points turn inside six that stay, with one more fixed above and below."""
    angles = np.arange(6) * np.pi / 3
    inner, turned = (np.column_stack([np.cos(a), np.sin(a), 0 * a]) for a in (angles, angles + np.radians(degrees)))
    still = np.vstack([50 * inner, [[0, 0, 50], [0, 0, -50]]])
    return np.vstack([25 * inner, still]), np.vstack([25 * turned, still])


def thin_plate_field(source, target, grid):
    """Displacements [k, j, i, 3] of the spline that Slicer uses, on a grid along the axes."""
    from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonTransforms import vtkThinPlateSplineTransform
    from vtkmodules.vtkFiltersHybrid import vtkTransformToGrid

    spline, sampler = vtkThinPlateSplineTransform(), vtkTransformToGrid()
    spline.SetBasisToR()
    for give, array in ((spline.SetSourceLandmarks, source), (spline.SetTargetLandmarks, target)):
        points = vtkPoints()
        points.SetData(numpy_to_vtk(array, deep=True))
        give(points)
    sampler.SetInput(spline)
    sampler.SetGridScalarTypeToFloat()
    sampler.SetGridOrigin(*grid.origin_lps)
    sampler.SetGridSpacing(*grid.spacing_mm)
    sampler.SetGridExtent(*(end for n in grid.size for end in (0, n - 1)))
    sampler.Update()
    return vtk_to_numpy(sampler.GetOutput().GetPointData().GetScalars()).reshape(*grid.shape, 3).copy()


def file_field(path, grid):
    """The same of a transform file, as ITK applies it."""
    place = grid.size, grid.origin_lps.tolist(), grid.spacing_mm.tolist()
    field = sitk.TransformToDisplacementField(sitk.ReadTransform(str(path)), sitk.sitkVectorFloat64, *place)
    return sitk.GetArrayFromImage(field)


def least_jacobian(shifts, spacing_mm):
    columns = [np.gradient(shifts, spacing_mm, axis=2 - n) + np.eye(3)[n] for n in range(3)]
    return float(np.einsum("...i,...i", np.cross(columns[0], columns[1]), columns[2]).min())


def knot_error_mm(folder, source, target):
    worst = 0.0
    for name, starts, ends in (("transform.h5", target, source), ("inverse.h5", source, target)):
        transform = sitk.ReadTransform(str(folder / name))
        worst = max(worst, np.linalg.norm([transform.TransformPoint(p) for p in starts.tolist()] - ends, axis=1).max())
    return float(worst)


def brain_knots(count, noise_mm, seed=0):
    """Points of a real brain, and the same after a smooth bend of up to 6 mm an axis and some noise."""
    brain, random = brainshape.read_image(scan(PAIRS[0][0])), np.random.default_rng(seed)
    source = apply_matrix(brain.grid.index_to_lps, random.choice(np.argwhere(brain.voxels > 0), count)[:, ::-1])
    return source, source + 6 * np.sin(source[:, ::-1] / 25 + seed) + random.normal(0, noise_mm, source.shape)


def warp_accuracy(run):
    random, folder = np.random.default_rng(0), run.folder / "warp"
    errors, asymmetry, detour = [], [], []
    for dimensions, kernel, exact in CLOSED_FORMS:
        for s in np.linspace(0.05, 0.8, 16):
            ball, way = Ball(random.normal(0, 100, dimensions), random.uniform(1, 300)), random.normal(size=dimensions)
            end = ball.centre_lps + s * ball.radius_mm * way / np.linalg.norm(way)
            errors.append(abs(solve_geodesic(ball.centre_lps[None], end[None], ball, kernel).distance / exact(s) - 1))
        for _ in range(20):
            a, b, c = random.uniform(-40, 40, (8, dimensions)) + random.normal(0, 8, (3, 8, dimensions))
            ends, ball = ((a, b), (b, a), (b, c), (a, c)), enclosing_ball(a, b, c)
            ab, ba, bc, ac = (solve_geodesic(*pair, ball, kernel).distance for pair in ends)
            asymmetry.append(abs(ab / ba - 1))
            detour.append((ab + bc) / ac)
    run.record("warps", "The largest relative error against closed-form distances", value=max(errors))
    run.record("warps", "The largest relative asymmetry", value=max(asymmetry))
    held = f"{sum(ratio >= 1 for ratio in detour)} of {len(detour)}"
    run.record("warps", "Triples in which the triangle inequality held", value=held)
    source, target = brain_knots(32, 3)
    for kernel in ("triharmonic", "biharmonic"):
        brainshape.warp(source, target, folder, kernel=kernel)
        worst_mm = knot_error_mm(folder, source, target)
        run.record("warps", f"The largest miss of a knot by the exported transforms, {kernel} (mm)", value=worst_mm)
    grid = Grid((101, 101, 41), affine_matrix(1.2, (-60, -60, -24)))
    thin_plate = []
    for degrees in (90, 120, 150, 180):
        source, target = twist(degrees)
        result = brainshape.warp(source, target, folder)
        show(f"{degrees} degrees", knots_mm=knot_error_mm(folder, source, target), warnings=len(result.warnings))
        ours = least_jacobian(file_field(folder / "transform.h5", grid), 1.2)
        run.record("warps", f"The least Jacobian of a twist by {degrees} degrees", value=ours)
        thin_plate.append(least_jacobian(thin_plate_field(target, source, grid), 1.2))
    run.record("warps", "Those of VTK's thin-plate spline", value=span(thin_plate))


def draw_twist(path):
    """The picture in docs/how-to/shapes.md."""
    source, target = twist(120)
    grid = Grid((57, 57, 1), affine_matrix(2.0, (-56, -56, 0)))
    nodes = apply_matrix(grid.index_to_lps, np.moveaxis(np.indices(grid.shape)[::-1], 0, -1))[0]
    ours = brainshape.warp(source, target).transform.to_fixed(brainshape.Landmarks([""] * 57**2, nodes.reshape(-1, 3)))
    panels = {
        "Thin-plate spline": nodes + thin_plate_field(source, target, grid)[0],
        "Geodesic spline": ours.points_lps.reshape(nodes.shape),
    }
    picture = Image.new("RGB", (2400, 1260), "white")
    pen = ImageDraw.Draw(picture)
    for n, (title, moved) in enumerate(panels.items()):
        middle = np.array([600 + 1200 * n, 680])
        pixels = middle + 7.5 * moved[..., :2]
        for j, i in np.ndindex(56, 56):
            cell = pixels[[j, j, j + 1, j + 1], [i, i + 1, i + 1, i]]
            if np.linalg.det([cell[2] - cell[0], cell[3] - cell[1]]) < 0:
                pen.polygon(cell.ravel().tolist(), fill=(240, 110, 90))
        for line in (*pixels[::2], *pixels.swapaxes(0, 1)[::2]):
            pen.line(line.ravel().tolist(), fill=(50, 60, 75), width=3)
        for point in middle + 7.5 * target[:12, :2]:
            pen.ellipse([*(point - 13), *(point + 13)], fill=(0, 114, 178))
        pen.text((middle[0], 70), title, fill="black", anchor="mm", font=ImageFont.load_default(54))
    picture.reduce(3).quantize(32).save(path, optimize=True)


def warp_cost(run):
    source, target = brain_knots(32, 3)
    ball, folder = enclosing_ball(source, target), run.folder / "warp"
    brainshape.warp(*twist(10), folder)  # loads the kernels

    def solve(source, target, start=None):
        geodesic = solve_geodesic(source, target, enclosing_ball(source, target), start=start)
        assert geodesic.converged
        return geodesic

    with job(THREADS, None):
        geodesic, seconds = timed(solve, source, target)
        drags = [target + 2.0 * (np.arange(32) == n)[:, None] for n in range(8)]
        run.record("warps", "A solve of 32 knots (s)", value=seconds)
        run.record("warps", "After a drag (s)", value=max(timed(solve, source, to, geodesic)[1] for to in drags))
        run.record("warps", "A solve of 270 knots (s)", value=timed(solve, *brain_knots(270, 1))[1])
        size = np.ceil(np.ptp(read_grid(scan(PAIRS[0][0])).corners_lps, axis=0))
        grid = Grid(tuple(size), affine_matrix(1.0, ball.centre_lps - size / 2))
        shifts, ours = timed(lambda: sample_flow(solve(source, target).flow(), grid))
        index = np.random.default_rng(0).integers(0, grid.size, (50_000, 3))
        points = apply_matrix(grid.index_to_lps, index)
        error = np.linalg.norm(points + shifts[tuple(index.T[::-1])] - geodesic.move(points), axis=1).max()
        theirs = timed(thin_plate_field, source, target, grid)[1]
        show(f"A 1 mm field of {grid.size}", seconds=ours, thin_plate=theirs, worst_mm=error)
        run.record("warps", "A 1 mm whole-brain field, as a share of the thin-plate spline's time", value=ours / theirs)
    previews = [timed(brainshape.warp, source, to, folder, preview=True, threads=THREADS)[1] for to in drags]
    exact = timed(brainshape.warp, source, target, folder, threads=THREADS)[1]
    show("32 knots, with both files written", preview=float(np.median(previews)), exact=exact)
