"""Real heads that the network was not trained on, plain and made harder, against DLMUSE's automatic labels."""

import harder
import numpy as np
import pytest
from scipy import ndimage
from structures import compare
from support import ixi_head

import brainshape
from brainshape._core.grid import subgrid
from brainshape._core.resample import resample

CHANGES = {
    "IXI284": lambda head, inside: head,
    "IXI328": harder.with_scalp,
    "IXI385": lambda head, inside: harder.noisy(harder.with_scalp(head, inside, 1.7, 3), inside, 0.05),
    "IXI559": lambda head, inside: harder.with_neck(harder.defaced(harder.with_scalp(head, inside, 1.0, 0.5), inside)),
}


@pytest.fixture(scope="module")
def atlases(data, tmp_path_factory):
    """At 1 mm, unlike `real_atlases`."""
    folder, brains = tmp_path_factory.mktemp("real") / "atlases", data / "miccai2012"
    brainshape.add(folder, [(brains / f"{n}_SS.nii.gz", brains / f"{n}_glm.nii.gz") for n in (1000, 1001, 1002)])
    return folder


@pytest.mark.parametrize("name", CHANGES)
def test_an_old_head_has_no_labels_on_its_scalp(atlases, name):
    head, true = ixi_head(name)
    result = brainshape.segment(atlases, CHANGES[name](head, true.voxels != 0))
    scores = compare(resample(result.labels, true.grid), true)
    assert scores.stray_ml < 10 and scores.dice > 0.83 and (result.qc, result.warnings) == ("pass", ())
    assert result.intracranial_ml == pytest.approx(np.count_nonzero(true.voxels) * 8 / 1000, rel=0.03)


def test_wide_ventricles_and_lesions_cost_no_cortex(atlases, data):
    head, true = (
        read(data / "clinical" / f"aomic1_{n}.mgz")
        for read, n in ((brainshape.read_image, "T1"), (brainshape.read_labels, "aseg"))
    )
    grid = subgrid(head.grid, [0] * 3, [128] * 3, 2)
    voxels, true = resample(head, grid).voxels, resample(true, grid).voxels
    ventricles = np.isin(true, [4, 43])
    out_mm = 2 * ndimage.distance_transform_edt(~ventricles)
    voxels[(out_mm < 18) & np.isin(true, [2, 41])] *= 0.65
    voxels[(out_mm < 7) & (true != 0)] = np.median(voxels[ventricles])
    image = brainshape.Image(voxels, grid)
    result = brainshape.segment(atlases, image)  # its dark lesions must not pass for a FLAIR's white matter
    brain = result.mask.voxels
    assert brain[true != 0].mean() > 0.95 and brain.sum() < 1.25 * np.count_nonzero(true)
    assert result.intracranial_ml and result.contrast == "T1"


def test_a_childs_head_registers_by_its_brain(data):
    head, true = ixi_head("IXI014")
    head, true = harder.shrunk(harder.with_scalp(head, true.voxels != 0, 1.6, 4)), harder.shrunk(true)
    transform = brainshape.register(head, data / "miccai2012" / "1000_SS.nii.gz").transform
    scores = compare(transform.to_fixed(brainshape.read_labels(data / "miccai2012" / "1000_glm.nii.gz")), true)
    assert scores.stray_ml < 10 and scores.dice > 0.78


def test_skull_that_a_loose_strip_left_gets_no_labels(atlases):
    head, true = ixi_head("IXI217")
    kept = ndimage.binary_dilation(true.voxels != 0, iterations=3)
    result = brainshape.segment(atlases, brainshape.Image(head.voxels * kept, head.grid))
    assert compare(result.labels, true).stray_ml < 2 and "found again" in result.notes[0]
    assert (result.qc, result.intracranial_ml) == ("pass", None)


def test_thick_slices_are_seen_after_they_were_resampled(atlases, data):
    image = brainshape.read_image(data / "miccai2012" / "1003_SS.nii.gz")
    result = brainshape.segment(atlases, resample(harder.averaged(image, 1, 1, 5), image.grid), k=1, quality="fast")
    assert result.qc == "check" and "thick slices" in " ".join(result.warnings)


def test_a_head_that_is_labelled_again_is_not_examined_again(atlases, real_head, monkeypatch):
    first = brainshape.segment(atlases, real_head[0], k=1)
    monkeypatch.setattr("brainshape._workflows.derived.prepared.find_anatomy", None)
    second = brainshape.segment(atlases, real_head[0], k=1)
    np.testing.assert_array_equal(second.labels.voxels, first.labels.voxels)
    assert (second.volumes, second.intracranial_ml) == (first.volumes, first.intracranial_ml)
