"""Atlases checked against each other."""
