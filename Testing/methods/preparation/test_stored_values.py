"""Wrapped integers, extreme padding and static are mended, and nothing else is touched."""

import contrasts
import numpy as np
import pytest

from brainshape._methods.preparation.stored_values import in_hounsfield_units, mended, readable, without_static


@pytest.fixture(scope="module")
def voxels(real_head):
    return real_head[0].voxels / np.percentile(real_head[0].voxels, 99)


@pytest.mark.parametrize(("unsigned", "signed"), [("u2", "i2"), ("u1", "i1")])
def test_unsigned_integers_that_were_read_as_signed_are_restored(voxels, unsigned, signed):
    true = (np.minimum(0.6 * voxels, 1) * np.iinfo(unsigned).max).astype(unsigned)
    found, remarks = mended(true.view(signed))
    np.testing.assert_array_equal(found, true)
    assert [one.code for one in remarks] == ["values_wrapped"]


@pytest.mark.parametrize("padding", [-32768, -2000, 32767])
def test_padding_becomes_background(voxels, padding):
    true = (1000 * voxels).astype("i2")
    corners = np.hypot(*(np.indices(true.shape)[:2] - 59.5)) > 64
    found, remarks = mended(np.where(corners, padding, true).astype("i2"))
    assert [one.code for one in remarks] == ["padding"] and 0 <= found[corners].min() <= found[corners].max() < 10
    np.testing.assert_array_equal(found[~corners], true[~corners])


def test_padding_at_the_value_of_air_makes_no_ct(voxels, real_head):
    padded = np.where(np.hypot(*(np.indices(voxels.shape)[:2] - 59.5)) > 58, -1024, 900 * voxels + 5).astype("i2")
    assert not in_hounsfield_units(padded) and in_hounsfield_units(contrasts.as_ct(*real_head).voxels)


def test_sound_scans_are_left_as_they_are(voxels, real_brains):
    brain, noise = real_brains[0][0].voxels, np.random.default_rng(0).normal(0, 0.02, voxels.shape)
    signed = (np.clip(voxels + noise - 0.3, -0.99, 0.99) * 32768).astype("i2")
    for sound in (voxels, voxels + noise, voxels - 5, signed, brain, (brain + 5000) * (brain > 0), 0 * brain):
        assert readable(sound) is sound


def test_static_is_darkened_though_the_face_is_cut_away_or_the_scan_padded(real_head):
    uniform = contrasts.as_mp2rage(*real_head).voxels
    air, brain = real_head[0].voxels < 0.02 * np.percentile(real_head[0].voxels, 99), real_head[1].voxels > 1
    z, y, _ = np.indices(uniform.shape)
    for kept in (z >= 0, (z + y > 60) | brain, (z > 1) & (z < 118) & (y > 1) & (y < 118)):
        found = without_static(uniform * kept)
        assert found[air].mean() < 0.1 * found[brain].mean()
