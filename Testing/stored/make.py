"""Generate an example of each stored format. Run it for a new version of a format, and keep the older examples."""

import argparse
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import brainshape
from brainshape._collection.catalogue import VERSION, read_catalogue, write_catalogue
from brainshape._core.grid import subgrid
from brainshape._core.pointmap import DisplacementField, PointMap
from brainshape._core.progress import SILENT
from brainshape._core.resample import resample
from brainshape._core.transform import fixed_to_moving
from brainshape._files.transforms.formats import write_transform
from brainshape._methods.validation.phantoms import phantom
from brainshape._workflows.labelling.demo import write_cohort

sys.path.append(str(Path(__file__).resolve().parents[1]))
from heads import with_head

SPACING_MM, TEMPLATE_SPACING_MM = 6.0, 4.0  # HAMMER needs to see three tissues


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

    archive(collection, output / f"collection-{VERSION}")


def make_with_a_head(output, work):
    """A labelled whole head among stripped atlases, and a learned fusion."""
    write_cohort(work, 3, SILENT, SPACING_MM)
    image = with_head(brainshape.read_image(work / "target.nii.gz"))
    brainshape.write(replace(image, voxels=(image.voxels * (200 / image.voxels.max())).astype("u1")), work / "head.nii")
    brainshape.write(resample(brainshape.read_labels(work / "target_labels.nii.gz"), image.grid), work / "truth.nii")
    (work / "head.csv").write_text("id,image,labels\nhead,head.nii,truth.nii\n")
    brainshape.add(work / "heads", [work / "atlases.csv", work / "head.csv"])
    brainshape.learn_fusion(work / "heads")
    archive(work / "heads", output / f"collection-{VERSION}-heads")


def archive(collection, path):
    catalogue = read_catalogue(collection)
    scans = {name: replace(record, source=Path(record.source).name) for name, record in catalogue.scans.items()}
    write_catalogue(collection, replace(catalogue, scans=scans))
    for name in ("cache", "derived"):
        shutil.rmtree(collection / name)
    (collection / ".lock").unlink(missing_ok=True)
    shutil.make_archive(path, "zip", collection)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    with tempfile.TemporaryDirectory() as scratch:
        for one in (make, make_with_a_head):
            one(parser.parse_args().output, Path(scratch))
