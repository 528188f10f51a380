"""Label names in JSON, as nnU-Net and the Decathlon keep them, and in the XML of FSL's and AAL's atlases."""

from __future__ import annotations

import json
from xml.etree import ElementTree

from ..._core.errors import InputError, on_failure


def structured_names(source: object, text: str) -> list[tuple[str, str]]:
    """Parse JSON or XML into pairs of a label's value and its name, both as text."""
    is_json = text.lstrip().startswith("{")
    kind = "JSON, as nnU-Net's dataset.json is" if is_json else "XML, as the description of an FSL atlas is"
    with on_failure(InputError(source, f"it is not a list of labels in {kind}", "Check what the file holds")):
        return _from_json(text) if is_json else _from_xml(text)


def _from_json(text: str) -> list[tuple[str, str]]:
    whole = json.loads(text)
    labels = whole.get("labels", whole)
    if all(key.strip().removeprefix("-").isdecimal() for key in labels):
        return [(value, _text(name)) for value, name in labels.items()]
    # A name for several values is one of nnU-Net's regions. A value takes the name of the smallest that has it.
    regions = {name: values if isinstance(values, list) else [values] for name, values in labels.items()}
    largest_first = sorted(regions, key=lambda name: -len(regions[name]))
    return list({_text(value): name for name in largest_first for value in regions[name]}.items())


def _text(cell: object) -> str:
    """A JSON number or string as text. Anything else is a TypeError."""
    if not isinstance(cell, str | int | float):
        raise TypeError(cell)
    return str(cell)


def _from_xml(text: str) -> list[tuple[str, str]]:
    if "<!ENTITY" in text:  # they can expand without bound
        raise ValueError("entities")
    atlas = ElementTree.fromstring(text.strip())
    # A probabilistic atlas numbers its volumes from 0, and its label map from 1. Some of FSL's own misspell the word.
    first = int((atlas.findtext("header/type") or "").strip().lower().startswith("probab"))
    pairs = []
    for label in atlas.iter("label"):
        index, name = label.get("index") or label.findtext("index") or "", label.findtext("name") or label.text or ""
        pairs.append((str(int(index) + first), name))
    return pairs
