"""Shape search against the neighbours that registration finds, on the real brains."""

from dataclasses import asdict

from bench import BRAINS, show

import brainshape


def search_settings(run):
    """Codes and levels, by leave-one-out on the atlases alone."""
    grid = {"codes": (1, 6, 18, 32), "levels": (4, 5, 6, 7)}
    _show(brainshape.evaluate_search(run.atlases(), queries=15, atlases_only=True, **grid))


def search_quality(run):
    """The 11 targets as queries among the 15 atlases. Dice is over all of a target's labels."""
    options = {"targets": BRAINS / "targets.csv", "queries": 11, "atlases_only": True, "segmentation": True}
    result = brainshape.evaluate_search(run.atlases(), run.folder / "search quality", **options)
    _show(result)
    searched, random = ([s.dice for s in result.scores if s.method == result.methods[n].method] for n in (0, -1))
    show("Searched atlases beat random ones", targets=sum(a > b for a, b in zip(searched, random, strict=True)))


def _show(result):
    for one in result.methods:
        show(one.method, **{name: v for name, v in asdict(one).items() if name != "method" and v is not None})
