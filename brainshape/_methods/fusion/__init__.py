"""Geodesic Information Flows (Cardoso et al.), and the other fusions: atlases vote for a target, voxel by voxel.

An atlas's `Annotation` is warped over a `Link` into a `Vote`. `weights` weighs it (equation 1), and a `Tally` sums the
votes into an `Estimate` (equation 2). A `Fusion` holds a target's tallies. An estimate of labels holds their `Shares`,
which `settling` and `correction` refine. Labelling one scan is one such step. Across a cohort, each scan's estimate
votes for its neighbours in the next step.
"""
