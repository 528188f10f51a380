"""Landmarks, and the vertices of models."""
