"""The names that options take. The command line reads them without loading any method."""

REGISTRATIONS = ("fast", "affine")
FUSIONS = ("patch", "gif", "majority")
KINDS = ("auto", "image", "labels")
