"""Text as editors and spreadsheets save it."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import NamedTuple

from ..._core.errors import InputError
from ..._core.remarks import Remark
from ..disk.paths import PathLike, input_file
from ..limits import check_text_bytes

_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
_CODE_PAGES = {"cp1252": "Windows-1252", "cp1250": "Windows-1250", "mac-roman": "Mac Roman", "cp850": "DOS-850"}
# chardet scores by language. A list of scans is mostly paths, which are in none, and would drown its few words.
_PATHS = re.compile(rb"[^\s,;|\x00\x80-\xff]{16,}")
_WESTERN_PRIOR = 0.005  # a near tie goes to Windows-1252, which is by far the commonest
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


class Text(NamedTuple):
    """A file's text with plain newlines, and what was assumed in decoding it."""

    content: str
    notes: tuple[Remark, ...]


def read_text(path: PathLike) -> Text:
    """Read a file in Unicode, or with a warning in the code page that chardet finds likeliest."""
    check_text_bytes(path, input_file(path).stat().st_size)
    data = input_file(path).read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(path, "it is a spreadsheet workbook or an archive, not text", "Save it as CSV in UTF-8")
    content, notes = _decode(path, data)
    content = content.replace("\ufeff", "").rstrip("\x1a\0")
    if re.search(r"[\x00-\x08]", content):
        raise InputError(path, "it is not a text file", "Check what the file holds, and save it as UTF-8 text")
    return Text(content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), notes)


def _decode(path: PathLike, data: bytes) -> Text:
    """The text of a file's bytes, with a warning if they are in a code page."""
    # UTF-8 is never left to a guess: chardet takes a table that starts with "MZ" for a program. So only other files
    # need chardet, which Slicer's own process lacks. Zero bytes within the text are those of UTF-16 or UTF-32.
    with suppress(UnicodeDecodeError):
        if b"\0" not in data.rstrip(b"\0"):
            return Text(data.decode(), ())
    import chardet

    words, tried = _PATHS.sub(b"", data), [*_UNICODE, *_CODE_PAGES]
    scores = chardet.detect_all(
        words, ignore_threshold=True, max_bytes=len(data), include_encodings=tried, compat_names=False
    )
    found = max(scores, key=lambda one: one["confidence"] + _WESTERN_PRIOR * (one["encoding"] == "cp1252"))
    try:
        content = data.decode(encoding := found["encoding"] or "utf-8")
    except UnicodeDecodeError as error:
        raise InputError(path, f"it is not valid {encoding.upper()} text", "Save it again as UTF-8") from error
    if encoding not in _CODE_PAGES:
        return Text(content, ())
    warning = f"{path}: it is not UTF-8; read it as {_CODE_PAGES[encoding]}, so check its accented letters."
    return Text(content, (Remark("text_encoding", warning),))


def parse_number(text: str) -> float | None:
    """A number written with a decimal point or a decimal comma; None for anything else."""
    text = text.strip().replace("\u2212", "-").replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) else None


def parse_integer(text: str) -> int | None:
    """A whole number such as 4 or 4.0, but not 4.000, where the point might group thousands."""
    whole = re.fullmatch(r"([+-]?\d{1,19})([.,]00?)?", text.strip().replace("\u2212", "-"))
    return int(whole[1]) if whole else None
