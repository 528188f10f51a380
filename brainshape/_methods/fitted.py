"""The constants that were fitted to data. `Testing/benchmarks/fit_constants.py` fits them, and prints these lines."""

SETTLING_WEIGHTS = (0.4, 0.6, 0.35, -0.3, 0.2, 0.0, 0.17, 0.27)
"""Of `fusion.settling.FEATURES`."""
RECALL = 0.985
"""How often the true label of a doubtful voxel is among its candidates."""

SKULL_OFFSET_MM = 0.0
"""From the edge of the bone, as `head.cranium` finds it, to the edge of DLMUSE's intracranial mask."""

DICE_WEIGHTS = (0.0, 0.0, 0.0)
"""Of `quality.dice_features`."""
DICE_OFFSETS = {"patch": -0.1, "gif": -0.05, "majority": 0.0}
