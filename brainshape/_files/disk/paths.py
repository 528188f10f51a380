"""What every reader asks of a path."""

from __future__ import annotations

import hashlib
import os
import re
import zlib
from collections.abc import Iterable
from pathlib import Path

from ..._core.errors import InputError

PathLike = str | os.PathLike[str]

CATALOGUE = "collection.json"
"""The file that makes a folder a collection."""

RECORDS = ".brainshape"
"""The hidden folder in which jobs record the results that they wrote."""
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)  # reserved on Windows


def known_suffix(path: PathLike, suffixes: Iterable[str]) -> str:
    """The longest of these lower-case suffixes that the name ends with, in any case; else empty."""
    name = as_path(path).name.lower()
    return max((suffix for suffix in suffixes if name.endswith(suffix)), key=len, default="")


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the {type(path).__name__}", "it stands where a path belongs", "Check the arguments' order")
    return Path(path)


def input_file(path: PathLike) -> Path:
    """Refuse anything but a readable file with something in it."""
    path = as_path(path)
    try:
        if path.is_dir():
            raise InputError(path, "it is a folder", "Give a file")
        with path.open("rb") as stream:
            start = stream.read(64)
    except (FileNotFoundError, NotADirectoryError, ValueError):
        if os.path.islink(path):
            raise InputError(path, "it is a link to a file that does not exist", "Fetch the file itself") from None
        raise InputError(path, "the file does not exist", "Check the path") from None
    except OSError as error:
        raise InputError(path, f"it cannot be read ({error.strerror})", "Check its path and permissions") from error
    if not start:
        raise InputError(path, "the file is empty (0 bytes)", "Copy or export it again")
    if start.startswith((b"version https://git-lfs", b"/annex/objects/")):
        raise InputError(path, "it is a Git LFS or git-annex pointer", "Fetch the file itself")
    return path


def visible(folder: Path) -> list[Path]:
    """A folder's entries in order, less hidden ones such as macOS's `._*`."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(folder, f"it cannot be listed ({error.strerror})", "Check its permissions") from error


def links_two_collections(path: Path) -> bool:
    """Whether it is a symbolic link from one collection into another, as in a copy that was made with `cp -rs`."""
    if not path.is_symlink():
        return False
    ours, theirs = _collection_of(path), _collection_of(Path(os.path.realpath(path)))
    return bool(ours and theirs and not ours.samefile(theirs))


def links_two_results(path: Path) -> bool:
    """Whether it is a symbolic link to the file of its name in another folder of results, as in such a copy."""
    real = Path(os.path.realpath(path))
    return real.name == path.name and (real.parent.name == RECORDS or (real.parent / RECORDS).is_dir())


def _collection_of(path: Path) -> Path | None:
    """The collection that holds this path, directly or in one of its subfolders."""
    return next((folder for folder in path.parents[:2] if os.path.lexists(folder / CATALOGUE)), None)


def escape_undecodable(name: str) -> str:
    """Write as %XX each byte of a file's name that is not UTF-8. Python holds such a byte as a lone surrogate."""
    return re.sub("[\udc80-\udcff]", lambda found: f"%{ord(found[0]) & 0xFF:02X}", name)


def safe_name(text: str) -> str:
    """A file name for a user's text, on any system. What could mean something in a path becomes %XX."""
    name = "".join(c if c.isalnum() or c in "-_.+,=@() " else "".join(f"%{b:02X}" for b in _utf8(c)) for c in text)
    if name[:1] in (".", " ", "") or _DEVICE.match(name):
        name = f"_{name}"
    name = name.encode()[:150].decode(errors="ignore")
    return f"{name}_" if name[-1] in ". " else name


def safe_names(texts: Iterable[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """Safe names that differ even where upper and lower case do not."""
    used, names = {name.casefold() for name in taken}, {}
    for text in texts:
        name = safe_name(text)
        names[text] = f"{name}~{zlib.crc32(_utf8(text)):08x}" if name.casefold() in used else name
        used.add(name.casefold())
    return names


def _utf8(text: str) -> bytes:
    return text.encode(errors="surrogatepass")  # an output's name, or an earlier release's id, may be undecodable


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
