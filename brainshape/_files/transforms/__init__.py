"""Transforms. `formats` lists the readers and writers."""
