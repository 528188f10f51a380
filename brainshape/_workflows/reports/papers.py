"""The papers behind each method. A citation holds only what was checked against the paper or a bibliography."""

from __future__ import annotations

from collections.abc import Iterable

CITATIONS = {
    "zhu": "Zhu P, Awate SP, Gerber S, Whitaker R. "
    "Fast shape-based nearest-neighbor search for brain MRIs using hierarchical feature matching.",
    "cardoso": "Cardoso MJ, Modat M, Wolz R, Melbourne A, Cash D, Rueckert D, Ourselin S. Geodesic information flows: "
    "spatially-variant graphs and their application to segmentation and fusion. "
    "IEEE Trans Med Imaging 2015;34(9):1976-1988. doi:10.1109/TMI.2015.2418298",
    "xue": "Xue Z, Shen D, Davatzikos C. Correspondence detection using wavelet-based attribute vectors.",
    "wu": "Wu G, Qi F, Shen D. Learning best features for deformable registration of MR brains. "
    "In: Duncan J, Gerig G, editors. MICCAI 2005. LNCS 3750. Springer; 2005. p. 179-187.",
    "twining": "Twining C, Marsland S. A non-Euclidean metric for the classification of variations in medical images.",
    "benjamini": "Benjamini Y, Hochberg Y. Controlling the false discovery rate: a practical and powerful approach to "
    "multiple testing. J R Stat Soc Series B 1995;57(1):289-300.",
    "gower": "Gower JC. Generalized Procrustes analysis. Psychometrika 1975;40(1):33-51.",
    "winkler": "Winkler AM, Ridgway GR, Webster MA, Smith SM, Nichols TE. Permutation inference for the general linear "
    "model. NeuroImage 2014;92:381-397.",
    "bell": "Bell RM, McCaffrey DF. Bias reduction in standard errors for linear regression with multi-stage samples. "
    "Survey Methodology 2002;28(2):169-181.",
}


def citations(keys: Iterable[str]) -> list[str]:
    """The citation for each key of `CITATIONS`, in order and once."""
    return [CITATIONS[key] for key in dict.fromkeys(keys)]
