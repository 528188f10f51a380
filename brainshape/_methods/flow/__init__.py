"""Geodesic Information Flows (Cardoso et al.), and the other fusions: atlases vote for a target, voxel by voxel.

An atlas's `Annotation` is warped over a `Link` into a `Vote`. `weights` weighs it (equation 1), a `Tally` sums the
votes into an `Estimate` (equation 2), and a `Fuser` holds a target's tallies. Labelling one scan is one such step.
Across a cohort, each scan's estimate votes for its neighbours in the next step.
"""
