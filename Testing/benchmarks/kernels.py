"""How near the hot kernels come to the machine's memory bandwidth."""

import numpy as np
from bench import PAIRS, scan, timed

import brainshape
from brainshape._core.thread_budget import thread_limit
from brainshape._kernels import correlation, crossing, fields, filters, votes, warp

ATLASES = 15


def bandwidth(run):
    """On one thread, in a real `segment`. Bytes are those of a call's arrays, each counted once.

    They include any background that the kernel skips. The step's arrays fit in the cache, so it can beat a copy.
    """
    source, target = np.ones(200_000_000, np.uint8), np.zeros(200_000_000, np.uint8)
    machine = 2 * source.nbytes / min(timed(np.copyto, target, source)[1] for _ in range(4))
    run.record("speed", "Copying memory on one thread, read and written (GB/s)", value=machine / 1e9)
    hot = {warp: "_warp_halfway", correlation: "_force", filters: "_smooth", fields: "_step", crossing: "_cross"}
    hot[votes] = "_add_patches"
    kernels, totals = {m: getattr(m, name) for m, name in hot.items()}, {module: np.zeros(2) for module in hot}

    def watched(module):
        def call(*arguments):
            size = sum(a.nbytes for a in arguments if isinstance(a, np.ndarray))
            totals[module] += size, timed(kernels[module], *arguments)[1]

        return call

    collection = run.atlases()
    brainshape.segment(collection, scan(PAIRS[0][0]), k=1)  # loads the kernels
    image = brainshape.read_image(scan(PAIRS[0][0]))
    uncached = brainshape.Image(image.voxels * np.float32(np.random.default_rng().uniform(1, 2)), image.grid)
    try:
        for module, name in hot.items():
            setattr(module, name, watched(module))
        with thread_limit(1):
            brainshape.segment(collection, uncached, k=ATLASES)
    finally:
        for module, name in hot.items():
            setattr(module, name, kernels[module])
    titles = "Warp", "Correlation force", "Smoothing", "Step", "Crossing the field", "Patch votes"
    for title, (size, seconds) in zip(titles, totals.values(), strict=True):
        run.record("kernels", title, share=size / seconds / machine, pairs=1000 / ATLASES * seconds / run.pair_seconds)
