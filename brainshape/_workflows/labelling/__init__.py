"""Labelling one scan (`segment`) or a whole collection (`propagate`) from atlases, with quality control."""
