"""The target's own intensities settle a boundary, on sheets of tissue whose true volumes are known."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from brainshape import Grid
from brainshape._core.progress import SILENT
from brainshape._methods.fusion import expected_dice as quality
from brainshape._methods.fusion.appearance import appearance, boundary_counts
from brainshape._methods.fusion.fusion import Fusion
from brainshape._methods.fusion.intensities import tone_curve
from brainshape._methods.fusion.labels import PreparedLabels
from brainshape._methods.fusion.link import Link
from brainshape._methods.fusion.votes import Annotation
from brainshape._methods.fusion.weights import FUSIONS
from brainshape._methods.preparation.work_grid import PreparedScan
from brainshape._methods.registration.correspondence import affine_correspondence

GRID = Grid((48, 48, 48), np.eye(4))
EVERYWHERE = np.ones(GRID.shape, bool)
GREY, WHITE = 1, 2


def folds(seed):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=GRID.shape), 3.5)
    return field / field.std()


def brain(seed, white_from=0.3, grey=115):
    """All share their folds, up to a registration's error. There is less white matter as `white_from` rises."""
    labels = np.digitize(folds(0) + 0.2 * folds(seed), [-1.1, white_from]).astype(np.uint16)
    voxels = gaussian_filter(np.array([30.0, grey, 210])[labels], 0.6)
    voxels += 3 * np.random.default_rng(seed).standard_normal(GRID.shape)
    return PreparedScan(voxels.astype(np.uint8), EVERYWHERE, GRID, str(seed)), labels


def voted(target, fusion, atlases):
    votes = Fusion(target, FUSIONS[fusion])
    for scan, labels in atlases:
        link = Link(target, scan, affine_correspondence(np.eye(4), 1.0))
        votes.add(votes.votes_of(link, Annotation(PreparedLabels(labels, np.arange(3)))))
    return votes


def test_the_atlases_white_matter_is_not_imposed_on_an_old_brain():
    (target, truth), atlases = brain(9, white_from=0.6, grey=140), [brain(seed) for seed in range(1, 6)]
    ratios = {}
    for fusion in ("majority", "patch"):
        shares = voted(target, fusion, atlases).layers(None, SILENT)[0].content
        ratios[fusion] = np.sum(shares.values[shares.indices[:, 0]] == WHITE) / np.sum(truth == WHITE)
    assert ratios["majority"] > 1.3 and ratios["patch"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("white_share", [0.25, 0.55])
def test_tones_follow_the_tissues_and_not_their_amounts(white_share):
    random = np.random.default_rng(0)
    place = random.random(50_000)
    own = np.array([30, 140, 200])[np.digitize(place, [0.1, 1 - white_share])] + 4 * random.standard_normal(len(place))
    given = np.array([30, 110, 220])[np.digitize(place, [0.1, 0.6])] + 4 * random.standard_normal(len(place))
    flat = np.ones(len(place), np.float32)
    assert tone_curve(own, given, flat, flat, 1.0)[[110, 220]] == pytest.approx([140, 200], abs=2)


def test_only_a_boundary_drawn_by_intensity_gives_evidence():
    voxels = (128 + 40 * folds(0)).clip(0, 255).astype(np.uint8)
    labels = np.where(voxels > 150, 3, 1 + (folds(1) > 0)).astype(np.uint16)
    looks = appearance(boundary_counts(labels, voxels, np.arange(256), EVERYWHERE, np.arange(voxels.size)))
    sharp, blunt, unseen = looks.rows(np.array([3, 1, 1]), np.array([1, 2, 7]))
    assert looks.separation[sharp] > 0.95 and looks.separation[blunt] < 0.1 and looks.separation[unseen] == 0
    assert looks.evidence[sharp, 145] < -2 and looks.evidence[sharp, 156] > 2


def test_the_agreement_is_the_dice_of_two_atlases():
    (target, _), atlases = brain(9), [brain(1), brain(2)]
    first, second = atlases[0][1], atlases[1][1]
    dice = [
        2 * np.sum((first == n) & (second == n)) / (np.sum(first == n) + np.sum(second == n)) for n in (GREY, WHITE)
    ]
    assert quality.agreement(target, voted(target, "majority", atlases).plain_shares(), 2) == pytest.approx(
        np.mean(dice)
    )
