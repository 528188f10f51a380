"""Rigid registration of one person's scans and maps, against known motions."""

import maps
import numpy as np
import pytest
from support import ixi_head, turn

import brainshape
from brainshape import Image, InputError
from brainshape._core.grid import affine_matrix, cropped
from brainshape._core.transform import fixed_to_moving


def slab(image):
    box = (slice(22, 36), *(slice(0, n) for n in image.grid.shape[1:]))
    return Image(image.voxels[box], cropped(image.grid, box))


def registered(fixed, moving, **options):
    result = brainshape.register(fixed, moving, method="rigid", **options)
    return fixed_to_moving(result.transform).steps[0], [remark.code for remark in result.warnings]


@pytest.mark.parametrize("kind", ["pet", "slab", "stripped", "diffusion", "far away", "nodding", "negated"])
def test_a_motion_is_recovered(kind, real_head):
    (head, labels), (image, motion) = real_head, maps.pet(*real_head)
    points_lps = maps.places_lps(labels.voxels, labels.grid)
    more = {"far away": affine_matrix(1.0, 700), "nodding": turn((1, 0, 0), 45, points_lps.mean(0))}.get(
        kind, np.eye(4)
    )
    if kind == "diffusion":
        image, motion = maps.anisotropy(labels)
    image = slab(image) if kind == "slab" else Image(-image.voxels, image.grid) if kind == "negated" else image
    head = Image(head.voxels * (labels.voxels > 1), head.grid) if kind == "stripped" else head
    found, codes = registered(head, maps.moved(image, more))
    assert maps.error_mm(found, more @ motion, points_lps) < 1 and not codes


def test_the_order_and_the_threads_make_no_difference(real_head):
    head, image = real_head[0], maps.pet(*real_head)[0]
    there, back = registered(head, image, threads=1)[0], registered(image, head, threads=2)[0]
    np.testing.assert_allclose(there @ back, np.eye(4), atol=1e-9)


def test_what_cannot_be_aligned_is_warned_of(real_head):
    head, other = real_head[0], maps.pet(*ixi_head("IXI013"))[0]
    noise = Image(np.random.default_rng(0).normal(size=other.grid.shape), other.grid)
    assert "poor_fit" in registered(head, other)[1] and "poor_fit" in registered(head, noise)[1]


def test_an_image_with_nothing_left_is_refused(real_head):
    head = real_head[0]
    with pytest.raises(InputError, match="one value"):
        registered(head, head, exclude_moving=Image((head.voxels > head.voxels.min()).astype("u1"), head.grid))
