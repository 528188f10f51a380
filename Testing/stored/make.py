"""Generate an example of each stored format. Run it for a new version of a format, and keep the older examples."""

import argparse
import csv
import shutil
import sys
import tempfile
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import brainshape
from brainshape._collection.catalogue import FORMAT, read_catalogue, write_catalogue
from brainshape._core.grid import subgrid
from brainshape._core.pointmap import DisplacementField, PointMap
from brainshape._core.progress import SILENT
from brainshape._core.resample import resample
from brainshape._core.transform import fixed_to_moving
from brainshape._files.tables.delimited import write_table
from brainshape._files.transforms.formats import write_transform
from brainshape._methods.validation.phantoms import phantom
from brainshape._workflows.segment.demo import write_cohort

sys.path.append(str(Path(__file__).resolve().parents[1]))
from heads import with_head

SPACING_MM, TEMPLATE_SPACING_MM = 6.0, 4.0  # HAMMER needs to see three tissues
STUDY_SPACING_MM = 8.0


def thinned(step):
    """Every third vector of a field, to keep the file small."""
    if not isinstance(step, DisplacementField):
        return step
    vectors_lps = step.vectors_lps[::3, ::3, ::3]
    return DisplacementField(vectors_lps, subgrid(step.grid, (0, 0, 0), vectors_lps.shape[2::-1], 3))


def make(output, work):
    write_cohort(work, 4, SILENT, SPACING_MM)
    rows = [f"atlas{n},atlas{n}.nii.gz,atlas{n}_labels.nii.gz,atlas{n}.mrk.json,{30 + n}" for n in range(1, 5)]
    (work / "table.csv").write_text("\n".join(["id,image,labels,landmarks,age", *rows]))
    collection = work / "collection"
    brainshape.add(collection, work / "table.csv", label_names=work / "names.csv")
    brainshape.learn_fusion(collection)
    brainshape.learn_landmarks(collection, output / "landmark-model-1.npz")
    brainshape.write(phantom(1, TEMPLATE_SPACING_MM).image, output / "scales-template.nii.gz")
    brainshape.learn_scales(output / "scales-template.nii.gz", output / "scales-1.npz")
    # Scans in memory, so that the file names no path.
    fixed, moving = (replace(brainshape.read_image(work / f"atlas{n}.nii.gz"), source=f"atlas{n}") for n in (1, 2))
    found = brainshape.register(fixed, moving).transform
    steps = tuple(map(thinned, fixed_to_moving(found).steps))
    write_transform(brainshape.Transform(found.fixed, found.moving, PointMap(steps), None), output / "transform-1.h5")
    shutil.move(collection / "fusion.npz", output / "fusion-1.npz")

    archive(collection, output / f"collection-{FORMAT.version}")


def make_with_a_head(output, work):
    """A labelled whole head among stripped atlases, and a learned fusion."""
    write_cohort(work, 3, SILENT, SPACING_MM)
    image = with_head(brainshape.read_image(work / "target.nii.gz"))
    brainshape.write(replace(image, voxels=(image.voxels * (200 / image.voxels.max())).astype("u1")), work / "head.nii")
    brainshape.write(resample(brainshape.read_labels(work / "target_labels.nii.gz"), image.grid), work / "truth.nii")
    (work / "head.csv").write_text("id,image,labels\nhead,head.nii,truth.nii\n")
    brainshape.add(work / "heads", [work / "atlases.csv", work / "head.csv"])
    brainshape.learn_fusion(work / "heads")
    archive(work / "heads", output / f"collection-{FORMAT.version}-heads")


def make_study(output, work):
    """A cohort's results with all that a user does to them, and those of `propagate`, beside their inputs.

    The labels of a are corrected and counted, and those of b are corrected since. In volumes.csv the column diagnosis
    was added before the last run. Since that run b's age has been corrected, c failed, and the row of d deleted.
    """
    write_cohort(work / "made", 3, SILENT, STUDY_SPACING_MM)
    (study := work / "study").mkdir()
    with chdir(study):  # so that no message names a path of this machine
        for n, name in enumerate("abcd"):
            brainshape.write(phantom(20 + n, STUDY_SPACING_MM, atrophy=n / 10).image, f"{name}.nii.gz")
        Path("scans.csv").write_text("id,image,age\n" + "".join(f"{i},{i}.nii.gz,{ord(i) - 60}\n" for i in "abcd"))
        brainshape.add("atlases", [work / "made/atlases.csv", "a.nii.gz"], label_names=work / "made/names.csv")
        brainshape.propagate("atlases", "propagated")
        for source in Path("propagated").glob("atlas*"):  # to keep the example small
            shutil.rmtree(source)
        brainshape.segment_cohort("atlases", "scans.csv", "results")
        correct(Path("results/a/labels.nii.gz"))
        edit_table(lambda row: row | {"diagnosis": "AD" if row["id"] in "ab" else "CN"})
        brainshape.segment_cohort("atlases", "scans.csv", "results")
        shutil.rmtree("results/replaced")
        correct(Path("results/b/labels.nii.gz"))
        edits = {"b": {"age": "77"}, "c": {"qc": "fail"}}
        edit_table(lambda row: None if row["id"] == "d" else row | edits.get(row["id"], {}))
    without_derived_files(study / "atlases")
    shutil.make_archive(output / f"study-{brainshape.__version__}", "zip", study)


def correct(path):
    labels = brainshape.read_labels(path)
    labels.voxels[: len(labels.voxels) // 4] = 0
    brainshape.write(labels, path)


def edit_table(edit, path=Path("results/volumes.csv")):
    rows = list(filter(None, map(edit, csv.DictReader(path.read_text().splitlines()))))
    write_table(path, list(rows[0]), (row.values() for row in rows))


def archive(collection, path):
    without_derived_files(collection)
    shutil.make_archive(path, "zip", collection)


def without_derived_files(collection):
    catalogue = read_catalogue(collection)
    scans = {name: replace(record, source=Path(record.source).name) for name, record in catalogue.scans.items()}
    write_catalogue(collection, replace(catalogue, scans=scans))
    for name in ("cache", "derived", "records"):  # the records name paths of this machine
        shutil.rmtree(collection / name)
    (collection / ".lock").unlink(missing_ok=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    with tempfile.TemporaryDirectory() as scratch:
        for one in (make, make_with_a_head, make_study):
            one(parser.parse_args().output, Path(scratch))
