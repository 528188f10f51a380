"""Measuring a method against the user's own ground truth."""
