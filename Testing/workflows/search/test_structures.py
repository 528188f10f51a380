"""Search by the size and shape of a labelled structure, against deformations that are known."""

import shutil

import numpy as np
import pytest
from scipy import ndimage

import brainshape
from brainshape import Image, LabelMap
from brainshape._core.grid import Grid, affine_matrix
from brainshape._methods.validation.phantoms import phantom
from brainshape._workflows.search import structures

LEFT, RIGHT = 17, 18  # the putamen
STRETCHES = {
    "small": (0.82, 0.82, 0.82),
    "plain": (1, 1, 1),
    "large": (1.2, 1.2, 1.2),
    "long": (0.87, 1.3, 0.885),  # of the same volume as the plain one
}


@pytest.fixture(scope="module")
def person():
    return phantom(7)


def stretched(person, stretches_xyz, seed):
    """The person's scan with the left putamen stretched, and with noise of its own."""
    index = np.indices(person.image.grid.shape, float)
    offsets = index - np.reshape(ndimage.center_of_mass(person.labels.voxels == LEFT), (3, 1, 1, 1))
    near = np.exp(-((np.linalg.norm(offsets, axis=0) / 13) ** 4))
    source = index + offsets * near * (1 / np.reshape(stretches_xyz[::-1], (3, 1, 1, 1)) - 1)
    voxels = ndimage.map_coordinates(person.image.voxels, source, order=1)
    return Image(voxels * np.random.default_rng(seed).normal(1, 0.01, voxels.shape), person.image.grid)


@pytest.fixture(scope="module")
def shared(person, tmp_path_factory):
    """Two other people with labels, and without labels one person's scan under each of the STRETCHES."""
    folder = tmp_path_factory.mktemp("structures") / "collection"
    atlases = [{"id": f"atlas{n}", "image": (one := phantom(n)).image, "labels": one.labels} for n in (1, 2)]
    scans = [{"id": name, "image": stretched(person, xyz, 0), "kind": "plain"} for name, xyz in STRETCHES.items()]
    brainshape.add(folder, atlases + scans)
    return folder


@pytest.fixture
def study(shared, tmp_path):
    return shutil.copytree(shared, tmp_path / "study", ignore=shutil.ignore_patterns("cache"))


def similarities(study, query, label=LEFT, **options):
    matches = brainshape.search(study, query, label=label, where="kind=plain", **options).matches
    return {match.id: match.similarity for match in matches}


@pytest.mark.parametrize("name", STRETCHES)
def test_size_and_shape_each_decide_among_unlabelled_scans(shared, person, name):
    first, second = list(similarities(shared, stretched(person, STRETCHES[name], 1)).items())[:2]
    assert first[0] == name and first[1] > second[1] + 0.04


def test_only_the_structure_counts(shared, person):
    query = stretched(person, STRETCHES["large"], 1)
    left, right = (similarities(shared, query, label) for label in (LEFT, RIGHT))
    assert left["small"] < left["plain"] < left["large"]
    assert np.ptp(list(right.values())) < 0.2 * np.ptp(list(left.values()))


def test_a_known_change_of_size_gives_its_similarity_in_any_pose(shared, person):
    image, cos, sin = stretched(person, STRETCHES["plain"], 0), np.cos(0.2), np.sin(0.2)
    for scale in (1.0, 1.1):
        pose = affine_matrix(scale * np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]), (5, -9, 3))
        query = Image(image.voxels, Grid(image.grid.size, pose @ image.grid.index_to_lps))
        assert similarities(shared, query)["plain"] == pytest.approx(0.1 + 0.9 / scale**2, abs=0.03)


def test_a_query_of_another_contrast_finds_its_size(shared, person):
    image = stretched(person, STRETCHES["small"], 1)
    query = Image(np.where(image.voxels > 20, 1.2 * image.voxels.max() - image.voxels, 0), image.grid)
    found = similarities(shared, query)
    assert found["small"] > found["plain"] > found["large"]


def test_neither_the_cache_nor_the_threads_matter_and_a_removal_leaves_no_shape(study, person):
    query = stretched(person, STRETCHES["long"], 1)
    fresh = similarities(study, query, threads=1)
    assert len(list(study.glob("cache/*shape*"))) == len(STRETCHES)
    assert similarities(study, query) == fresh
    brainshape.add(study, [{"id": "spare", "image": query}])
    brainshape.remove(study, "spare")
    assert not list(study.glob("cache/*shape*"))
    assert similarities(study, query, threads=2) == fresh


def test_only_a_shortlist_is_registered_unless_the_search_is_exact(study, person, monkeypatch):
    monkeypatch.setattr(structures, "SHORTLIST", 2)
    monkeypatch.setattr(structures, "_SHORTLIST_PER_MATCH", 1)
    query = stretched(person, STRETCHES["large"], 1)
    quick = similarities(study, query, k=1)
    assert len(list(study.glob("cache/*shape*"))) == 2
    assert similarities(study, query, k=1, exact=True) == quick
    assert len(list(study.glob("cache/*shape*"))) == len(STRETCHES)


def test_a_scan_that_hides_the_structure_comes_last(study, person):
    image = stretched(person, STRETCHES["plain"], 1)
    hidden = LabelMap(ndimage.binary_dilation(person.labels.voxels == LEFT, iterations=3).astype(np.uint8), image.grid)
    brainshape.add(study, [{"id": "lesion", "image": image, "exclusion_mask": hidden, "kind": "plain"}])
    found = similarities(study, stretched(person, STRETCHES["plain"], 2))
    assert list(found)[-1] == "lesion" and found["lesion"] < 0.2


def test_the_edges_decide_with_a_warning_if_the_query_lacks_the_structure(shared, person):
    image = person.image
    gone = ndimage.binary_dilation(person.labels.voxels == LEFT, iterations=18) & (image.voxels > 0)
    noise = np.random.default_rng(0).uniform(0.2, 1, image.grid.shape) * image.voxels.max()
    query = Image(np.where(gone, noise, image.voxels), image.grid)
    found, by_edges = (brainshape.search(shared, query, label=LEFT, measure=one) for one in ("warps", "edges"))
    assert "structure_unmatched" in [one.code for one in found.warnings]
    assert found.matches == by_edges.matches
