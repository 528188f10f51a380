"""Examining a scan: the network that looks at a head, and the outline, contrast and bias field that follow."""
