"""The library's messages as a panel shows them: they name its controls, and are spelled as Slicer's are."""

from __future__ import annotations

import re

from slicer.i18n import tr as _

from ..nodes.geometry import Node

_US = {"abelled": "abeled", "abelling": "abeling", "ancelled": "anceled", "olour": "olor", "eighbour": "eighbor"}
_US |= {"entre": "enter", "icence": "icense", "illimetre": "illimeter", "rey": "ray"}
# Whole words only, so that the names of files and the quoted ids stay as they are.
_BRITISH = re.compile(
    r"(?<!\S)((?:un|re)?[Ll](?=abell|icence)|[Cc](?=ancelled|olour|entre)|n(?=eighbour)|m(?=illimetre)|g(?=rey))"
    rf"({'|'.join(_US)})(?=s?[.,;]?(?:\s|$))"
)


def in_panel_words(text: str) -> str:
    """Reword a message of the library for display: name controls in place of commands, and spell as Slicer does."""
    for words, ours in {
        "with --mask": _("under Advanced"),
        "with --exclude": _("under Advanced"),
        "with --contrast": _("under Advanced"),
        "with --label": _("as the Structure"),
        "run `brainshape add COLLECTION RESULTS`": _("open each and press Add as an atlas"),
        "with `brainshape add`": _("in Find Similar Brains"),
        "with `brainshape list`": _("under Add or remove scans"),
        "`register --method rigid`": _("a rigid registration in Register Brains"),
        "Run `brainshape learn fusion`": _("Press Learn from the atlases"),
        "Run `brainshape propagate`": _("Label the atlas folder's unlabeled scans under Study"),
        "Run `segment`": _("Run the study"),
        "that `segment` wrote for several scans, or that `propagate` wrote": _("that a study wrote"),
        "a larger ball in LPS millimetres, or leave it out": _("a larger one under Advanced, or do not keep it fixed"),
        "legal variation": _("normal variation"),
        "the ball": _("the boundary"),
        "smaller ball": _("smaller boundary"),
    }.items():
        text = text.replace(words, ours)
    return _BRITISH.sub(lambda word: word[1] + _US[word[2]], text)


def registration_words(rigid: bool) -> dict[str, str]:
    words = {
        "fast": _("Deformable"),
        "affine": _("Affine, with no local deformation"),
        "hammer": _("Deformable, by HAMMER"),
    }
    return words | ({"rigid": _("Rigid, for one person's scans")} if rigid else {})


def with_masks(text: str, *masks: Node | None) -> str:
    """Add a sentence that names the masks which a job used, since they are chosen out of sight under Advanced."""
    names = ", ".join(mask.GetName() for mask in masks if mask)
    return f"{text} {_('It used these masks from Advanced: {names}.').format(names=names)}" if names else text


def in_title(name: str) -> str:
    """A name for a section's title, which would widen the panel if it were long. Qt takes one & for a shortcut."""
    return (name if len(name) <= 20 else f"{name[:19]}\N{HORIZONTAL ELLIPSIS}").replace("&", "&&")
