"""What one look finds in a head that the network was not trained on, and what it leaves alone."""

import contrasts
import harder
import numpy as np
import pytest
from scipy import ndimage

import brainshape
from brainshape import Grid, Image
from brainshape._core.grid import affine_matrix, cropped
from brainshape._methods.head.examination import find_anatomy
from brainshape._methods.head.outline import brain_mask
from brainshape._methods.validation.phantoms import phantom


@pytest.fixture(scope="module")
def plain(real_head):
    return find_anatomy(real_head[0])


def test_the_cranium_and_the_brain_are_dlmuses(real_head, plain):
    image, labels = real_head
    assert (plain.contrast, plain.head, plain.turned, plain.enhanced, plain.is_cut) == ("T1", True, *[False] * 3)
    assert plain.cranium_ml == pytest.approx(np.count_nonzero(labels.voxels) * 8 / 1000, rel=0.02)
    brain = brain_mask(image, plain)
    assert brain[labels.voxels > 1].mean() > 0.96 and np.mean(labels.voxels[brain] == 0) < 0.01


@pytest.mark.parametrize("contrast", ["T2", "FLAIR", "PD"])
def test_a_painted_head_has_its_contrast_and_the_same_cranium(real_head, plain, contrast):
    found = find_anatomy(contrasts.painted(*real_head, contrast))
    assert found.contrast == contrast and found.cranium_ml == pytest.approx(plain.cranium_ml, rel=0.03)


def test_an_old_brains_flair_is_no_t1(data):
    stem = data / "miccai2012" / "1122"
    image, labels = brainshape.read_image(f"{stem}_SS.nii.gz"), brainshape.read_labels(f"{stem}_glm.nii.gz")
    assert [find_anatomy(one).contrast for one in (image, contrasts.painted(image, labels, "FLAIR", 1122))] == [
        "T1",
        "FLAIR",
    ]


def test_a_child_with_a_thin_skull_has_the_cranium_of_its_size(real_head, plain):
    child = harder.shrunk(harder.with_thin_skull(real_head[0], real_head[1].voxels != 0, 2.5), 0.8)
    assert find_anatomy(child).cranium_ml == pytest.approx(0.8**3 * plain.cranium_ml, rel=0.04)


def test_a_bright_centre_is_taken_out(real_head, plain):
    image, brain = real_head[0], real_head[1].voxels > 1
    from_centre_mm = 2 * (np.indices(brain.shape) - np.reshape(ndimage.center_of_mass(brain), (3, 1, 1, 1)))
    gain = 0.4 + 1.2 * np.exp(-np.sum(from_centre_mm**2, axis=0) / 60**2, dtype="f4")
    even = plain.evened(image.voxels, image.grid)
    left = find_anatomy(Image(image.voxels * gain, image.grid)).evened(image.voxels * gain, image.grid)
    assert np.std(np.log(left[brain & (even > 0)] / even[brain & (even > 0)])) < 0.15 * np.std(np.log(gain[brain]))


def test_what_is_excluded_makes_no_difference(real_head):
    image, hole = real_head[0], np.zeros(real_head[0].voxels.shape, bool)
    hole[tuple(slice(n // 2, n // 2 + 12) for n in hole.shape)] = True
    dark, bright = (find_anatomy(Image(np.where(hole, n, image.voxels), image.grid), hole) for n in (0, 1e6))
    np.testing.assert_array_equal(dark.shares, bright.shares)


def test_a_stripped_brain_is_no_head_on_any_scale_of_intensities(real_brains):
    image = real_brains[3][0]
    inside = image.voxels > 0
    scored = (image.voxels - image.voxels[inside].mean()) / image.voxels[inside].std() * inside
    for found in map(find_anatomy, (image, Image(scored, image.grid))):
        assert (found.contrast, found.head, found.loosely_stripped) == ("T1", False, False)


def test_the_top_of_a_head_is_a_head_that_is_cut(data):
    image, top = brainshape.read_image(data / "afids" / "colin27_head.nii.gz"), np.s_[95:181, 0:217, 0:181]
    found = find_anatomy(Image(image.voxels[top], cropped(image.grid, top)))
    assert found.head and found.is_cut


def test_what_is_no_human_brain_has_no_anatomy(data):
    mouse = brainshape.read_image(sorted((data / "mice").rglob("*.nii.gz"))[0])
    ball = np.linalg.norm(np.indices((60, 60, 60)) - 30, axis=0) < 25
    others = {
        "a mouse": mouse,
        "a mouse of ten times its size": harder.shrunk(mouse, 10),
        "a crop": brainshape.read_image(sorted((data / "hippocampus" / "images").glob("*.nii.gz"))[0]),
        "a ball": Image(ball * np.float32(100), Grid(ball.shape, affine_matrix(3.0))),
        "noise": Image(np.random.default_rng(0).random(ball.shape), Grid(ball.shape, affine_matrix(3.0))),
    } | {f"a phantom of {mm} mm": phantom(mm, mm).image for mm in (1, 3, 6, 8)}
    assert [name for name, image in others.items() if find_anatomy(image)] == []
