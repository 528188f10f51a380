"""Text in the single-byte code pages of older programs. The page is the one in which every word could be a word."""

from __future__ import annotations

import itertools
import re

from ..._core.errors import InputError

_WESTERN = (
    "àâæçéèêëîïôœùûüÿ",
    "äöüßéàèâ",
    "áéíóúüñïàèòç",
    "áàâãçéêíóôõúü",
    "àèéìíòóùú",
    "æøåéèüöäóò",
    "áðéíóúýþæö",
    "äöåõüšž",
)
_CENTRAL = ("áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "áéíóöőúüű", "čćđšž", "ăâîşţ", "äöüß")
_PAGES = {
    "Windows-1252": ("cp1252", _WESTERN),
    "Windows-1250": ("cp1250", _CENTRAL),
    "Mac Roman": ("mac_roman", _WESTERN),
    "DOS-850": ("cp850", _WESTERN),
}
# Signs that may touch a word, and those that may only stand apart.
_BESIDE = "\u2018\u2019\u201c\u201d\u201e\u2013\u2014\u2026\u00b4\u00a0«»·°®™©ºª"
_APART = "§±£€¥¢¿¡¼½¾•÷\u00d7µ¹²³†‡‰"
_UNITS = re.compile(r"µ(?=[mlLsgVM])|(?<=m)[²³]|(?<=\b[Rr])²|(?<!\w)[¿¡]")
_NO_WORD = r"[^\x00-\x7f]{4}|è[aeiouy]|[ìù][a-z]"  # the last two are what Czech and Croatian become
_MOST_WORDS = 2000


def decode_legacy(source: object, data: bytes) -> tuple[str, str]:
    """The text, and the name of its code page. Windows-1252 is by far the commonest, so it wins wherever it fits."""
    found = re.finditer(rb"(?<![A-Za-z\x80-\xff])[A-Za-z]*+[\x80-\xff][A-Za-z\x80-\xff]*", data)
    words = {word[0]: word.start() for word in itertools.islice(found, _MOST_WORDS)}
    unfit = {
        name: [word for word in words if not _is_word(word.decode(page, errors="replace"), alphabets)]
        for name, (page, alphabets) in _PAGES.items()
    }
    texts = {data.decode(_PAGES[name][0], errors="replace"): name for name in reversed(_PAGES) if not unfit[name]}
    if not unfit["Windows-1252"] or len(texts) == 1:
        return texts.popitem() if unfit["Windows-1252"] else (data.decode("cp1252", errors="replace"), "Windows-1252")
    word = unfit["Windows-1252"][0]
    line = data.count(b"\n", 0, words[word]) + 1
    readings = " or ".join(f"{word.decode(_PAGES[name][0], errors='replace')!r} ({name})" for name in texts.values())
    cause = f"line {line} could be {readings}" if texts else f"line {line} does not read as a European code page either"
    raise InputError(source, f"it is not valid UTF-8, and {cause}", "Save it again as UTF-8 (in Excel, 'CSV UTF-8')")


def _is_word(text: str, alphabets: tuple[str, ...]) -> bool:
    for part in re.split(f"[{_BESIDE}]", _UNITS.sub("", text)):
        accented = {letter for letter in part if not letter.isascii()}
        if accented <= set(_APART) and not re.search("[A-Za-z]", part):
            continue
        # Other scripts, and damaged UTF-8, come out as runs of accents or as capitals inside a word.
        odd_case = any(a.islower() and b.isupper() and not b.isascii() for a, b in itertools.pairwise(part))
        odd_case |= bool(re.match("[A-Z][À-Þ][a-z]", part))
        in_one_language = any({letter.lower() for letter in accented} <= set(letters) for letters in alphabets)
        if odd_case or re.search(_NO_WORD, part.lower()) or not in_one_language:
            return False
    return not re.search("[ÂÃ][^\x00-\x7f]", text)
