import os

import numpy as np
import pytest

import brainshape
from brainshape import Cancelled, InputError
from brainshape._collection.cache import CAP_VARIABLE, PairCache
from brainshape._workflows.derived import pairs


@pytest.fixture
def registrations(monkeypatch):
    """Grows by one for each pair that is computed."""
    done, register_pair = [], pairs.register_pair

    def counting(*arguments):
        done.append(register_pair(*arguments))
        return done[-1]

    monkeypatch.setattr(pairs, "register_pair", counting)
    return done


@pytest.fixture
def cache(tmp_path):
    """Pairs a to d of a megabyte each, used in that order."""
    cache = PairCache(tmp_path, writable=True)
    for second, name in enumerate("abcd"):
        cache.put(name, {"field": np.zeros(1_000_000, np.uint8)})
        os.utime(cache.folder / f"{name}.npz", (second, second))
    return cache


def held(cache):
    return "".join(name for name in "abcd" if name in cache)


def test_the_result_is_the_same_cached_or_not(collection, cohort, registrations):
    def segment():
        result = brainshape.segment(collection, cohort / "target.nii.gz", k=2, fusion="gif")
        return result.labels.voxels, result.confidence.voxels, result.atlases

    fresh = segment()
    np.testing.assert_equal(segment(), fresh)
    assert len(registrations) == 2
    damaged = next(collection.glob("cache/*.npz"))
    damaged.write_bytes(damaged.read_bytes()[:1000])
    np.testing.assert_equal(segment(), fresh)
    assert len(registrations) == 3


def test_a_cancelled_segmentation_writes_nothing_and_resumes(collection, cohort, tmp_path, registrations):
    def cancel(fraction, step):
        if registrations:
            raise Cancelled

    with pytest.raises(Cancelled):
        brainshape.segment(collection, cohort / "target.nii.gz", tmp_path / "out", k=2, threads=1, progress=cancel)
    assert not (tmp_path / "out").exists()
    assert not list(collection.glob("cache/.jobs/*"))
    brainshape.segment(collection, cohort / "target.nii.gz", k=2)
    assert len(registrations) == 2


def test_the_least_recently_used_go_first(cache, monkeypatch):
    monkeypatch.setenv(CAP_VARIABLE, "0.0025")
    with cache.using([]):
        cache.get("a")
    assert held(cache) == "ad"


def test_the_pairs_of_a_running_job_are_spared(cache, tmp_path, monkeypatch):
    monkeypatch.setenv(CAP_VARIABLE, "0")
    with cache.using(["a", "c"]):
        with PairCache(tmp_path, writable=True).using([]):
            assert held(cache) == "abcd"
        assert held(cache) == "ac"
    assert held(cache) == ""


def test_a_killed_job_spares_nothing(cache, monkeypatch):
    monkeypatch.setenv(CAP_VARIABLE, "0")
    with cache.using([]):
        (cache.folder / ".jobs" / "killed.txt").write_text("a")
    assert held(cache) == ""


def test_a_cap_that_is_no_number_is_refused(collection, cohort, monkeypatch, registrations):
    monkeypatch.setenv(CAP_VARIABLE, "lots")
    with pytest.raises(InputError, match=CAP_VARIABLE):
        brainshape.segment(collection, cohort / "target.nii.gz")
    assert not registrations
