"""The constants that were fitted to data. `Testing/benchmarks/fit_constants.py` fits them, and prints these lines."""

SETTLING_WEIGHTS = (0.49, 0.62, 0.35, -0.37, 0.21, -0.04, 0.15, 0.27)
"""Of `fusion.settling.FEATURES`."""
FEW_SETTLING_WEIGHTS = (0.67, 0.37, 1.34, -1.41, 0.13, 1.06, 0.33, 0.94)
"""The same, where only three atlases vote."""
RECALL = 0.99
"""How often the true label of a doubtful voxel is among its candidates."""

CRANIUM_FACTOR = 0.974
"""The volume inside the skull over the network's sum. Bone and fluid are both dark in a T1, and it leans outwards."""

DICE_WEIGHTS = (0.611, 0.534, 3.357, 0.106, 0.018)
"""Of `fusion.expected_dice.dice_features`."""
DICE_OFFSETS = {"patch": -0.671, "gif": -0.638, "majority": -0.625}
