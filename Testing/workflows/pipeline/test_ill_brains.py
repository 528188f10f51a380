"""A head that the network was not trained on, made ill or damaged: the result follows it, or says that it cannot."""

import illnesses
import numpy as np
import pytest
from support import ixi_head, run_cli

import brainshape
from brainshape import LabelMap

LEFT_HIPPOCAMPUS, VENTRICLES, WHITE, CEREBELLUM = [48], [51, 52], [44, 45], [38, 39]


def size(result, labels):
    return sum(row.volume_mm3 for row in result.volumes if row.label in labels)


def doubtful(result):
    return {row.label for row in result.volumes if row.doubtful}


def said(result, code):
    return next(remark for remark in result.remarks if remark.code == code)


@pytest.fixture(scope="module")
def sound(real_atlases, real_head):
    return brainshape.segment(real_atlases, real_head[0])


def test_a_sound_head_has_no_doubt(sound):
    assert sound.qc == "pass" and not doubtful(sound)


def test_fluid_is_no_hippocampus(real_atlases, real_head, sound):
    image, lost = illnesses.with_less_hippocampus(*real_head)
    result = brainshape.segment(real_atlases, image)
    assert np.mean(result.labels.voxels[lost] == 48) < 0.1 < 0.7 < np.mean(sound.labels.voxels[lost] == 48)
    assert size(result, LEFT_HIPPOCAMPUS) / size(sound, LEFT_HIPPOCAMPUS) == pytest.approx(2 / 3, abs=0.1)
    assert result.qc == "pass" and not doubtful(result)


def test_lesions_of_the_white_matter_stay_white_matter(real_atlases, real_head, sound):
    image, caps = illnesses.with_caps(*real_head)
    result = brainshape.segment(real_atlases, image)
    assert size(result, VENTRICLES) == pytest.approx(size(sound, VENTRICLES), rel=0.15)
    assert np.isin(result.labels.voxels[caps], WHITE).mean() > 0.75


def test_few_lesions_around_thin_ventricles_become_ventricle(real_atlases):
    image, caps = illnesses.with_caps(*ixi_head("IXI056"))  # 26 years old
    assert np.isin(brainshape.segment(real_atlases, image).labels.voxels[caps], VENTRICLES).mean() < 0.16


def test_a_cavity_is_found_named_and_left_unlabelled(real_atlases, real_head, sound, tmp_path):
    image, cavity = illnesses.with_cavity(*real_head)
    brainshape.write(image, tmp_path / "ill.nii")
    found = run_cli("segment", real_atlases, tmp_path / "ill.nii", "-o", tmp_path, "--json").json
    (remark,) = (one for one in found["remarks"] if one["code"] == "damage")
    assert found["qc"] == "check" and float(remark["text"].split()[1]) == pytest.approx(cavity.sum() / 125, rel=0.25)
    named = {row["name"] for row in found["volumes"] if row["doubtful"]}
    assert 113 in remark["labels"] and named and all(name.startswith("Left") for name in named)  # central operculum
    labels, confidence = (brainshape.read_image(tmp_path / f"{n}.nii.gz").voxels for n in ("labels", "confidence"))
    assert np.mean(labels[cavity] != 0) < 0.1 and np.mean(confidence[cavity] == 0) > 0.85
    assert found["expected_dice"] < sound.expected_dice - 0.01
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Damage: no atlas has" in report and "touched by damage" in report


def test_a_cavity_that_the_atlases_label_is_no_damage(real_head, tmp_path):
    image, cavity = illnesses.with_cavity(*real_head)
    brainshape.add(tmp_path / "c", [(image, LabelMap(np.where(cavity, 250, real_head[1].voxels), image.grid))])
    result = brainshape.segment(tmp_path / "c", illnesses.stretched(image, 1.03))
    assert result.qc == "pass" and np.mean(result.labels.voxels[cavity] == 250) > 0.9


def test_a_cut_that_is_padded_makes_only_its_structures_doubtful(real_atlases, real_head, sound):
    result = brainshape.segment(real_atlases, illnesses.cut_below(*real_head))
    assert result.qc == "check" and set(CEREBELLUM) <= doubtful(result) == set(said(result, "brain_cut").labels)
    assert len(doubtful(result)) < 20 and size(result, [59, 60]) == pytest.approx(size(sound, [59, 60]), rel=0.05)


def test_what_the_atlases_lack_too_is_no_fault(real_brains, tmp_path):
    cut = [illnesses.cut_below(*one, -35) for one in real_brains]
    labels = [
        LabelMap(one[1].voxels * (image.voxels != 0), image.grid) for one, image in zip(real_brains, cut, strict=True)
    ]
    brainshape.add(tmp_path / "c", list(zip(cut[:3], labels[:3], strict=True)))
    assert not doubtful(brainshape.segment(tmp_path / "c", cut[3])) & {44, 45, 59, 60, 71}


@pytest.mark.parametrize("factor", [0.65, 1.45])
def test_a_wrong_slice_spacing_is_blamed_on_the_header(real_atlases, real_brains, factor):
    result = brainshape.segment(real_atlases, illnesses.stretched(real_brains[3][0], factor))
    assert result.qc != "pass" and "voxel size" in said(result, "odd_shape")


def test_motion_is_seen(real_atlases, real_head):
    assert said(brainshape.segment(real_atlases, illnesses.shaken(real_head[0])), "motion").level in ("check", "fail")


def test_a_user_who_gave_a_mask_is_not_told_to_give_one(real_atlases, real_head):
    upper = (real_head[1].voxels > 1) & (illnesses.places_lps(real_head[1])[2] > -25)
    result = brainshape.segment(real_atlases, real_head[0], mask=LabelMap(upper.astype("u1"), real_head[0].grid), k=1)
    assert "mask that you gave" in said(result, "brain_left_out") and "--mask" not in " ".join(result.warnings)
