import numpy as np

from brainshape._kernels.neighbours import OFFSETS, candidate_support, touches

LABELS = 6


def test_the_support_is_that_of_shifted_volumes(random, on_any_threads):
    inside = random.random((7, 8, 9)) < 0.8
    rows = np.where(inside, inside.cumsum().reshape(inside.shape) - 1, -1).astype(np.int32)
    image, places = random.normal(size=inside.shape).astype(np.float32), np.argwhere(inside).astype(np.int32)

    def votes():
        labels = np.argsort(random.random((len(places), LABELS)), axis=1)[:, :3].astype(np.uint16)
        shares = random.dirichlet(np.ones(3), len(places)).astype(np.float32)
        dense = np.zeros((*inside.shape, LABELS))
        dense[~inside, 0] = 1
        dense[inside] = (shares[..., None] * (labels[..., None] == np.arange(LABELS))).sum(axis=1)
        return (labels, shares), dense

    def around(volume, times):
        index = np.clip(places[None] + times * OFFSETS[:, None], 0, np.array(inside.shape) - 1)
        return volume[tuple(np.moveaxis(index, 2, 0))]

    (weighted, dense), (plain, plain_dense) = votes(), votes()
    labels, support = on_any_threads(lambda: candidate_support(places.T, rows, image, weighted, plain, 0.5))
    labels, support = labels.T, support.T

    likeness = (1 + ((around(image, 1) - image[inside]) / 0.5) ** 2)[..., None] ** -2
    alike = (around(dense, 1) * likeness).sum(axis=0) / likeness.sum(axis=0)
    own, near, far = dense[inside], around(dense, 1).mean(axis=0), around(dense, 2).mean(axis=0)
    expected = np.stack([own, near, alike, far, plain_dense[inside], around(plain_dense, 1).mean(axis=0)], axis=2)
    np.testing.assert_array_equal(labels, np.argsort(-own - near, axis=1)[:, :3])
    np.testing.assert_allclose(support, np.take_along_axis(expected, labels[..., None].astype(int), 1), atol=1e-5)


def test_a_spare_candidate_has_no_support():
    rows, votes = np.arange(27, dtype=np.int32).reshape(3, 3, 3), np.tile([[4, 0, 0], [1, 0, 0]], (27, 1, 1))
    votes = votes[:, 0].astype(np.uint16), votes[:, 1].astype(np.float32)
    labels, support = candidate_support(np.ones((3, 1), np.int32), rows, np.zeros((3, 3, 3), "f4"), votes, votes, 1)
    assert labels[0, 0] == 4 and np.allclose(support[:, 0], 1) and not support[:, 1:].any()


def test_the_labels_that_touch_within_the_mask_are_listed():
    labels, voxels, mask = np.ones((3, 3, 3), np.uint16), np.full((3, 3, 3), 9, np.uint8), np.ones((3, 3, 3), bool)
    labels[0, 1, 1], labels[1, 1, 2], labels[1, 0, 1], labels[0, 0, 0], mask[1, 0, 1] = 300, 300, 2, 4, False
    found = touches(labels, voxels, mask, np.array([13]))
    assert found.tolist() == [1 << 24 | other << 8 | 9 for other in (1, 300, 300)]
