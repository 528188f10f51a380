"""The constants that were fitted to data. `Testing/benchmarks/fit_constants.py` fits them, and prints these lines.

The settling weights and the recall are of a fit to all voxels whose lead was under 0.999. It now takes fewer, and its
weights give up to 0.003 less Dice on the scans that are for tuning.
"""

SETTLING_WEIGHTS = (0.49, 0.62, 0.35, -0.37, 0.21, -0.04, 0.15, 0.27)
"""Of `fusion.settling.FEATURES`."""
FEW_SETTLING_WEIGHTS = (0.67, 0.37, 1.34, -1.41, 0.13, 1.06, 0.33, 0.94)
"""The same, where only three atlases vote."""
RECALL = 0.99
"""How often the true label of a doubtful voxel is among its candidates."""

CRANIUM_FACTOR = 0.974
"""The volume inside the skull over the network's sum. Bone and fluid are both dark in a T1, and it leans outwards."""

DICE_WEIGHTS = (0.674, 0.683, 1.918, 0.136, 0.061)
"""Of `fusion.expected_dice.dice_features`."""
DICE_OFFSETS = {"patch": -0.694, "gif": -0.688, "majority": -0.669}
