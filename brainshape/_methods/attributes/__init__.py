"""Attribute vectors: signatures of the anatomy around a point, and matching by them."""
