"""Shape search against closed forms and the paper's equations."""

from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, special
from scipy.spatial.distance import cdist

from brainshape._core.thread_budget import thread_limit
from brainshape._methods.search.codebook import assign_codes, coded_edge_map, embed, learn_codebook
from brainshape._methods.search.edges import Edges, find_edges
from brainshape._methods.search.matching import similarities
from brainshape._methods.search.pyramid import describe, signature_bytes

SHAPE = (36, 44, 40)
KNOWN = np.ones(SHAPE, bool)
CENTRE_IJK = np.array([19.3, 21.6, 17.8])
OFFSETS = np.moveaxis(np.indices(SHAPE)[::-1], 0, -1) - CENTRE_IJK
AXIS = np.array([2, 3, 6]) / 7


def solid(distance: np.ndarray) -> np.ndarray:
    """Bright where the signed distance is negative."""
    return (255 * special.ndtr(-distance / 0.7)).astype(np.float32)


def blobs(seed: int, shift: float = 0) -> np.ndarray:
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), 3, mode="wrap")
    return solid(4 * ndimage.shift(field, shift, order=1, mode="grid-wrap") / field.std())


@pytest.fixture(scope="module")
def cohort() -> list[Edges]:
    return [find_edges(voxels, KNOWN) for voxels in (blobs(0), blobs(0, 0.5), blobs(0, 2), blobs(1))]


@pytest.fixture(scope="module")
def codebook(cohort: list[Edges]) -> np.ndarray:
    return learn_codebook(cohort)


@pytest.mark.parametrize(
    ("projection", "curvatures"),
    [(np.eye(3), [0.1, 0.1]), (np.eye(3) - np.outer(AXIS, AXIS), [0.1, 0]), (np.outer(AXIS, AXIS), [0, 0])],
    ids=["sphere", "cylinder", "slab"],
)
def test_place_orientation_and_curvature(projection: np.ndarray, curvatures: list[float]) -> None:
    edges = find_edges(solid(np.linalg.norm(OFFSETS @ projection, axis=-1) - 10), KNOWN)
    inner = np.all((edges.indices_ijk > 3) & (edges.indices_ijk < np.array(SHAPE[::-1]) - 4), axis=1)
    outward = (edges.indices_ijk[inner] - CENTRE_IJK) @ projection
    radii = np.linalg.norm(outward, axis=1, keepdims=True)
    assert inner.sum() > 1000
    assert np.abs(radii - 10).max() < 0.8
    assert np.abs(edges.features[inner, :3] + outward / radii).max() < 0.06
    np.testing.assert_allclose(edges.features[inner, 3:].mean(axis=0), curvatures, atol=0.015)


def test_a_step_between_voxels_gives_one_layer() -> None:
    edges = find_edges((OFFSETS[..., 0] > 0).astype(np.float32), KNOWN)
    assert len(edges.indices_ijk) == (SHAPE[0] - 2) * (SHAPE[1] - 2)
    assert set(edges.indices_ijk[:, 0]) == {20}


@pytest.mark.parametrize(("scale", "offset"), [(1e-4, 0), (300, -9000), (1, 1000)])
def test_intensity_scale_and_offset_do_not_matter(cohort: list[Edges], scale: float, offset: float) -> None:
    edges = find_edges(blobs(0) * scale + offset, KNOWN)
    assert len(set(map(tuple, edges.indices_ijk)) ^ set(map(tuple, cohort[0].indices_ijk))) <= 2


@pytest.mark.parametrize("beyond", [0, 1e6, np.nan])
def test_the_field_of_view_makes_no_edges(beyond: float) -> None:
    known = OFFSETS @ AXIS < 5
    edges = find_edges(np.where(known, solid(OFFSETS[..., 0]), np.float32(beyond)), known)
    assert len(edges.indices_ijk) > 500
    assert np.abs(edges.indices_ijk[:, 0] - CENTRE_IJK[0]).max() < 1


@pytest.mark.parametrize("known", [KNOWN, ~KNOWN])
def test_a_blank_scan_matches_only_its_like(cohort: list[Edges], codebook: np.ndarray, known: np.ndarray) -> None:
    blank = find_edges(np.full(SHAPE, 7, np.float32), known)
    signatures = np.array([describe(blank, codebook), describe(cohort[0], codebook)])
    assert not coded_edge_map(blank, codebook).any()
    assert similarities(signatures[0], signatures, 6, 6).tolist() == [1, 0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [0, 1, 5, 6])
