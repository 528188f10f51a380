"""The report of `register`."""

from __future__ import annotations

from collections.abc import Sequence

from ..._core.image import Image
from ..reports import page
from ..reports.pictures import Scene
from ..reports.viewer import viewer

_METHODS = {
    "rigid": "rigidly, by their mutual information",
    "affine": "affinely, by their locally normalised intensities",
    "fast": "affinely and then by a symmetric, fold-free deformation that maximises their local correlation",
    "hammer": "affinely and then by HAMMER, with learned scales (Wu et al.)",
}


def registration_report(
    names: Sequence[str], fixed: Image, warped: Image, method: str, fit: float, warnings: Sequence[str]
) -> str:
    """The `names` are the fixed and the moving scan's."""
    first, second = Scene(fixed), Scene(warped)
    stills = [page.figure(first.in_two_colors(where, second), where.caption) for where in first.one_of_each()]
    note = (
        f"The fit is {fit:.2f}, where 1 is perfect. Blink between the two: no edge should move. In print, the fixed "
        "scan is magenta and the registered one green."
    )
    return page.page(
        f"{names[1]} on {names[0]}",
        "The registration of two scans",
        page.warnings(warnings),
        page.paragraph(note),
        viewer({f"Fixed: {names[0]}": first, f"Registered: {names[1]}": second}, None, stills),
        page.methods(f"The two scans were registered {_METHODS[method]}.", ["wu"] * (method == "hammer")),
        scripts=["viewer"],
    )
