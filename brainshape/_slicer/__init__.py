"""What the Slicer modules share: nodes to and from core types, the worker's client, and the base of a panel.

This runs in Slicer's own Python, so it may import only what Slicer ships. Slicer imports it at start-up, so whatever
loads SimpleITK is imported where it is used. Classes that a module derives from take Slicer's camelCase.
"""