def test_a_codebook_from_very_few_edges(cohort: list[Edges], count: int) -> None:
    codebook = learn_codebook([Edges(cohort[0].indices_ijk[:count], cohort[0].features[:count], SHAPE)])
    assert codebook.dtype == np.float32
    assert np.isfinite(codebook).all()
    assert len(np.unique(codebook[1:], axis=0)) == 6


def test_the_coded_edge_map_holds_the_nearest_codes(cohort: list[Edges], codebook: np.ndarray) -> None:
    nearest = cdist(embed(cohort[0].features, codebook[0]), codebook[1:]).argmin(axis=1)
    np.testing.assert_array_equal(assign_codes(cohort[0], codebook), nearest)
    volume = coded_edge_map(cohort[0], codebook)
    np.testing.assert_array_equal(np.argwhere(volume)[:, ::-1], cohort[0].indices_ijk)
    np.testing.assert_array_equal(volume[volume > 0], nearest + 1)


def papers_kernel(a: Edges, b: Edges, codebook: np.ndarray, levels: int) -> np.ndarray:
    """Equations 1 and 2 for each code, on unrounded counts."""

    def histograms(edges: Edges, level: int) -> np.ndarray:
        shares = cdist(codebook[1:], embed(edges.features, codebook[0])) ** -2
        bins = [np.linspace(-0.5, size - 0.5, 2 ** (level - 1) + 1) for size in SHAPE[::-1]]
        return np.array([np.histogramdd(edges.indices_ijk, bins, weights=w)[0] for w in shares / shares.sum(axis=0)])

    total = finer = np.zeros(len(codebook) - 1)
    for level in range(levels, 0, -1):
        matches = np.minimum(histograms(a, level), histograms(b, level)).sum(axis=(1, 2, 3))
        total, finer = total + (matches - finer) / 2 ** (levels - level), matches
    return total


@pytest.mark.parametrize(("codes", "levels"), [(6, 6), (1, 5), (3, 4), (3, 1)])
def test_the_papers_similarity(cohort: list[Edges], codes: int, levels: int) -> None:
    codebook = learn_codebook(cohort, codes)
    signatures = np.array([describe(edges, codebook, levels) for edges in cohort])
    own = [papers_kernel(edges, edges, codebook, levels) for edges in cohort]
    matched = [papers_kernel(cohort[0], edges, codebook, levels) for edges in cohort]
    expected = (matched / np.sqrt(own[0] * own)).mean(axis=1)
    np.testing.assert_allclose(similarities(signatures[0], signatures, codes, levels), expected, atol=0.003)


def test_ranking_from_a_mapped_file(cohort: list[Edges], codebook: np.ndarray, tmp_path: Path) -> None:
    np.array([describe(edges, codebook) for edges in cohort]).tofile(tmp_path / "index")
    signatures = np.memmap(tmp_path / "index", np.uint8, "r").reshape(len(cohort), -1)
    scores = np.array([similarities(query, signatures, 6, 6) for query in signatures])
    assert signatures.shape[1] == signature_bytes(6, 6) <= 240_000
    assert (scores.diagonal() == 1).all()
    assert (scores == scores.T).all()
    assert (np.diff(scores[0]) < 0).all()
    assert similarities(signatures[0], signatures[:0], 6, 6).shape == (0,)
    with pytest.raises(ValueError, match="5 codes and 6 levels"):
        similarities(signatures[0], signatures, 5, 6)


def test_full_bins_do_not_overflow() -> None:
    indices = np.argwhere(np.ones((64, 64, 64))).astype(np.int16)
    whole, half = (Edges(i, np.zeros((len(i), 5), np.float32), (64, 64, 64)) for i in (indices, indices[::2]))
    codebook = learn_codebook([], 1)
    score = similarities(describe(whole, codebook), describe(half, codebook)[None], 1, 6)
    assert score == pytest.approx(np.sqrt(0.5), abs=0.002)


def test_threads_change_nothing() -> None:
    results = []
    for threads in (1, 3):
        with thread_limit(threads):
            edges = find_edges(blobs(2), OFFSETS @ AXIS < 9)
            codebook = learn_codebook([edges])
            results.append((edges.indices_ijk, edges.features, codebook, describe(edges, codebook)))
    for one, many in zip(*results, strict=True):
        np.testing.assert_array_equal(one, many)
