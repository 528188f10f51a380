"""A ready collection of the public atlases."""

from __future__ import annotations

import os
import shutil
from dataclasses import replace
from pathlib import PurePosixPath

from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.progress import Progress, ProgressCallback
from ..._files.disk.atomic import check_output_folder
from ..._files.disk.fetch import fetch
from ..._files.disk.paths import PathLike
from ..._files.tables.delimited import write_table
from ..._files.tables.label_names import read_label_names
from ..collection import public_atlases
from .add import Changes, add


def download(
    collection: PathLike,
    *,
    accept_licence: bool = False,
    source: str | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Changes:
    """Download the 15 labelled brains of the MICCAI 2012 challenge into a collection. An interrupted download resumes.

    Args:
        collection: The collection's folder; it is made if there is none.
        accept_licence: The scans are for non-commercial use only (CC BY-NC). Without this, the error gives the terms.
        source: The address of a mirror. The default is BRAINSHAPE_ATLAS_SOURCE, or else the files' home on GitHub.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The ids that were added, as for `add`.

    Raises:
        InputError: If the licence was not accepted, or the folder holds other files.
        BrainShapeError: If the download fails.

    Examples:
        >>> try:
        ...     brainshape.download("public")
        ... except brainshape.InputError as error:
        ...     print(error.cause)
        their licence has not been accepted
        >>> brainshape.download("public", accept_licence=True)  # doctest: +SKIP
    """
    if not accept_licence:
        remedy = f"{public_atlases.LICENCE}\n\nAccept it with --accept-licence, or accept_licence=True in Python"
        raise InputError("The public atlases", "their licence has not been accepted", remedy)
    # Hidden, so that a folder that holds nothing else still counts as a new collection.
    folder = Store(collection, create=True).folder / ".download"
    check_output_folder(folder)
    source = (source or os.environ.get(public_atlases.SOURCE_VARIABLE) or public_atlases.SOURCE).rstrip("/")
    bar, checksums = Progress(progress), public_atlases.checksums()
    names = {path: PurePosixPath(path).name for path in checksums}
    for path, part in bar.part(0, 0.6, "Downloading").each(list(checksums)):
        fetch(f"{source}/{path}", folder / names[path], checksums[path], part)
    ids = [name.removesuffix("_SS.nii.gz") for name in names.values() if name.endswith("_SS.nii.gz")]
    rows = [(scan_id, f"{scan_id}_SS.nii.gz", f"{scan_id}_glm.nii.gz", "CC BY-NC") for scan_id in ids]
    write_table(folder / "atlases.csv", ("id", "image", "labels", "licence"), rows)
    table = read_label_names(folder / next(name for name in names.values() if name.endswith(".csv"))).for_values()
    label_names = {value: replace(label, groups=public_atlases.groups_of(value)) for value, label in table.items()}
    changes = add(
        collection, folder / "atlases.csv", label_names=label_names, threads=threads, progress=bar.part(0.6, 1).relay
    )
    shutil.rmtree(folder, ignore_errors=True)
    return changes
