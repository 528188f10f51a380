"""Hides a pip-installed checkout, which Slicer's Python would not have. The host and its PythonSlicer both run this."""

import sys

sys.meta_path[:] = [finder for finder in sys.meta_path if "__editable___brainshape" not in finder.__module__]
