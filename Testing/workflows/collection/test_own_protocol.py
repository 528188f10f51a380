"""Three real brains with six labels, of which some are not drawn or have a slip."""

import shutil

import numpy as np
import pytest
import slips
from slips import AMYGDALAE, SIX

import brainshape
from brainshape._methods.validation.overlap import dice_by_label

SLIPS = ("labels_undrawn", "labels_exchanged", "mirrored_atlas", "labels_shifted", "slice_missing", "other_border")


class Protocol:
    def __init__(self, folder, brains):
        self.folder, self.target = folder, brains[3][0]
        self.atlases = [
            {"id": f"a{n}", "image": one[0], "labels": slips.only(one[1])} for n, one in enumerate(brains[:3])
        ]

    def change(self, *changes, **more):
        """Change the first atlases' labels. Returns the warnings of `add` but for that of the change itself."""
        changed = [one | {"labels": how(one["labels"])} | more for one, how in zip(self.atlases, changes, strict=False)]
        return [one for one in brainshape.add(self.folder, changed).warnings if one.code != "labels_replaced"]

    def segment(self, **options):
        return brainshape.segment(self.folder, self.target, **options)


@pytest.fixture(scope="module")
def clean(real_brains, tmp_path_factory):
    own = Protocol(tmp_path_factory.mktemp("six") / "c", real_brains)
    assert not brainshape.add(own.folder, own.atlases, label_names=SIX).warnings
    assert not brainshape.evaluate_labels(own.folder, fusions="patch").warnings
    return own.folder, own.segment()


@pytest.fixture
def protocol(clean, real_brains, tmp_path):
    return Protocol(shutil.copytree(clean[0], tmp_path / "c"), real_brains)


def lacking(labels):
    return slips.without(labels, AMYGDALAE)


def size(result, labels):
    return sum(row.volume_mm3 for row in result.volumes if row.label in labels)


def doubtful(result):
    return [row.label for row in result.volumes if row.doubtful]


@pytest.mark.parametrize("fusion", ["patch", "majority", "gif"])
def test_an_atlas_that_lacks_a_label_leaves_it_to_the_others(protocol, clean, fusion):
    whole = protocol.segment(fusion=fusion)
    (warning,) = protocol.change(lacking)
    assert (warning.code, warning.labels) == ("labels_undrawn", (31, 32)) and "'a0' lacks 31" in warning
    result = protocol.segment(fusion=fusion)
    brainshape.remove(protocol.folder, "a0")
    assert size(result, AMYGDALAE) == pytest.approx(size(protocol.segment(fusion=fusion), AMYGDALAE), rel=0.06)
    assert min(dice_by_label(result.labels, whole.labels)[n] for n in (59, 60)) > 0.995 and not doubtful(result)


def test_a_label_that_one_atlas_has_drawn_is_given_and_doubtful(protocol, clean):
    protocol.change(lacking, lambda labels: slips.without(labels, [31]))
    result = protocol.segment()
    assert doubtful(result) == [31] and size(result, [31]) == pytest.approx(size(clean[1], [31]), rel=0.2)
    alone = protocol.segment(k=1)
    assert doubtful(alone) == [row.label for row in alone.volumes if not row.volume_mm3]


def test_atlases_that_have_each_drawn_other_parts_pass_and_expect_no_more(protocol, clean):
    protocol.change(lambda labels: slips.only(labels, AMYGDALAE), lacking)
    assert (result := protocol.segment()).qc == "pass" and result.expected_dice < clean[1].expected_dice + 0.01


def test_a_coverage_says_that_a_label_is_absent(protocol):
    everywhere = [
        brainshape.LabelMap(np.ones_like(one["labels"].voxels), one["image"].grid) for one in protocol.atlases
    ]
    for one, mask in zip(protocol.atlases[:2], everywhere, strict=False):
        brainshape.add(protocol.folder, [one | {"labels": lacking(one["labels"]), "coverage": mask}])
    assert size(protocol.segment(fusion="majority"), AMYGDALAE) == 0


def test_a_lesion_in_one_atlas_is_not_painted_onto_everyone(protocol):
    def with_lesion(labels):
        middle = np.argwhere(labels.voxels == 59).mean(axis=0).astype(int)
        voxels = labels.voxels.copy()
        voxels[tuple(slice(n - 1, n + 2) for n in middle)] = 99
        return brainshape.LabelMap(voxels, labels.grid)

    assert not protocol.change(with_lesion)
    assert size(protocol.segment(fusion="majority"), [99]) == 0


@pytest.mark.parametrize(
    ("pairs", "code"),
    [
        ([(31, 47)], "labels_exchanged"),
        ([(47, 48)], "labels_exchanged"),
        ([(31, 32), (47, 48)], "mirrored_atlas"),
        ([(59, 5)], "labels_exchanged"),
        ([(31, 32), (47, 48), (59, 60)], "mirrored_atlas"),
    ],
)
def test_an_outvoted_exchange_is_named_and_moves_nothing(protocol, clean, pairs, code):
    (warning,) = protocol.change(lambda labels: slips.exchanged(labels, *pairs))
    assert (warning.code, set(warning.labels)) == (code, set(np.ravel(pairs))) and "'a0'" in warning
    result = protocol.segment()
    assert np.mean(result.labels.voxels != clean[1].labels.voxels) < 1e-5 and result.qc == "pass"


def test_an_exchange_between_two_atlases_cannot_be_settled(protocol):
    brainshape.remove(protocol.folder, "a2")
    assert [one.labels for one in protocol.change(lambda labels: slips.exchanged(labels, (31, 47)))] == [(31, 47)] * 2
    assert (result := protocol.segment()).qc == "check" and doubtful(result) == [31, 47]


def test_an_atlas_of_another_protocol_gets_one_message(protocol, real_brains):
    (warning,) = protocol.change(lambda _: slips.only(real_brains[0][1], [36, 37]))
    assert warning.code == "no_common_labels" and "'a0'" in warning
    with pytest.raises(brainshape.InputError, match="label"):
        protocol.change(lambda labels: slips.only(labels, []))


@pytest.mark.parametrize(
    ("slip", "code", "value"),
    [
        (lambda labels: slips.shifted(labels, 1, 2), "labels_shifted", 31),
        (lambda labels: slips.shifted(labels, 2, -2, [48]), "labels_shifted", 48),
        (lambda labels: slips.with_missing_slice(labels, 0, 59), "slice_missing", 59),
        (lambda labels: slips.with_other_border(labels, 47, "wider"), "other_border", 47),
    ],
)
def test_an_evaluation_names_the_slip_and_no_other_atlas(protocol, slip, code, value):
    protocol.change(slip)
    warnings = brainshape.evaluate_labels(protocol.folder, fusions="patch").warnings
    (warning,) = (one for one in warnings if one.code in SLIPS)
    assert warning.code == code and value in warning.labels and "'a0'" in warning
