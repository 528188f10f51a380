"""Labelling one scan, the demo of it, and learning the correction that it uses."""
