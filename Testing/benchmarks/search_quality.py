"""Zhu's experiments: shape search against the neighbours that registration finds."""

from dataclasses import asdict

import numpy as np
from bench import ixi_entry, ixi_half, paired, show

import brainshape
from brainshape._methods.validation.nearest_neighbours import regression


def search_settings(run):
    """Codes and levels of the paper's score, by leave-one-out on the atlases alone."""
    grid = {"codes": (1, 6, 18, 32), "levels": (4, 5, 6, 7), "measure": "edges"}
    result = brainshape.evaluate_search(run.atlases(), queries=15, atlases_only=True, **grid)
    _show(result)
    best, correlation = max(result.methods[:16], key=lambda one: one.pi), result.methods[16]
    run.record("neighbours", "pi on the 15 atlases, best of 16 settings", edges=best.pi, correlation=correlation.pi)
    run.record("neighbours", "R^2 of that setting", edges=best.r_squared, correlation=correlation.r_squared)


def search_quality(run):
    """The 10 nearest among 100 heads. The supple distance is slower, so has 20 queries."""
    held_out = {row["id"] for row in ixi_half(1)}
    for distance, queries in (("stiff", 100), ("supple", 20)):
        warps, edges = (
            brainshape.evaluate_search(_heads(run), k=10, queries=queries, measure=measure, distance=distance)
            for measure in ("warps", "edges")
        )
        _show(warps)
        ours, correlation, paper = *warps.methods[:2], edges.methods[0]
        scores = [[s for s in warps.scores if s.method == one.method] for one in (ours, correlation)]
        pairs = [[p for p in warps.pairs if p.method == one.method] for one in (ours, correlation)]
        run.record(
            "neighbours",
            f"pi, {distance} registration, {queries} queries",
            search=ours.pi,
            edges=paper.pi,
            correlation=correlation.pi,
            interval=paired(*([s.pi for s in own] for own in scores))["interval"],
        )
        run.record(
            "neighbours",
            f"R^2, {distance} registration",
            search=ours.r_squared,
            edges=paper.r_squared,
            correlation=correlation.r_squared,
            interval=_r_squared_interval(pairs),
        )
        if distance == "stiff":
            pi = np.mean([s.pi for s in scores[0] if s.query in held_out])
            own = np.array([(p.similarity, p.distance) for p in pairs[0] if {p.query, p.scan} <= held_out])
            run.record("neighbours", "pi of the 60 heads not tuned on", search=pi)
            run.record("neighbours", "R^2 of those", search=regression(*own.T)[0])


def chosen_atlases(run):
    """A majority vote of 5 of the 100 heads, for the 21 others. Dice is against DLMUSE's automatic labels."""
    others = [ixi_entry(row) for row in ixi_half(0)[40:]]
    result = brainshape.evaluate_search(_heads(run), k=5, queries=len(others), targets=others, segmentation=True)
    _show(result)
    searched, correlated, _, random = ([s.dice for s in result.scores if s.method == m.method] for m in result.methods)
    run.record("chosen", "Five of 100 atlases, for 21 other heads", **paired(searched, random))
    show("Searched and correlated atlases", **paired(searched, correlated))


def _heads(run):
    """The 60 that nothing was tuned on, and 40 of the others."""
    brainshape.add(run.folder / "100 heads", [ixi_entry(row) for row in (*ixi_half(1), *ixi_half(0)[:40])])
    return run.folder / "100 heads"


def _r_squared_interval(both):
    """Of the difference between two methods. Pairs share scans, so it is the scans that are drawn again."""
    ids, ends = np.unique([(p.query, p.scan) for p in both[0]], return_inverse=True)
    tables, random, gains = (
        [np.array([(p.similarity, p.distance) for p in one]) for one in both],
        np.random.default_rng(0),
        [],
    )
    for _ in range(500):
        times = np.bincount(random.integers(len(ids), size=len(ids)), minlength=len(ids))[ends.reshape(-1, 2)].prod(1)
        gains.append(np.subtract(*(regression(*table.repeat(times, axis=0).T)[0] for table in tables)))
    return np.percentile(gains, [2.5, 97.5])


def _show(result):
    for one in result.methods:
        show(one.method, **{name: v for name, v in asdict(one).items() if name != "method" and v is not None})
