"""The names that options take. The command line reads them without loading any method."""

REGISTRATIONS = ("fast", "affine", "hammer")
PAIR_METHODS = (*REGISTRATIONS, "rigid")  # it serves two scans of one head, and so no atlas
CONTRASTS = ("auto", "same", "other")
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
