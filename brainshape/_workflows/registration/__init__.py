"""Registering scans, and applying the transforms."""
