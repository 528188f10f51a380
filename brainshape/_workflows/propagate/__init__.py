"""Carrying labels, maps and landmarks to all of a collection's scans, directly and through each other."""
