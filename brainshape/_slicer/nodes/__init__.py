"""Slicer's nodes to and from the core types."""
