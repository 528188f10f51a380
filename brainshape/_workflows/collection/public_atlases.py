"""Where the 15 public atlases are, and the terms on which they may be used."""

from __future__ import annotations

from importlib import resources

SOURCE = "https://raw.githubusercontent.com/muschellij2/malf.templates/ab259cebdbb44a9fd2c9cc1597cee8ea329c8cc1/inst"
SOURCE_VARIABLE = "BRAINSHAPE_ATLAS_SOURCE"

LICENCE = """\
These are the 15 training scans of the MICCAI 2012 Multi-Atlas Labeling challenge: skull-stripped T1 brains with 134 \
manual labels, about 40 MB in all.

They are for NON-COMMERCIAL use only, under the Creative Commons Attribution-NonCommercial licence (CC BY-NC).

When you publish, credit both sources: the scans originate from the OASIS project, and the labels are provided by \
Neuromorphometrics, Inc. (http://Neuromorphometrics.com/) under academic subscription."""


def checksums() -> dict[str, str]:
    """The SHA-256 of each file, by its path under the source."""
    lines = resources.files(__package__).joinpath("public_atlases.txt").read_text(encoding="ascii").splitlines()
    return {path: digest for digest, path in map(str.split, lines)}
