"""Writing a job's results over earlier ones, without losing anything that a person made.

A job records the digests of its files in the hidden folder `.brainshape`. Before it replaces or removes a file that
does not match that record, it copies the file into the folder `replaced`.
"""

from __future__ import annotations

import itertools
import json
import os
import shutil
import time
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from ..._core.remarks import Remark
from ..._core.thread_budget import thread_count
from .atomic import atomic_path, staged_folder, writing
from .paths import RECORDS, PathLike, file_digest, safe_name

REPLACED = "replaced"


def publish(
    folder: PathLike,
    job: str,
    write: Callable[[Path], object],
    optional: Iterable[str] = (),
    spared: Collection[str] = (),
) -> list[Remark]:
    """Have `write` fill an empty folder, and move its files into `folder`. Returns a warning if any copy was kept.

    What this job wrote there before, and no longer writes, goes.

    Args:
        optional: Patterns of further files that would pass for a part of the new results.
        spared: Names of earlier results that still hold.
    """
    folder, outdated = Path(folder), list[Path]()
    with staged_folder(folder, outdated) as staging:
        write(staging)
        files, old = sorted(file for file in staging.rglob("*") if file.is_file()), _recorded(folder, job)
        names = [file.relative_to(staging).as_posix() for file in files]
        with ThreadPoolExecutor(thread_count()) as pool:
            new = dict(zip(names, pool.map(file_digest, files), strict=True))
        earlier = {*old, *(file.name for pattern in optional for file in folder.glob(pattern))}
        present = sorted(name for name in earlier.difference(spared).union(new) if (folder / name).is_file())
        outdated += [folder / name for name in present if name not in new]
        unproven = [name for name in present if _digest(folder / name) not in (old.get(name), new.get(name))]
        copies = _copies(folder, [name for name in unproven if not name.startswith(".")])
        (record := _record(staging, job)).parent.mkdir()
        record.write_text(json.dumps({name: old[name] for name in sorted(spared) if name in old} | new), "ascii")
    if not copies:
        return []
    kept = ", ".join(map(str, copies))
    text = f"Files in {folder} had been edited, or were not known as this job's. They were kept as {kept}."
    return [Remark("files_kept", text)]


def publish_file(path: PathLike, write: Callable[[Path], object]) -> list[Remark]:
    """As `publish`, for a result that is one file."""
    path = Path(path)
    return publish(path.parent, f"file {path.name}", lambda staging: write(staging / path.name))


def is_untouched(folder: Path, job: str) -> bool:
    """Whether this job's files are all there, as it wrote them."""
    recorded = _recorded(folder, job)
    return bool(recorded) and all(_digest(folder / name) == digest for name, digest in recorded.items())


def has_written(folder: Path, job: str) -> bool:
    return bool(_recorded(folder, job))


def written_names(folder: Path) -> set[str]:
    """The names of the files that any job has written in this folder."""
    records = (folder / RECORDS).glob("*.json") if os.path.isdir(folder / RECORDS) else ()
    return {name for record in records for name in _names_in(record)}


def is_as_written(folder: Path, name: str, jobs: str = "*") -> bool:
    """Whether this file is just as one of the jobs that match this pattern wrote it."""
    digests = {_recorded(folder, record.stem).get(name) for record in (folder / RECORDS).glob(f"{jobs}.json")}
    return _digest(folder / name) in digests


def set_aside(folder: Path, names: Iterable[PathLike]) -> Path:
    """Move files or whole subfolders out of the way. Returns where they went."""
    place = _new_place(folder)
    with writing(folder):
        place.mkdir(parents=True, exist_ok=True)
        for name in names:
            (folder / name).rename(place / Path(name).name)
    return place


def _record(folder: Path, job: str) -> Path:
    return folder / RECORDS / f"{safe_name(job)}.json"


def _recorded(folder: Path, job: str) -> dict[str, str]:
    """The digest of each file that this job last wrote in the folder, by its name."""
    return _names_in(_record(folder, job))


def _names_in(record: Path) -> dict[str, str]:
    with suppress(OSError, ValueError, AttributeError):
        stored = json.loads(record.read_bytes())
        return {name: digest for name, digest in stored.items() if _is_within(name)}
    return {}


def _is_within(name: str) -> bool:
    """Whether a recorded name stays inside its folder."""
    return all(part == Path(part).name and part not in ("", "..") for part in name.split("/"))


def _digest(file: Path) -> str:
    try:
        return file_digest(file)
    except OSError:
        return "unreadable"


def _new_place(folder: Path) -> Path:
    """A folder under `replaced` that is named after the present time, and does not exist yet."""
    name = time.strftime("%Y-%m-%d_%H%M%S")
    places = (folder / REPLACED / (f"{name}_{n}" if n else name) for n in itertools.count())
    return next(place for place in places if not place.exists())


def _copies(folder: Path, names: Collection[str]) -> list[Path]:
    """Copy these files under `replaced`, unless an attempt that failed later has done so. Returns the copies."""
    place, copies = _new_place(folder), []
    for name in names:
        digest = file_digest(folder / name)
        earlier = (one / name for one in (folder / REPLACED).glob("*") if _digest(one / name) == digest)
        if (copy := next(earlier, None)) is None:
            with atomic_path(copy := place / name) as partial:
                shutil.copyfile(folder / name, partial)
            with suppress(OSError):
                shutil.copystat(folder / name, copy)
        copies.append(copy)
    return copies
