"""Zhu's experiments: shape search against the neighbours that registration finds."""

from dataclasses import asdict

import numpy as np
from bench import ixi_entry, ixi_half, paired, show

import brainshape
from brainshape._methods.validation.nearest_neighbours import regression


def search_settings(run):
    """Codes and levels of the paper's score, by leave-one-out on the atlases alone."""
    grid = {"codes": (1, 6, 18, 32), "levels": (4, 5, 6, 7), "measure": "edges"}
    _show(brainshape.evaluate_search(run.atlases(), queries=15, atlases_only=True, **grid))


def search_quality(run):
    """The 10 nearest among 100 heads. The supple distance is slower, so has 20 queries."""
    held_out = {row["id"] for row in ixi_half(1)}
    for distance, queries in (("stiff", 100), ("supple", 20)):
        for measure in ("warps", "edges"):
            result = brainshape.evaluate_search(_heads(run), k=10, queries=queries, measure=measure, distance=distance)
            print(f"# {measure}, {distance}")
            _show(result)
            names = [one.method for one in result.methods[:2]]
            paired("pi, search and correlation", *([s.pi for s in result.scores if s.method == m] for m in names))
            _r_squared_interval([[p for p in result.pairs if p.method == name] for name in names])
            own = [p for p in result.pairs if p.method == names[0] and {p.query, p.scan} <= held_out]
            show(
                "Heads not tuned on",
                pi=np.mean([s.pi for s in result.scores if s.method == names[0] and s.query in held_out]),
                r_squared=regression(*np.array([(p.similarity, p.distance) for p in own]).T)[0],
            )


def chosen_atlases(run):
    """A majority vote of 5 of the 100 heads, for the 21 others. Dice is against DLMUSE's automatic labels."""
    others = [ixi_entry(row) for row in ixi_half(0)[40:]]
    result = brainshape.evaluate_search(_heads(run), k=5, queries=len(others), targets=others, segmentation=True)
    _show(result)
    searched, correlated, _, random = ([s.dice for s in result.scores if s.method == m.method] for m in result.methods)
    paired("Searched and random atlases", searched, random)
    paired("Searched and correlated atlases", searched, correlated)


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
    show(
        "R squared, search less correlation",
        **dict(zip(("low", "high"), np.percentile(gains, [2.5, 97.5]), strict=True)),
    )


def _show(result):
    for one in result.methods:
        show(one.method, **{name: v for name, v in asdict(one).items() if name != "method" and v is not None})
