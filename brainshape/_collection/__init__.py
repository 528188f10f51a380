"""A collection of scans on disk."""
