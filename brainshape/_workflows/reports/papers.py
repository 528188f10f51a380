"""The papers behind each method."""

from __future__ import annotations

from collections.abc import Iterable

CITATIONS = {
    "zhu": "Peihong Zhu, Suyash P. Awate, Samuel Gerber and Ross Whitaker. "
    "Fast Shape-Based Nearest-Neighbor Search for Brain MRIs Using Hierarchical Feature Matching.",
    "cardoso": "M. Jorge Cardoso, Robin Wolz, Marc Modat, Nick C. Fox, Daniel Rueckert and Sebastien Ourselin. "
    "Geodesic Information Flows.",
    "xue": "Zhong Xue, Dinggang Shen and Christos Davatzikos. "
    "Correspondence Detection Using Wavelet-Based Attribute Vectors.",
    "wu": "Guorong Wu, Feihu Qi and Dinggang Shen. Learning Best Features for Deformable Registration of MR Brains. "
    "MICCAI 2005, LNCS 3750, pp. 179-187.",
    "twining": "Carole Twining and Stephen Marsland. "
    "A Non-Euclidean Metric for the Classification of Variations in Medical Images.",
}


def citations(keys: Iterable[str]) -> list[str]:
    """The citation for each key of `CITATIONS`, in order and once."""
    return [CITATIONS[key] for key in dict.fromkeys(keys)]
