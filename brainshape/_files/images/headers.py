"""The text headers of NRRD and MetaImage, looked at before ITK parses them."""

from __future__ import annotations

import re
from pathlib import Path

from .shared import CHUNK_BYTES, damaged

_LONGEST_FIELD = 800


def text_header(path: Path) -> bytes:
    with path.open("rb") as file:
        return re.split(rb"\r?\n\r?\n|ElementDataFile", file.read(CHUNK_BYTES), maxsplit=1)[0]


def check_header(path: Path) -> None:
    """On these faults ITK overruns a buffer and ends the process, or never returns. Other formats pass."""
    if path.suffix.lower() not in (".nrrd", ".nhdr", ".mha", ".mhd"):
        return
    header = text_header(path)
    if header.startswith(b"NRRD"):
        fields = (line for line in header.splitlines() if not re.match(rb"#|content:|(?:(?!: ).)*:=", line))
        if any(len(line) > _LONGEST_FIELD for line in fields):
            raise damaged(path, "a line of its header is too long")
    elif not all(re.fullmatch(rb"[1-9]", rank.strip()) for rank in re.findall(rb"NDims[^=:]*[=:](.*)", header)):
        raise damaged(path, "its header gives no valid size")
    if re.search(rb"(?:TransformMatrix|space directions).*(?:\d[eE]\+?[1-9]\d\d|[ (,-]\d{100})", header):
        raise damaged(path, "the axes in its header do not span a volume")
