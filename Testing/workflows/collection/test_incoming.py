"""Scans whose labels, landmarks or names follow other conventions than the collection's."""

from dataclasses import replace

import numpy as np
import pytest

import brainshape
from brainshape import Label
from brainshape._files.cohorts.scan_lists import list_scans
from brainshape._files.images.segments import values_by_name


@pytest.fixture
def scans(coarse):
    files = ((coarse / f"atlas{n}.nii.gz", coarse / f"atlas{n}_labels.nii.gz") for n in (1, 2, 3, 4))
    return [(brainshape.read_image(image), brainshape.read_labels(labels)) for image, labels in files]


@pytest.mark.parametrize(
    ("own", "new"),
    [
        ({1: "tail", 2: "HEAD"}, {1: 2, 2: 1}),
        ({1: "Tail"}, {1: 2}),
        ({1: "Body", 2: "Head"}, {1: 3, 2: 1}),
        ({1: "Body"}, {1: 3}),
        ({1: "Head", 7: "Body"}, {}),
        ({1: "Caput", 2: "Cauda"}, {}),
        ({1: "Segment_1"}, {}),
    ],
)
def test_values_follow_names(own, new):
    known = {1: Label("Head"), 2: Label("Tail")}
    assert values_by_name({value: Label(name) for value, name in own.items()}, known) == new


def test_segments_drawn_in_another_order_are_stored_alike(scans, tmp_path):
    (first, own), (second, labels) = scans[:2]
    names = {value: Label(f"Part {value}") for value in range(1, 25)}
    brainshape.write(replace(own, table=names), tmp_path / "a.seg.nrrd")
    turned = np.where(labels.voxels, 25 - labels.voxels, 0).astype(np.uint8)
    brainshape.write(
        replace(labels, voxels=turned, table={25 - v: n for v, n in names.items()}), tmp_path / "b.seg.nrrd"
    )
    brainshape.add(tmp_path / "c", [(first, tmp_path / "a.seg.nrrd")])
    assert "by name" in brainshape.add(tmp_path / "c", [(second, tmp_path / "b.seg.nrrd")]).warnings[0]
    assert np.array_equal(brainshape.export(tmp_path / "c", "atlas2").labels.voxels, labels.voxels)
    assert brainshape.add(tmp_path / "c", [(second, tmp_path / "b.seg.nrrd")]).unchanged == ("atlas2",)


@pytest.mark.parametrize("named", [True, False])
def test_a_mirrored_atlas_is_named(named, scans, coarse, tmp_path):
    scans[2] = tuple(replace(volume, voxels=volume.voxels[..., ::-1]) for volume in scans[2])
    added = brainshape.add(tmp_path / "c", scans, label_names=coarse / "names.csv" if named else None)
    for result in (added, brainshape.segment(tmp_path / "c", coarse / "target.nii.gz")):
        assert [warning.split()[1] for warning in result.warnings if "mirrored" in warning] == ["'atlas3'"]


def test_a_brain_mask_is_no_exclusion(scans, coarse, tmp_path):
    (image, labels), (other, _) = scans[:2]
    brain = replace(labels, voxels=(labels.voxels * (np.indices(labels.voxels.shape)[0] > 8)).astype(np.uint8))
    added = brainshape.add(tmp_path / "c", [scans[1], {"image": image, "exclusion_mask": brain}])
    labelled = brainshape.segment(tmp_path / "c", image, exclude=brain)
    for result in (added, labelled, brainshape.register(other, image, method="affine", exclude_moving=brain)):
        assert any("exclusion mask covers" in warning for warning in result.warnings)
    assert labelled.qc != "pass"


def test_points_named_after_their_specimen_are_the_same_points(scans, coarse, tmp_path):
    lists = [brainshape.read_landmarks(coarse / f"atlas{n}.mrk.json") for n in (1, 2, 3, 4)]
    numbered = [replace(one, names=[f"s{n}-{k + 1}" for k in range(len(one.names))]) for n, one in enumerate(lists)]
    numbered[3].points_lps[2] = np.nan
    brainshape.add(tmp_path / "c", [{"image": scans[n][0], "landmarks": numbered[n]} for n in range(4)])
    learned = brainshape.learn_landmarks(tmp_path / "c", model := tmp_path / "model.npz")
    assert learned.names == numbered[0].names and len(learned.scans) == 3 and "atlas4" in learned.warnings[0]
    found = brainshape.match(scans[3][0], numbered[3], scans[0][0], model=model, method="shape").landmarks
    assert np.linalg.norm(found.points_lps - np.delete(lists[0].points_lps, 2, axis=0), axis=1).mean() < 8
    population = brainshape.shapes(numbered)
    assert (
        len(population.shapes) == 4 and "s0-3" not in population.mean.names and "s0-3" in " ".join(population.warnings)
    )


def test_bids_entities_and_fmripreps_derivatives(scans, tmp_path):
    image, labels = scans[0]
    tissues, made = replace(labels, voxels=labels.voxels % 4), "derivatives/fmriprep/sub-{0}/anat/sub-{0}_"
    files = {
        "sub-1/anat/sub-1_run-1_part-mag_T1w": image,
        "sub-1/anat/sub-1_run-1_part-phase_T1w": image,
        "sub-2/anat/sub-2_T1w": image,
        **{made.format(n) + name: image for n in (1, 2) for name in ("desc-preproc_T1w", "space-MNI_desc-preproc_T1w")},
        **{made.format(n) + "dseg": tissues for n in (1, 2)},
        **{made.format(1) + f"{name}_dseg": labels for name in ("desc-aseg", "desc-aparcaseg", "space-MNI_desc-aseg")},
    }
    for name, volume in files.items():
        brainshape.write(volume, tmp_path / f"{name}.nii.gz")
    for folder, first_id in (
        (tmp_path, "sub-1_run-1_part-mag"),
        (tmp_path / "derivatives/fmriprep", "sub-1_desc-preproc"),
    ):
        first, second = list_scans([folder])
        assert (first.id, first.labels.name) == (first_id, "sub-1_desc-aseg_dseg.nii.gz")
        assert second.labels is None and "tissue classes" in second.notes[0]
