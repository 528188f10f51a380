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


# The protocol's values. Of the cortex's, only the right one is given, and the left is the next.
_TISSUES = {
    "ventricles": (4, 11, 15, 49, 50, 51, 52),
    "fluid": (4, 11, 15, 46, 49, 50, 51, 52),
    "cerebral white matter": (44, 45),
    "subcortical grey matter": (23, 30, 31, 32, 36, 37, 47, 48, 55, 56, 57, 58, 59, 60, 61, 62, 75, 76),
    "cerebellum": (38, 39, 40, 41, 71, 72, 73),
}
_LOBES = {
    "frontal lobe": (
        104,
        112,
        118,
        120,
        124,
        126,
        130,
        136,
        140,
        142,
        146,
        150,
        152,
        158,
        162,
        164,
        178,
        182,
        186,
        190,
        192,
        204,
    ),
    "parietal lobe": (106, 148, 168, 174, 176, 194, 198),
    "temporal lobe": (116, 122, 132, 154, 170, 180, 184, 200, 202, 206),
    "occipital lobe": (108, 114, 128, 134, 144, 156, 160, 188, 196),
    "cingulate cortex": (100, 110, 138, 166),
    "insula": (102, 172),
}


def groups_of(value: int) -> tuple[str, ...]:
    """The tissues and the lobe of one of the atlases' labels."""
    lobes = [name for name, right in _LOBES.items() if value - value % 2 in right]
    return (*(name for name, values in _TISSUES.items() if value in values), *["cortex"] * len(lobes), *lobes)


def checksums() -> dict[str, str]:
    """The SHA-256 of each file, by its path under the source."""
    lines = resources.files(__package__).joinpath("public_atlases.txt").read_text(encoding="ascii").splitlines()
    return {path: digest for digest, path in map(str.split, lines)}
