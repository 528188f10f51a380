"""Ground truth, and the measures by which results are compared with it."""
