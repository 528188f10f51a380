"""SNOMED CT's codes for the structures of the downloaded atlases that DICOM lists among its segmentation types."""

from __future__ import annotations

# By the atlases' name without its side: the code and its meaning in DICOM's context group 7153.
TYPES = {
    "3rd ventricle": ("49841001", "Third ventricle"),
    "4th ventricle": ("35918002", "Fourth ventricle"),
    "accumbens area": ("427667007", "Nucleus accumbens"),
    "amygdala": ("4958002", "Amygdala"),
    "brain stem": ("119238007", "Brain stem"),
    "caudate": ("11000004", "Caudate nucleus"),
    "cerebellum white matter": ("33060004", "Cerebellar white matter"),
    "cerebral white matter": ("68523003", "Cerebral white matter"),
    "hippocampus": ("5366008", "Hippocampus"),
    "lateral ventricle": ("66720007", "Lateral ventricle"),
    "optic chiasm": ("244453006", "Optic chiasm"),
    "pallidum": ("14738005", "Globus pallidus"),
    "putamen": ("89278009", "Putamen"),
    "thalamus proper": ("42695009", "Thalamus"),
}
SIDES = {"left": ("7771000", "Left"), "right": ("24028007", "Right")}
_START = "Segmentation category and type - DICOM master list~SCT^123037004^Anatomical Structure"
_NO_REGION = "Anatomic codes - DICOM master list~^^~^^"


def terminology_of(name: str) -> str | None:
    """The terminology entry for a segment of this name, as Slicer writes one, if its code is known."""
    side, _, rest = name.casefold().partition(" ")
    if not (kind := TYPES.get(rest if side in SIDES else name.casefold())):
        return None
    codes = ("^".join(("SCT", *code)) if code else "^^" for code in (kind, SIDES.get(side)))
    return "~".join((_START, *codes, _NO_REGION))
