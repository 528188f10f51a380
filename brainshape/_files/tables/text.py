"""Text as editors and spreadsheets save it."""

from __future__ import annotations

import codecs
import re
from typing import NamedTuple

from ..._core.errors import InputError
from ..disk.paths import PathLike, input_file
from ..limits import check_text_bytes
from .code_pages import decode_legacy

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


class Text(NamedTuple):
    """A file's text with plain newlines, and what was assumed in decoding it."""

    content: str
    notes: tuple[str, ...]


def read_text(path: PathLike) -> Text:
    """Decode by the byte-order mark, else as UTF-16 or UTF-8, else in the code page that fits."""
    check_text_bytes(path, input_file(path).stat().st_size)
    data = input_file(path).read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(path, "it is a spreadsheet workbook or an archive, not text", "Save it as CSV in UTF-8")
    notes: tuple[str, ...] = ()
    try:
        content = data.decode(marked) if (marked := _evident_encoding(data)) else data.decode()
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(path, f"it is not valid {marked.upper()} text", "Save it again as UTF-8") from error
        content, page = decode_legacy(path, data)
        notes = (f"{path}: it is not UTF-8; read it as {page}, so check its accented letters.",)
    content = content.replace("\ufeff", "").rstrip("\x1a\0")
    if re.search(r"[\x00-\x08]", content):
        raise InputError(path, "it is not a text file", "Check what the file holds, and save it as UTF-8 text")
    return Text(content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), notes)


def parse_number(text: str) -> float | None:
    """A number written with a decimal point or a decimal comma; None for anything else."""
    text = text.strip().replace("\u2212", "-").replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else None


def parse_integer(text: str) -> int | None:
    """A whole number such as 4 or 4.0, but not 4.000, where the point might group thousands."""
    whole = re.fullmatch(r"([+-]?\d{1,19})([.,]00?)?", text.strip().replace("\u2212", "-"))
    return int(whole[1]) if whole else None


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if abs(even - odd) > len(data) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
