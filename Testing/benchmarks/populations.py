"""Populations of real shapes: few knots for hippocampi, and legal and illegal variation of ventricles."""

import numpy as np
from bench import BRAINS, paired, rows, show, span, timed, truth, uncached
from scipy import ndimage
from sklearn.metrics import roc_auc_score, roc_curve

import brainshape
from brainshape._core.grid import apply_matrix
from brainshape._core.progress import SILENT
from brainshape._methods.preparation.work_grid import upright
from brainshape._methods.shapes.procrustes import align_population
from brainshape._methods.splines import Ball, choose_knots, enclosing_ball, solve_geodesic
from brainshape._workflows.jobs.running import job
from brainshape._workflows.studies.members import read_members

LEFT_HIPPOCAMPUS, CAUDATES, VENTRICLES = 48, (36, 37), (51, 52)
VERTICES, KERNEL = 270, "triharmonic"


def hippocampus_knots(run, pairs=4):
    """Random pairs of the atlases' left hippocampi, warped by a quarter of their vertices."""
    shares, without_knots = [], []
    with job(None, None):
        shapes = read_members([run.atlases()], LEFT_HIPPOCAMPUS, VERTICES, SILENT).points_lps
        for pair in np.random.default_rng(0).permutation(len(shapes))[: 2 * pairs].reshape(-1, 2):
            source, target = align_population(shapes[pair])
            ball = enclosing_ball(source, target)
            (knots, _, warp), seconds = timed(choose_knots, source, target, VERTICES // 4, ball, KERNEL, SILENT)
            before, after = (np.sum((points - target) ** 2, axis=1) for points in (source, warp.move(source)))
            show(f"Hippocampi {pair[0]} and {pair[1]}, {len(knots)} knots", converged=warp.converged, seconds=seconds)
            shares.append(after.mean() / before.mean())
            without_knots.append(np.delete(after, knots).mean() / np.delete(before, knots).mean())
    title = "Four pairs of hippocampi, 67 knots of 270 points: the mean squared error, as a share of that before"
    run.record("warps", title, value=span(shares))
    run.record("warps", "The same without the knots themselves", value=span(without_knots))


def frontal_horns(brain, each=20):
    """Both outlines, in the axial slice through the caudates' centre: (2 * each, 2) in mm."""
    labels = brainshape.read_labels(truth(brain))
    voxels, grid = upright(labels.voxels, labels.grid)
    level = round(np.nonzero(np.isin(voxels, CAUDATES))[0].mean())
    front = np.nonzero(np.isin(voxels[level], CAUDATES))[0].mean()
    outlines = []
    for value in VENTRICLES:
        parts, count = ndimage.label(voxels[level] == value, np.ones((3, 3)))
        horn = parts == 1 + np.argmax([np.sum(parts[: round(front) + 10] == n + 1) for n in range(count)])
        ring = ndimage.gaussian_filter1d(_boundary(horn), 1.5, axis=0, mode="wrap")  # takes off the voxels' steps
        ring = apply_matrix(grid.index_to_lps, np.c_[ring[:, ::-1], np.full(len(ring), level)])[:, :2]
        # The horn runs from the front and side to the back and middle; its two ends anchor the correspondence.
        along = ring @ (1 if value == VENTRICLES[0] else -1, 1.5)
        ring, end = np.roll(ring, -along.argmin(), axis=0), (along.argmax() - along.argmin()) % len(ring)
        outlines += [_evenly(side, each // 2) for side in (ring[: end + 1], np.r_[ring[end:], ring[:1]])]
    return np.concatenate(outlines)


def _boundary(mask):
    """The (row, column) of each pixel edge in turn around a region, whose pixels may touch at corners only."""
    start = pixel, outward = complex(*np.argwhere(mask)[0]), -1 + 0j
    edges = []
    while not edges or (pixel, outward) != start:
        # The two labels touch, leaving no septum. A quarter of a pixel off each keeps the real outlines legal.
        edges.append(pixel + outward / 4)
        ahead = outward * 1j
        turns = (pixel + ahead + outward, -ahead), (pixel + ahead, outward), (pixel, ahead)
        pixel, outward = next(turn for turn in turns if mask[int(turn[0].real), int(turn[0].imag)])
    return np.c_[np.real(edges), np.imag(edges)]


def _evenly(line, count):
    lengths = np.r_[0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()]
    return np.transpose([np.interp(np.arange(count) * lengths[-1] / count, lengths, part) for part in line.T])


def crosses(shape):
    """Whether either closed outline meets itself or the other."""
    starts = shape @ (1, 1j)
    ends = np.roll(starts.reshape(2, -1), -1, axis=1).ravel()
    first, second = (((points - starts[:, None]) * (ends - starts).conj()[:, None]).imag for points in (starts, ends))
    straddles = first * second < -1e-12
    return bool((straddles & straddles.T).any())


def legal_ventricles(run, count=200, each=20):
    """The paper's experiment: random shapes from a linear model of outlines, which are illegal if their lines cross.

    Each mode's weight is drawn from a standard normal distribution. The limit's form was chosen on other draws.
    """
    people = {row["person"]: row["id"] for table in ("atlases.csv", "targets.csv") for row in rows(BRAINS / table)}
    real = [frontal_horns(brain, each) for brain in people.values()]
    population = _population(real)
    model, ball = population.model, Ball(np.array(population.ball[:2]), population.ball[3])
    drawn = [model.shape(row) for row in np.random.default_rng(0).standard_normal((count, len(model.modes)))]
    illegal = np.array([crosses(shape) for shape in drawn])
    with job(None, None):
        geodesic = np.array([solve_geodesic(model.mean_lps, shape, ball).distance for shape in drawn])
    show(
        "Real ventricles",
        people=len(real),
        crossed=sum(map(crosses, real)),
        flagged=sum(not s.legal for s in population.shapes),
    )
    show("Drawn", shapes=count, illegal=illegal.sum(), modes=len(model.modes))
    together = np.array([not shape.legal for shape in _population([*real, *drawn]).shapes[len(real) :]])
    mahalanobis = np.array([model.mahalanobis(shape) for shape in drawn])
    beyond = geodesic > population.limit
    linear = mahalanobis > np.quantile(mahalanobis[~illegal], 1 - np.mean(beyond[~illegal]))
    gain = paired(100.0 * beyond[illegal], 100.0 * linear[illegal])
    run.record("legality", "Geodesic distance", **_mistakes(beyond, illegal), **_separation(geodesic, illegal))
    run.record("legality", "Geodesic distance", caught_more=gain["difference"], interval=gain["interval"])
    run.record("legality", "Linear model", **_mistakes(linear, illegal), **_separation(mahalanobis, illegal))
    run.record("legality", "Geodesic, with all 223 shapes in one run", **_mistakes(together, illegal))


def _population(outlines):
    names = tuple(map(str, range(len(outlines[0]))))
    return brainshape.shapes(
        [brainshape.Landmarks(names, np.pad(one, [(0, 0), (0, 1)])) for one in outlines], two_d=True
    )


def _mistakes(flagged, illegal):
    return {
        "illegal_passed": f"{np.sum(~flagged & illegal)} of {illegal.sum()}",
        "false_alarms": f"{np.sum(flagged & ~illegal)} of {np.sum(~illegal)}",
    }


def _separation(distances, illegal):
    """How well a distance tells the illegal shapes: its AUC, and how many the best limit in hindsight misclassifies."""
    false_alarms, found, _ = roc_curve(illegal, distances)
    fewest = round(np.min(false_alarms * np.sum(~illegal) + (1 - found) * illegal.sum()))
    return {"AUC": roc_auc_score(illegal, distances), "fewest": fewest}


def knots_cost(run, pairs=2):
    """`knots` as a whole command, on the 270 vertices of two atlases' left hippocampi."""
    with job(None, None):
        shapes = read_members([run.atlases()], LEFT_HIPPOCAMPUS, VERTICES, SILENT).points_lps
    for n in range(pairs):
        files = [run.folder / f"hippocampus {2 * n + side}.mrk.json" for side in (0, 1)]
        for points, file in zip(align_population(shapes[2 * n : 2 * n + 2]), files, strict=True):
            brainshape.write(brainshape.Landmarks(tuple(map(str, range(len(points)))), points), file)
        done = uncached(run.folder / "knots", "knots", *files, "-o", run.folder / "knots")
        run.record("costs", f"`knots`, 64 of 270 points, on pair {n + 1} of hippocampi", **run.cost(done))
