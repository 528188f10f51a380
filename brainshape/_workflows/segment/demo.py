"""The main job on a generated cohort."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import Remark
from ..._core.results import Result
from ..._files.disk.atomic import check_output_folder
from ..._files.disk.outputs import publish
from ..._files.disk.paths import PathLike
from ..._files.images.formats import read_labels, write_volume
from ..._files.points.landmarks import write_landmarks
from ..._files.tables.delimited import write_table
from ..._files.tables.label_names import write_label_names
from ..._methods.validation.overlap import dice_by_label
from ..._methods.validation.phantoms import Phantom, phantom
from ..adding.add import add
from ..jobs.running import job
from .segment import segment

_ATLASES = _STUDY_SCANS = 8


@dataclass(frozen=True)
class Demo(Result):
    """The mean Dice of the result's labels against the true ones, and where its report is."""

    dice: float
    report: Path
    warnings: tuple[Remark, ...] = ()


def demo(
    output: PathLike = "brainshape-demo", *, threads: int | None = None, progress: ProgressCallback | None = None
) -> Demo:
    """Generate labelled brain phantoms, add them to a collection, and segment one more. It needs no data or network.

    The folder `output` gets the result, and the scans (`cohort`) and `collection` to try other commands on.

    Args:
        output: The folder for the results.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The Dice of the result, and the path of its report.

    Raises:
        InputError: If the folder cannot be written to.

    Examples:
        >>> brainshape.demo("brainshape-demo").dice > 0.8
        True
    """
    check_output_folder(output)
    output = Path(output)
    with job(threads, progress) as bar:
        generating = bar.part(0, 0.1, "Generating brains")
        kept = publish(output / "cohort", "demo", lambda folder: write_cohort(folder, _ATLASES, generating))
        cohort, collection = output / "cohort", output / "collection"
        add(collection, cohort / "atlases.csv", label_names=cohort / "names.csv", progress=bar.part(0.1, 0.5).relay)
        result = segment(collection, cohort / "target.nii.gz", output, progress=bar.part(0.5, 1).relay)
    scores = dice_by_label(result.labels, read_labels(cohort / "target_labels.nii.gz"))
    return Demo(sum(scores.values()) / len(scores), output / "report.html", (*kept, *result.warnings))


def write_cohort(folder: Path, atlases: int, progress: Progress, spacing_mm: float = 2.0) -> Phantom:
    """Write atlases.csv with its scans, names.csv, and a target with its true labels, which is returned."""
    rows = []
    for seed, _ in progress.each(range(2, atlases + 2)):
        age = 20 + seed * 7 % 50
        name = f"atlas{seed - 1}"
        _write(phantom(seed, spacing_mm, atrophy=(age - 20) / 150), folder, name)
        rows.append((name, f"{name}.nii.gz", f"{name}_labels.nii.gz", age))
    write_table(folder / "atlases.csv", ("id", "image", "labels", "age"), rows)
    target = phantom(1, spacing_mm, atrophy=0.15)
    _write(target, folder, "target")
    write_label_names(folder / "names.csv", target.labels, target.labels.table)
    return target


def write_study(folder: Path, progress: Progress) -> None:
    """Write study.csv with unlabelled brains whose ventricles grow with age, and a later visit of the target."""
    rows = []
    for n, _ in progress.each(range(_STUDY_SCANS)):
        age, name = 25 + 8 * n, f"person{n + 1}"
        write_volume(phantom(20 + n, atrophy=(age - 20) / 100).image, folder / f"{name}.nii.gz")
        rows.append((name, f"{name}.nii.gz", age, "FMMF"[n % 4]))
    write_volume(phantom(1, atrophy=0.25).image, folder / "later.nii.gz")
    write_table(folder / "study.csv", ("id", "image", "age", "sex"), rows)


def _write(scan: Phantom, folder: Path, name: str) -> None:
    """Write a phantom's image, labels and landmarks."""
    write_volume(scan.image, folder / f"{name}.nii.gz")
    write_volume(scan.labels, folder / f"{name}_labels.nii.gz")
    write_landmarks(scan.landmarks, folder / f"{name}.mrk.json")
