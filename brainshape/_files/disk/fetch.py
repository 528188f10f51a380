"""Downloads that are verified, and that resume."""

from __future__ import annotations

import http.client
import urllib.error
import urllib.request
from pathlib import Path

from ..._core.errors import BrainShapeError
from ..._core.progress import Progress
from .atomic import writing
from .paths import file_digest

_TIMEOUT_SECONDS = 20
_CHUNK_BYTES = 1 << 16


def fetch(url: str, path: Path, sha256: str, progress: Progress) -> None:
    """Bring `path` to the file with this checksum, going on from whatever part of it is there."""
    resumed = path.exists()
    if resumed and file_digest(path) == sha256:
        return
    try:
        _append(url, path, progress)
    except (OSError, http.client.HTTPException, ValueError) as error:
        reason = getattr(error, "reason", error)
        raise BrainShapeError(f"{url}: the download failed ({reason}). Check the network and run again.") from error
    if file_digest(path) != sha256:
        path.unlink()
        if not resumed:
            raise BrainShapeError(f"{url}: the download does not have the expected checksum. Run again later.")
        fetch(url, path, sha256, progress)  # the part that was there may have been the bad one


def _append(url: str, path: Path, progress: Progress) -> None:
    """Download what the file still lacks, or all of it again if the server cannot resume."""
    have = path.stat().st_size if path.exists() else 0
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
