"""What one DICOM file's header says. pydicom reads it, with its text in its own character set."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from ..._core.grid import Grid
from ..library_warnings import ignoring_warnings_of
from .dicom_frames import frame_of

_KEYWORDS = {
    "uid": "SeriesInstanceUID",
    "instance": "SOPInstanceUID",
    "number": "SeriesNumber",
    "description": "SeriesDescription",
    "protocol": "ProtocolName",
    "echo": "EchoNumbers",
    "type": "ImageType",
    "modality": "Modality",
}
_YEARS_A_UNIT = {"D": 1 / 365.25, "W": 7 / 365.25, "M": 1 / 12, "Y": 1}


class Header(NamedTuple):
    """One file of a series.

    Attributes:
        size: Its columns, rows and frames.
        place: The grid of its first frame, or None if it does not say where that lies.
    """

    path: Path
    size: tuple[int, int, int]
    place: Grid | None
    components: int
    tags: dict[str, str]
    has_spacing: bool


class Visit(NamedTuple):
    """Whose scan a file is, and when and how it was made. Any of these may be empty.

    `person` tells people apart, and must never be stored or shown. `subject` is their id, unless that is their name.
    """

    person: tuple[str, ...]
    subject: str
    study: str
    day: str
    age: str
    sex: str
    scanner: str
    weighting: str
    agent: bool


def read_header(path: Path) -> Header | None:
    """None if the file is damaged, or holds no image."""
    with ignoring_warnings_of("pydicom"), suppress(Exception):  # pydicom lets out whatever a damaged element causes
        file, place, has_spacing = _read(path), None, True
        with suppress(LookupError):
            place, *_, has_spacing = frame_of(file, 0)
        size = int(file.Columns), int(file.Rows), int(file.get("NumberOfFrames") or 1)
        components = 3 if _text(file, "PhotometricInterpretation") == "PALETTE COLOR" else file.get("SamplesPerPixel")
        tags = {name: _text(file, keyword) for name, keyword in _KEYWORDS.items()}
        return Header(path, size, place, int(components or 1), tags, has_spacing) if min(size) > 0 else None
    return None


def read_visit(path: Path) -> Visit:
    with ignoring_warnings_of("pydicom"):
        file = _read(path)
        subject, name, born = (_text(file, f"Patient{part}") for part in ("ID", "Name", "BirthDate"))
        day, sex = _date(_text(file, "StudyDate") or _text(file, "SeriesDate")), _text(file, "PatientSex").upper()
        return Visit(
            (subject or name, born),
            "" if _gives_away(subject, name, born) else subject,
            _text(file, "StudyInstanceUID"),
            day.isoformat() if day else "",
            _age(_text(file, "PatientAge"), _date(born), day),
            sex if sex in ("M", "F", "O") else "",
            f"{_text(file, 'Manufacturer')} {_text(file, 'ManufacturerModelName')}".strip(),
            _text(file, "AcquisitionContrast") or _weighting(file),
            _text(file, "ContrastBolusAgent").casefold() not in ("", "no", "none"),
        )


def pixel_bytes(path: Path) -> tuple[bytes, int]:
    """The stored pixels, and how many bytes they should be, which is 0 if they are compressed."""
    import pydicom

    with ignoring_warnings_of("pydicom"), suppress(Exception):
        file = pydicom.dcmread(path, force=True)
        count = file.Rows * file.Columns * int(file.get("NumberOfFrames") or 1) * file.BitsAllocated // 8
        return file.PixelData or b"", 0 if file["PixelData"].is_undefined_length else count
    return b"", 1


def _read(path: Path) -> Any:
    import pydicom

    return pydicom.dcmread(path, stop_before_pixels=True, force=True)


def _text(file: Any, keyword: str) -> str:
    """An element as text, with a backslash between several values. One that breaks the standard's rules is empty."""
    from pydicom.multival import MultiValue

    with suppress(Exception):
        if (value := file.get(keyword)) is not None:
            return "\\".join(map(str, value if isinstance(value, MultiValue) else [value])).strip("\0 ")
    return ""


def _date(text: str) -> date | None:
    """Anonymisers write a day in 1900 or before for one that they have removed."""
    with suppress(ValueError):
        return day if (day := date.fromisoformat(text.replace(".", ""))).year > 1900 else None
    return None


def _age(stated: str, born: date | None, day: date | None) -> str:
    """In years. From the dates it has one decimal only, so that the day of birth cannot be worked out."""
    found = re.fullmatch(r"(\d+) ?([DWMY]?)", stated.upper())
    years = int(found[1]) * _YEARS_A_UNIT[found[2] or "Y"] if found else 0
    exact = (day - born).days / 365.25 if born and day else 0
    years = exact if exact > 0 and (not years or abs(exact - years - 0.5) <= 0.5) else years
    return f"{round(years, 1):g}" if years else ""


def _gives_away(subject: str, name: str, born: str) -> bool:
    """Whether an id holds the person's name or day of birth. One with no digit may be a name."""

    def words(text: str) -> list[str]:
        plain = unicodedata.normalize("NFKD", text.casefold()).encode("ascii", "ignore").decode() or text
        return re.findall(r"[^\W\d_]+", re.sub("(?<=[aou])e", "", plain))  # Mueller is Müller

    own, digits = words(subject), re.sub(r"\D", "", subject)
    names = words(" ".join(part for part in re.split(r"[\^= ,]", name) if not re.search(r"\d", part)))
    year, month, day = (born[:4], born[4:6], born[6:]) if _date(born) else ("no", "no", "no")
    days = [
        year[2:] + month + day,
        *(a + b + own_year for a, b in ((day, month), (month, day)) for own_year in (year, year[2:])),
    ]
    named = any(one in own or (len(one) > 3 and one in "".join(own)) for one in names if len(one) > 1)
    return named or not digits or any(one in digits for one in days)


def _weighting(file: Any) -> str:
    """The contrast that a scan's timing gives, or "" if that is not stated."""
    with suppress(Exception):
        repetition_ms, echo_ms = float(file.RepetitionTime), float(file.EchoTime)
        inversion_ms = float(file.get("InversionTime") or 0)
        if echo_ms > 60:
            return "FLAIR" if inversion_ms > 1500 else "T2"
        return "T1" if inversion_ms > 300 or (repetition_ms < 900 and echo_ms < 18) else ""
    return ""
