"""Populations of shapes, each an array (points, 2 or 3) whose rows correspond."""
