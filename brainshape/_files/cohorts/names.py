"""What the names of files, folders and series say of a scan: its sequence, its person and its visit."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from ..disk.paths import escape_undecodable

T1, UNKNOWN, NO_SCAN = "T1", "", "no scan"
_START, _END = r"(?<![a-z])", r"(?![a-z\d])"  # PD001 is a person
# The first that matches counts. What is no anatomical scan comes first, since its name often holds "T1" too.
_KINDS = {
    NO_SCAN: r"locali[sz]er|scout|survey|3[ _-]?plane|calib|field[ _-]?map|inv[ _-]?[12]|t[12][ _-]?map|screen"
    rf"|{_START}(loc|dwi|dti|diff(usion)?|adc|fa|tracew?|bold|r?s?fmri|func|rest|task|asl|perf|swi|tof|mip|fmap|epi|pet"
    rf"|ph(ase)?|(brain)?masks?|a?segs?|dseg|probseg|segmentations?|labels?|labelmap|aparc|wmparc|lesions?|confidence"
    rf"|steps|halfway|warp){_END}",
    "FLAIR": rf"(?<!t1)(?<!t1[ _-])(flair|dark[ _-]?fluid){_END}",
    T1: rf"mp2?[ _-]?rage|spgr|bravo|tfl3?d?|tfe|{_START}(t1[a-z]{{0,3}}|uni(t1)?){_END}",
    "T2": rf"{_START}t2(w|star)?{_END}",
    "PD": rf"{_START}pdw?{_END}",
}
_LESSER = (
    rf"\+ ?c|c\+|_brain$|gradwarp|{_START}(post|gd|gad[a-z]*|km|ce|t1(c|ce|gd)|contrast|mpr|reformat[a-z]*|bet|stripped"
    rf"|n4|corrected){_END}"
)
_OF_A_SEQUENCE = r"[23]d|sag[a-z]*|tra|ax(ial)?|cor(onal)?|iso|[\d.]+mm|nd|t?se|ir|pre|repeat|run-?\d*|head"
_CONTAINERS = r"anat|anatomy|mri?|nii|nifti|dicoms?|dcm|raw|data|scans?|resources|files|images?|struct(ural)?"
_DAY = r"(?<!\d)((?:19|20)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)"
_SESSION = r"(ses(sion)?|visit|v|tp|timepoint|wave|mr|month|year|fu)[ _-]?\d+[a-z]?|ses-.*|baseline|bl|follow.?up\d*"


def as_id(text: str) -> str:
    """The id for a name, as valid Unicode in one spelling: macOS may spell an accented letter as two characters."""
    return unicodedata.normalize("NFC", escape_undecodable(text))


def kind_of(name: str) -> str:
    """The contrast that a name states, or NO_SCAN for a localiser, a map or a mask, or else UNKNOWN."""
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, name.casefold())), UNKNOWN)


def is_lesser(name: str) -> bool:
    """Whether it names a scan with a contrast agent, or a processed copy."""
    return bool(re.search(_LESSER, name.casefold()))


def identity_of(name: str) -> str:
    """What is left of a name without its words for sequences and for how they were made, such as p01 of p01_T1_sag."""
    joined = re.sub(r"(?i)(mp2?)[ _-](rage)", r"\1\2", name)
    words = [word for word in re.split(r"[ _]+|(?<!ses)(?<!sub)-(?=[A-Za-z])", joined) if word]
    if not kind_of(name):
        return "_".join(word for word in words if not re.fullmatch(_CONTAINERS, word.casefold()))
    kept, needless = list[str](), f"{_CONTAINERS}|{_OF_A_SEQUENCE}|brain"
    for n, word in enumerate(words):
        speeded = n - len(kept) > 1 and re.fullmatch(r"p\d", word)  # Siemens's factor, as in t1_mprage_p2
        if not (kind_of(word) or is_lesser(word) or speeded or re.fullmatch(needless, word.casefold())):
            kept.append(word)
    return "_".join(kept)


def place_of(folders: Sequence[str]) -> tuple[str, ...]:
    """The parts of a path that tell a person's visit from others: without its sequences, and up to the visit's day."""
    parts: list[str] = []
    for before, part, after in zip(["", *folders], folders, [*folders[1:], ""], strict=False):
        if parts and re.match(_DAY, part):
            return (*parts, day_in(part))
        # Archives lay scans out as person/sequence/day, or as session/scans/number-sequence.
        is_sequence = bool(kind_of(part) or is_lesser(part)) and (re.match(_DAY, after) or before.lower() == "scans")
        if (own := identity_of(part)) and not (parts and is_sequence):
            parts.append(own)
    return tuple(parts)


def pattern_of(name: str) -> str:
    """What the names of one study's people have in common, such as p# for p01 and p02_T1. It is "" without a number."""
    pattern = re.sub(r"\d+", "#", identity_of(name).casefold())
    return pattern if "#" in pattern else ""


def day_in(name: str) -> str:
    """Any date in a name, as 2018-04-12."""
    return "-".join(found.groups()) if (found := re.search(_DAY, name)) else ""


def subject_and_session(name: str) -> dict[str, str]:
    """The two columns, if an id names a person and then a visit, as P1_v2 does."""
    parts = name.split("_")
    for n, part in enumerate(parts):
        if n and (re.match(_DAY, part) or re.fullmatch(_SESSION, part.casefold())):
            return {"subject": "_".join(parts[:n]), "session": day_in(part) or part}
    return {}
