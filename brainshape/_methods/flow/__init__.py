"""Geodesic Information Flows (Cardoso et al.): what some scans know reaches the others, voxel by voxel.

A scan's `Knowledge` crosses a `Link` as an `Offer`, which a `Tally` weighs and sums into an `Estimate`. Labelling one
scan from atlases is one such step; across a cohort, estimates become knowledge for the next step.
"""
