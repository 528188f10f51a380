"""The names that options take. The command line reads them without loading any method."""

from collections.abc import Collection

from ..._core.errors import InputError

REGISTRATIONS = ("fast", "affine", "hammer")
PAIR_METHODS = (*REGISTRATIONS, "rigid")  # it serves two scans of one head, and so no atlas
CONTRASTS = ("auto", "same", "other", "T1", "T2", "FLAIR", "PD")
FUSIONS = ("patch", "gif", "majority")  # the keys of `_methods.fusion.weights.FUSIONS`
MATCHES = ("refined", "registration", "affine", "direct", "pca", "shape")
MODEL_MATCHES = ("pca", "shape")
ATTRIBUTES = ("wavelet", "moments")
KINDS = ("auto", "image", "labels")
KERNELS = ("triharmonic", "biharmonic")
ALIGNMENTS = ("none", "rigid", "similarity", "affine")
MEASURES = ("warps", "edges")
DISTANCES = ("stiff", "supple")
QUALITIES = ("default", "fast", "best")

# What a scan may hold besides its image.
LABEL_KINDS = ("labels", "mask")
INFORMATION_KINDS = (*LABEL_KINDS, "map", "probability", "landmarks")
NEIGHBOURS = 5
"""How many unlabelled scans each is linked to, at least."""


def check_choice(option: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(option, f"{value!r} is not known", f"Choose from {', '.join(choices)}")


def check_count(option: str, value: int, least: int = 1) -> None:
    if value < least:
        raise InputError(option, f"it is {value}", f"Give {least} or more")
