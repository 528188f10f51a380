"""Shape search by spatial pyramid matching of coded edges (Zhu, Awate, Gerber and Whitaker, MICCAI 2011)."""
