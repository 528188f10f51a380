"""Text as editors and spreadsheets save it."""

from __future__ import annotations

import codecs
import re
from typing import NamedTuple

from ..._core.errors import InputError
from ..disk.paths import PathLike, input_file
from ..limits import check_text_bytes

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Bytes that are other letters in Windows-1250 than in 1252. Left out: two rare Slovak letters, and the 3 of mm3.
_CENTRAL_EUROPEAN = re.compile(
    rb"[\x8c\x9c\x9f\xa3\xa5\xaa\xaf\xb9\xba\xbc\xbe\xbf\xc3\xc6\xc8\xca\xcc\xcf-\xd2\xd5\xd8\xd9\xdb\xde"
    rb"\xe3\xe6\xe8\xea\xec\xef-\xf2\xf5\xf8\xf9\xfb\xfe]|(?<!m)\xb3|\xb3[a-z]"
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


class Text(NamedTuple):
    """A file's text with plain newlines, and what was assumed in decoding it."""

    content: str
    notes: tuple[str, ...]


def read_text(path: PathLike) -> Text:
    """Decode by the byte-order mark, else as UTF-16 or UTF-8, else as Windows-1252."""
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
        content, notes = _decode_unmarked(path, data)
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


def _decode_unmarked(path: PathLike, data: bytes) -> Text:
    """Windows-1252, unless the text is evidently damaged UTF-8 or could be in another code page."""
    content = data.decode("cp1252", errors="replace")
    # Western words have accented letters in ones and twos; other scripts come out as long runs.
    odd = re.search(r"\ufffd|[^\x00-\x7f\xa0]{4}|[\xc2\xc3][\xa1-\xbf]", content)
    if odd:
        line = content.count("\n", 0, odd.start()) + 1
        cause = f"it is not valid UTF-8, and line {line} does not read as Windows-1252 either"
        raise InputError(path, cause, "Save it again as UTF-8 (in Excel, 'CSV UTF-8')")
    if doubt := _CENTRAL_EUROPEAN.search(data):
        line, near = data.count(b"\n", 0, doubt.start()) + 1, data[max(doubt.start() - 8, 0) : doubt.end() + 8]
        western, central = (near.decode(page, errors="replace") for page in ("cp1252", "cp1250"))
        cause = f"it is not UTF-8, and line {line} could be {western!r} (Western) or {central!r} (Central European)"
        raise InputError(path, cause, "Save it again as UTF-8 (in Excel, 'CSV UTF-8')")
    return Text(content, (f"{path}: it is not UTF-8; read it as Windows-1252, so check accented letters.",))


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if abs(even - odd) > len(data) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
