"""Our own inference, against what PyTorch gave when the training ended."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

from brainshape._core.thread_budget import thread_limit
from brainshape._methods.head import network


@pytest.fixture(scope="module")
def trained():
    with np.load(Path(__file__).with_name("trained.npz")) as stored:
        return dict(stored)


def outputs(voxels):
    features = network.encode(network.inputs(voxels.astype(np.float32)))
    shares, missing = network.shares(features)
    return network.kinds(features), np.concatenate([missing[None], shares]), network.motion(features)


def test_it_gives_what_the_trained_model_gave(trained):
    kinds, shares, motion = outputs(trained["voxels"])
    np.testing.assert_allclose(kinds, trained["kinds"], atol=1e-4)
    np.testing.assert_allclose(motion, trained["motion"], atol=1e-4)
    for n, (z, y, x) in enumerate(np.ndindex(2, 2, 2)):  # they are stored for every third cell of 8 voxels
        expected = np.moveaxis(trained["shares"][..., n], -1, 0)
        np.testing.assert_allclose(shares[:, z::6, y::6, x::6], expected, atol=1e-4)
    assert np.ptp(trained["shares"]) > 0.9


def test_the_number_of_threads_changes_no_bit(trained):
    found = []
    for threads in (1, 3):
        with thread_limit(threads):
            found.append(outputs(trained["voxels"])[1])
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("scale", [0, 1e-30, 1e30])
def test_its_inputs_are_finite_and_have_no_scale(trained, scale):
    voxels = trained["voxels"].astype(np.float32)
    np.testing.assert_allclose(
        network.inputs(voxels * np.float32(scale)), network.inputs(voxels) if scale else -1, atol=1e-5
    )


def test_the_weights_stay_small():
    assert len(files(network.__package__).joinpath("weights.npz").read_bytes()) < 3e6
