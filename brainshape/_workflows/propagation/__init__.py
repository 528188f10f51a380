"""Propagation across a cohort: a coordinator plans the steps, and tasks take them, here or on a cluster.

Every step's result is cached under a digest of all that it depends on. So a rerun, or a run after a change, does only
the steps that are new, and tasks share nothing but files.
"""
