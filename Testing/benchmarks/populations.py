"""Populations of real shapes: few knots for hippocampi, and legal and illegal variation of ventricles."""

import numpy as np
from bench import BRAINS, rows, show, timed, truth
from scipy import ndimage
from sklearn.metrics import roc_auc_score, roc_curve

import brainshape
from brainshape._core.grid import apply_matrix
from brainshape._core.progress import SILENT
from brainshape._methods.preparation.work_grid import upright
from brainshape._methods.shapes.legality import legal_limit
from brainshape._methods.shapes.model import fit_model
from brainshape._methods.shapes.procrustes import align_population
from brainshape._methods.splines import choose_knots, enclosing_ball, solve_geodesic
from brainshape._workflows.common.jobs import job
from brainshape._workflows.studies.members import read_members

LEFT_HIPPOCAMPUS, CAUDATES, VENTRICLES = 48, (36, 37), (51, 52)
VERTICES, KERNEL = 270, "triharmonic"


def hippocampus_knots(run, pairs=4):
    """Random pairs of the atlases' left hippocampi, warped by a quarter of their vertices."""
    with job(None, None):
        shapes = read_members([run.atlases()], LEFT_HIPPOCAMPUS, VERTICES, SILENT).points_lps
        for pair in np.random.default_rng(0).permutation(len(shapes))[: 2 * pairs].reshape(-1, 2):
            source, target = align_population(shapes[pair])
            ball = enclosing_ball(source, target)
            (knots, _), seconds = timed(choose_knots, source, target, VERTICES // 4, ball, KERNEL, SILENT)
            warp = solve_geodesic(source[knots], target[knots], ball, KERNEL)
            before, after = (np.sum((points - target) ** 2, axis=1) for points in (source, warp.move(source)))
            show(
                f"Hippocampi {pair[0]} and {pair[1]}, {len(knots)} knots",
                procrustes_mm2=before.mean(),
                warped_mm2=after.mean(),
                ratio=after.mean() / before.mean(),
                ratio_without_knots=np.delete(after, knots).mean() / np.delete(before, knots).mean(),
                converged=warp.converged,
                seconds=seconds,
            )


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
    """The paper's experiment: random shapes from a linear model of outlines, which are illegal if their lines cross."""
    people = {row["person"]: row["id"] for table in ("atlases.csv", "targets.csv") for row in rows(BRAINS / table)}
    training = align_population(np.array([frontal_horns(brain, each) for brain in people.values()]))
    model = fit_model(training)
    weights = np.random.default_rng(0).standard_normal((count, len(model.modes)))
    drawn = np.array([model.shape(row) for row in weights])
    illegal = np.array([crosses(shape) for shape in drawn])
    ball = enclosing_ball(*training, *drawn)
    with job(None, None):
        solved = [solve_geodesic(model.mean_lps, shape, ball) for shape in (*training, *drawn)]
    real, geodesic = np.split(np.array([found.distance for found in solved]), [len(training)])
    false_alarms, found, _ = roc_curve(illegal, geodesic)
    flagged = geodesic > legal_limit(real)
    show("Real ventricles", people=len(training), crossed=sum(map(crosses, training)), modes=len(model.modes))
    show("Drawn", shapes=count, illegal=illegal.sum(), unconverged=sum(not found.converged for found in solved))
    show(
        "AUC",
        geodesic=roc_auc_score(illegal, geodesic),
        mahalanobis=roc_auc_score(illegal, [model.mahalanobis(shape) for shape in drawn]),
    )
    mistakes = false_alarms * np.sum(~illegal) + (1 - found) * illegal.sum()
    show("The best limit, in hindsight", misclassified=round(mistakes.min()))
    show("The command's limit", illegal_flagged=np.sum(flagged & illegal), legal_flagged=np.sum(flagged & ~illegal))
