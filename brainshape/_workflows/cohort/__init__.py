"""Labelling many scans that are not in the collection, and reviewing them."""
