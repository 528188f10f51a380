"""Runs Slicer modules without the desktop application. README.md is the guide."""
