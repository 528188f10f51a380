"""Results go stale only when the method's revision changes, so the outputs may not change while it stays.

After a change that is meant to alter them, raise a number of `provenance.REVISION`, and record the new outputs with
`PYTHONPATH=Testing python Testing/workflows/pipeline/test_revision.py`.
"""

import json
import sys
import tempfile
from pathlib import Path

import contrasts
import numpy as np
import pytest
from support import data_folder, ixi_head

import brainshape
from brainshape import Image
from brainshape._core.grid import subgrid
from brainshape._core.progress import SILENT
from brainshape._workflows.pipeline.provenance import REVISION
from brainshape._workflows.segment.demo import write_cohort

RECORDED = Path(__file__).with_name("revision.json")
# Processors differ in their last bits, which tips a few votes. These bounds allow for that and little more: a
# change of a tenth in the exponent of the patch votes breaks both.
VOLUME_SHARE, CONFIDENCE = 3e-4, 3e-4


def outputs(cohort, folder):
    """What each path of the pipeline gives for the generated target, and for a real head."""
    brainshape.add(atlases := folder / "atlases", cohort / "atlases.csv", label_names=cohort / "names.csv")
    image = brainshape.read_image(cohort / "target.nii.gz")
    slabs = image.voxels[1::3]
    inverted = np.where(image.voxels > 0, 1.2 * image.voxels.max() - image.voxels, 0)
    head, brains = ixi_head("IXI072"), data_folder() / "miccai2012"
    brainshape.add(human := folder / "human", [(brains / "1000_SS.nii.gz", brains / "1000_glm.nii.gz")])
    results = {
        "stripped": brainshape.segment(atlases, image),
        "gif": brainshape.segment(atlases, image, fusion="gif"),
        "best": brainshape.segment(atlases, image, k=1, quality="best"),
        "head": brainshape.segment(human, head[0], quality="fast"),
        "FLAIR head": brainshape.segment(human, contrasts.painted(*head, "FLAIR"), quality="fast"),
        "other contrast": brainshape.segment(atlases, Image(inverted, image.grid), k=2),
        "thick": brainshape.segment(
            atlases, Image(slabs, subgrid(image.grid, [0, 0, 1], slabs.shape[::-1], [1, 1, 3]))
        ),
    }
    pair = cohort / "atlas1.nii.gz", cohort / "atlas1_labels.nii.gz"
    brainshape.add(folder / "study", [pair, cohort / "atlas2.nii.gz", cohort / "target.nii.gz"])
    results["propagated"] = brainshape.propagate(folder / "study", folder / "out").scans[-1]
    return {
        name: {
            "mm3": [round(row.volume_mm3, 1) for row in result.volumes],
            "confidence": [round(row.confidence, 5) for row in result.volumes],
            "expected_dice": result.expected_dice,
            "intracranial_ml": result.intracranial_ml or 0,
            "remarks": [f"{remark.level} {remark.code}" for remark in result.remarks],
        }
        for name, result in results.items()
    }


def test_the_outputs_are_those_of_this_revision(cohort, data, tmp_path):
    recorded = json.loads(RECORDED.read_bytes())
    assert recorded.pop("revision") == REVISION, "Record this revision's outputs, as the top of this file says"
    for name, now in outputs(cohort, tmp_path).items():
        then, why = recorded[name], f"The outputs for {name!r} have changed, and the revision has not"
        assert now["remarks"] == then["remarks"] and len(now["mm3"]) == len(then["mm3"]), why
        assert np.abs(np.subtract(now["mm3"], then["mm3"])).sum() < VOLUME_SHARE * sum(then["mm3"]), why
        assert np.abs(np.subtract(now["confidence"], then["confidence"])).mean() < CONFIDENCE, why
        assert now["expected_dice"] == pytest.approx(then["expected_dice"], abs=0.0015), why
        assert now["intracranial_ml"] == pytest.approx(then["intracranial_ml"], rel=VOLUME_SHARE), why


if __name__ == "__main__":
    if RECORDED.exists() and json.loads(RECORDED.read_bytes())["revision"] == REVISION:
        sys.exit("This revision's outputs are recorded already. Raise the revision first.")
    with tempfile.TemporaryDirectory() as scratch:
        write_cohort(Path(scratch), 4, SILENT, spacing_mm=3.0)
        found = {"revision": REVISION, **outputs(Path(scratch), Path(scratch))}
    RECORDED.write_text("{\n" + ",\n".join(f'"{name}": {json.dumps(one)}' for name, one in found.items()) + "\n}\n")
