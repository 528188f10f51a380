"""Downloads that are verified, and that retry and resume."""

from __future__ import annotations

import http.client
import ssl
import time
import urllib.error
import urllib.request
from pathlib import Path

from ..._core.errors import BrainShapeError
from ..._core.progress import Progress
from .atomic import writing
from .paths import file_digest

_TIMEOUT_SECONDS = 20
_CHUNK_BYTES = 1 << 16
_PAUSES_SECONDS = (1, 2, 4)


def fetch(url: str, path: Path, sha256: str, progress: Progress) -> None:
    """Bring `path` to the file with this checksum, going on from whatever part of it is there."""
    resumed = path.exists()
    if resumed and file_digest(path) == sha256:
        return
    try:
        _append_patiently(url, path, progress)
    except (OSError, http.client.HTTPException, ValueError) as error:
        reason = getattr(error, "reason", error)
        raise BrainShapeError(f"{url}: the download failed ({reason}). Check the network and run again.") from error
    if file_digest(path) != sha256:
        path.unlink()
        if not resumed:
            raise BrainShapeError(f"{url}: the download does not have the expected checksum. Run again later.")
        fetch(url, path, sha256, progress)  # the part that was there may have been the bad one


def _append_patiently(url: str, path: Path, progress: Progress) -> None:
    """Try again after a failure that may pass. The pauses begin anew whenever a try gets further than any before."""
    pauses, furthest = list(_PAUSES_SECONDS), _size(path)
    while True:
        try:
            return _append(url, path, progress)
        except (OSError, http.client.HTTPException) as error:
            if _size(path) > furthest:
                pauses, furthest = list(_PAUSES_SECONDS), _size(path)
            if not pauses or not _may_pass(error):
                raise
        time.sleep(pauses.pop(0))


def _may_pass(error: Exception) -> bool:
    if isinstance(error, urllib.error.HTTPError):
        return error.code >= 500 or error.code in (http.client.REQUEST_TIMEOUT, http.client.TOO_MANY_REQUESTS)
    lasting = FileNotFoundError, ssl.SSLCertVerificationError
    return not isinstance(getattr(error, "reason", None), lasting)


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _append(url: str, path: Path, progress: Progress) -> None:
    """Download what the file still lacks, or all of it again if the server cannot resume."""
    have = _size(path)
    request = urllib.request.Request(url, headers={"Range": f"bytes={have}-"} if have else {})
    try:
        response = urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS)
    except urllib.error.HTTPError as error:
        if have and error.code == http.client.REQUESTED_RANGE_NOT_SATISFIABLE:
            return  # all there, and so wrong
        raise
    with response:
        have = have if response.status == http.client.PARTIAL_CONTENT else 0
        total = have + int(response.headers.get("Content-Length") or 0)
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            stream = path.open("ab" if have else "wb", buffering=0)
        with stream:
            while chunk := response.read(_CHUNK_BYTES):
                with writing(path):
                    have += stream.write(chunk)
                progress.report(have / max(total, have))
    if have < total:
        raise ConnectionError("the connection was cut")
