"""Warping one list of points onto another without folding."""
