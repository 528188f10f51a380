"""Paths, writes that appear whole or not at all, and downloads."""
