"""Shape search by spatial pyramid matching of coded edges (Zhu, Awate, Gerber and Whitaker, MICCAI 2011)."""

from .codebook import assign_codes, coded_edge_map, learn_codebook
from .edges import Edges, find_edges
from .matching import similarities
from .pyramid import coarse_bytes, describe, signature_bytes

__all__ = [
    "Edges",
    "assign_codes",
    "coarse_bytes",
    "coded_edge_map",
    "describe",
    "find_edges",
    "learn_codebook",
    "signature_bytes",
    "similarities",
]
