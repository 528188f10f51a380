import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from brainshape import Grid, LabelMap
from brainshape._core.grid import affine_matrix, subgrid
from brainshape._core.image import Label
from brainshape._core.progress import SILENT
from brainshape._methods.fusion.detours import detour, lattice_in, routes
from brainshape._methods.fusion.fusion import Fusion
from brainshape._methods.fusion.graph import neighbour_graph
from brainshape._methods.fusion.labels import PreparedLabels, extended, mirrored_values, prepare_labels
from brainshape._methods.fusion.layers import merged_layers
from brainshape._methods.fusion.link import Link
from brainshape._methods.fusion.votes import UNREACHED, Annotation
from brainshape._methods.fusion.weights import FUSIONS
from brainshape._methods.preparation.work_grid import PreparedScan
from brainshape._methods.registration.correspondence import FIELD_STEPS, Correspondence, affine_correspondence
from brainshape._methods.search.neighbours import compare_cohort

GRID = Grid((17, 15, 13), np.eye(4))
EVERYWHERE = np.ones(GRID.shape, bool)


def texture(seed):
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=GRID.shape), 1)
    return np.clip(128 + 40 * noise / noise.std(), 0, 255).astype(np.uint8)


def atlas(voxels, labels, known=EVERYWHERE):
    values, indices = np.unique(np.broadcast_to(labels, GRID.shape), return_inverse=True)
    prepared = PreparedLabels(indices.reshape(GRID.shape).astype(np.uint16), values)
    return scan(voxels), Annotation(extended(prepared, known), np.where(known, 0, UNREACHED).astype(np.uint8))


def scan(voxels, mask=EVERYWHERE):
    return PreparedScan(voxels, mask, GRID, "scan")


def link(target, atlas):
    return Link(target, atlas, affine_correspondence(np.eye(4), 1.0))


def estimated(fusion, target, atlases, kind="labels"):
    votes = Fusion(target, FUSIONS[fusion], kind)
    for atlas, given in atlases:
        votes.add(votes.votes_of(link(target, atlas), given))
    return votes.layers(None, SILENT)


def fused(fusion, atlases, mask=EVERYWHERE, grid=GRID):
    target = scan(texture(0), mask)
    labels, confidence = merged_layers(estimated(fusion, target, atlases)).content.likeliest(target, grid)
    return labels.voxels, confidence.voxels


@pytest.mark.parametrize("fusion", FUSIONS)
def test_a_perfect_atlas_gives_its_labels_whatever_their_values(fusion):
    truth = np.broadcast_to(np.repeat([-5, 0, 7, 3_000_000_000], [4, 4, 4, 5]), GRID.shape)
    labels, confidence = fused(fusion, [atlas(texture(0), truth)])
    np.testing.assert_array_equal(labels, truth)
    assert confidence.min() > 0.5 and confidence.max() == 1


def test_majority_counts_the_votes():
    labels, confidence = fused("majority", [atlas(texture(n), label) for n, label in enumerate((1, 2, 2, 2))])
    assert (labels == 2).all() and (confidence == 0.75).all()


@pytest.mark.parametrize("fusion", ["gif", "patch"])
@pytest.mark.parametrize("order", [1, -1])
def test_one_atlas_that_matches_outvotes_two_that_do_not(fusion, order):
    labels, _ = fused(fusion, [atlas(texture(0), 1), atlas(texture(1), 2), atlas(texture(2), 2)][::order])
    assert (labels == 1).mean() > 0.99


def test_the_patch_search_mends_a_shift_of_one_voxel():
    truth = np.broadcast_to(np.repeat([1, 2], [8, 9]), GRID.shape)
    labels, _ = fused("patch", [atlas(np.roll(texture(0), 1, 2), np.roll(truth, 1, 2))])
    np.testing.assert_array_equal(labels[..., 3:-3], truth[..., 3:-3])


@pytest.mark.parametrize("fusion", FUSIONS)
def test_atlases_vote_only_where_they_are_known_and_in_the_foreground(fusion):
    x = np.indices(GRID.shape)[2]
    atlases = [atlas(texture(0), 1, x < 4), atlas(texture(1), 2, (x >= 4) & (x < 8))]
    labels, confidence = fused(fusion, atlases, mask=x < 12)
    assert (labels == np.repeat([1, 2, 0, 0], [4, 4, 4, 5])).all()
    assert (confidence == np.repeat([1, 1, 0, 1], [4, 4, 4, 5])).all()


def test_labels_reach_the_faces_of_a_finer_scan():
    # 69 voxels of a quarter the size, over which the work grid has 17.
    labels, _ = fused("majority", [atlas(texture(0), 4)], grid=subgrid(GRID, [-0.55, 0, 0], (69, 15, 13), [0.25, 1, 1]))
    assert (labels == 4).all()


def test_beyond_the_work_grid_lies_sure_background():
    labels, confidence = fused("majority", [atlas(texture(0), 4)], grid=subgrid(GRID, [-5, 0, 0], (27, 15, 13)))
    assert (labels[..., 5:22] == 4).all() and not labels[..., :4].any() and not labels[..., 23:].any()
    assert (confidence == 1).all()


def test_prepared_labels_keep_their_values():
    voxels = np.random.default_rng(0).choice([-1, 0, 70_000], GRID.shape)
    prepared = prepare_labels(LabelMap(voxels, GRID), subgrid(GRID, [2, 1, 0], (9, 9, 9)))
    np.testing.assert_array_equal(prepared.values[prepared.indices], voxels[:9, 1:10, 2:11])


def published_flow(distance, sources, rounds):
    """Equations 1 and 2 at each temperature, for [a, b, voxel] distances. The first scans hold [voxel, n] sources."""
    count, given = len(distance), len(sources)
    result, hops = np.full((count, *sources[0].shape), np.nan), np.full(distance.shape[1:], UNREACHED)
    for t in np.arange(5, 0.9, -0.5):
        heat = np.exp(-distance / t) * (distance < t) * ~np.eye(count, dtype=bool)[..., None]
        values, steps = np.zeros(result.shape), np.full(hops.shape, UNREACHED)
        values[:given], steps[:given] = sources, 0
        for n in range(1, rounds + 1):
            weights = heat * (steps != UNREACHED)
            total = weights.sum(axis=1)
            values[given:] = (np.einsum("abv,bvl->avl", weights, values) / (total[..., None] + 1e-300))[given:]
            steps[(total > 0) & (steps == UNREACHED)] = n
        solved = steps != UNREACHED
        result[solved], hops[solved] = values[solved], steps[solved]
    return result, hops


@pytest.mark.parametrize("kind", ["numbers", "labels"])
def test_gif_solves_the_published_equations(kind):
    angles = np.radians([0, 15, 50, 90, 130])
    waves = [texture(seed) - 128.0 for seed in (1, 2)]
    scans = [scan(np.clip(128 + np.cos(a) * waves[0] + np.sin(a) * waves[1], 0, 255).astype(np.uint8)) for a in angles]
    truths = np.random.default_rng(0).integers(0, 3, (2, *GRID.shape))
    if kind == "numbers":
        sources = [(scans[n], Annotation(truths[n].astype(np.float32))) for n in (0, 1)]
    else:
        sources = [atlas(scans[n].voxels, truths[n]) for n in (0, 1)]
    layers = {}
    for _ in range(3):
        layers = {
            a: estimated("gif", scans[a], sources + [(scans[b], known) for b, known in layers.items() if b != a], kind)
            for a in (2, 3, 4)
        }

    distance = np.array([[link(a, b).published_distance().ravel() for b in scans] for a in scans], float)
    flat = truths.reshape(2, -1, 1)
    expected, hops = published_flow(distance, flat if kind == "numbers" else flat == np.arange(3), 3)
    assert {1, 2, 3, UNREACHED} == set(np.unique(hops[2:]))
    for a in layers:
        found, reached = merged_layers(layers[a]), hops[a] != UNREACHED
        np.testing.assert_array_equal(found.steps, hops[a])
        if kind == "numbers":
            values = found.content[:, None]
        else:
            labels = found.content.values[found.content.indices]
            values = np.stack([(found.content.shares * (labels == n)).sum(axis=1) for n in range(3)], axis=1)
        np.testing.assert_allclose(values[reached], expected[a][reached], atol=1e-4)


def test_of_two_atlases_that_look_alike_the_one_that_moved_less_counts_more():
    flat, nodes = scan(np.full(GRID.shape, 128, np.uint8)), np.diag([2.0, 2, 2, 1])
    field = np.zeros((3, 7, 8, 9), np.int16)
    field[0, 3, 4, 4] = FIELD_STEPS // 2  # the scans lie 2 voxels apart there
    still, moved = (Link(flat, flat, Correspondence(nodes, nodes, one, 1.0)) for one in (0 * field, field))
    assert not still.published_distance().any()
    assert moved.published_distance().max() == pytest.approx(0.5 * 2 / 3, rel=0.02)
    votes = Fusion(flat, FUSIONS["gif"])
    for label, one in ((1, moved), (2, still)):
        votes.add(votes.votes_of(one, atlas(flat.voxels, label)[1]))
    labels, confidence = merged_layers(votes.layers(None, SILENT)).content.likeliest(flat, GRID)
    share = 1 / (1 + np.exp(-moved.published_distance()[6, 8, 8]))
    assert labels.voxels[6, 8, 8] == 2 and confidence.voxels[6, 8, 8] == pytest.approx(share, abs=0.005)


@pytest.mark.parametrize("first", [3, 4])
def test_an_atlas_is_known_just_where_its_field_of_view_lies(first):
    def scan(width, start):
        grid = Grid((width, 9, 8), affine_matrix(1.0, (start, 0, 0)))
        return PreparedScan(np.ones(grid.shape, np.uint8), np.ones(grid.shape, bool), grid, "")

    known = link(scan(20, 0), scan(8, first)).known.reshape(8, 9, 20)
    assert (known == np.isin(np.arange(20), range(first, first + 8))).all()


@pytest.mark.parametrize("width", [140, 143, 144, 147, 150])
def test_a_thin_label_has_its_size_whatever_the_rows_width(width):
    indices = np.zeros((150, 180, width), np.uint16)
    indices[50:90, 60:120, 71] = 1
    assert PreparedLabels(indices, np.arange(2)).sizes(1.0)[1] == pytest.approx(2400, rel=0.03)


def test_a_detour_is_the_mean_of_its_routes_without_the_extremes(monkeypatch):
    monkeypatch.setattr("brainshape._methods.registration.deformable._SMALL_VOXELS", 0)
    grid, nodes = Grid((30, 30, 30), np.eye(4)), affine_matrix(2.0, -10)
    scan = PreparedScan(np.ones(grid.shape, np.uint8), np.ones(grid.shape, bool), grid, "")

    def shifted(mm):
        field = np.zeros((3, 30, 30, 30), np.int16)
        field[0] = 64 * mm  # each scan moves by half, and a node is 2 mm
        return Correspondence(nodes, nodes, field, 1.0)

    ways = [(lattice_in(scan, shifted(first)), shifted(second)) for first, second in ((2, 3), (-1, 4), (1, 8))]
    shifts = detour(Link(scan, scan, shifted(-7)), ways).positions - np.indices(grid.shape)[::-1]
    np.testing.assert_allclose(shifts.T - [4, 0, 0], 0, atol=0.01)


def test_a_lone_route_is_refined_and_a_hopeless_one_dropped():
    wide = gaussian_filter(np.random.default_rng(0).normal(size=(30, 30, 36)), 1.5)
    wide, grid = np.clip(128 + 40 * wide / wide.std(), 1, 255).astype(np.uint8), Grid((30, 30, 30), np.eye(4))
    target, atlas = (PreparedScan(wide[..., n : n + 30].copy(), np.ones(grid.shape, bool), grid, "") for n in (0, 5))

    def by(second_mm):
        maps = [
            Correspondence(np.eye(4), affine_matrix(1.0, (mm, 0, 0)), np.zeros((3, 2, 2, 2), np.int16), 1.0)
            for mm in (-2, second_mm)
        ]
        return detour(link(target, atlas), [(lattice_in(target, maps[0]), maps[1])])

    shifts = by(-3.6).positions - np.indices(grid.shape)[::-1]
    np.testing.assert_allclose(np.median(shifts[:, 10:20, 10:20, 12:22], axis=(1, 2, 3)), [-5, 0, 0], atol=0.2)
    assert by(12) is None


def test_a_detour_goes_by_the_neighbours_that_have_its_source():
    found = routes("abcdef", {"n": "abcd", "o": "abc", "p": "ab", "q": ""})
    assert found == [("a", ["n", "o", "p"]), ("b", ["n", "o", "p"]), ("c", ["n", "o"]), ("d", ["n"])]


def test_detours_give_way_as_sources_become_many():
    def count(sources):
        return len(routes(sources, dict.fromkeys("vwxyz", sources)))

    assert [count("abcdefghijklmno"[:n]) for n in (1, 2, 6, 7, 8, 15)] == [5, 6, 6, 7, 0, 0]


def test_the_graph_joins_tight_groups_and_stays_sparse():
    places = np.array([0, 0.01, 0.03, 0.5, 0.51, 0.53])
    similarity = 1 - abs(places - places[:, None])
    rows = compare_cohort(6, np.arange(6), lambda some, others: similarity[np.ix_(some, others)], SILENT).rows
    assert list(map(list, neighbour_graph(rows, 1))) == [[1], [0, 2], [1, 3], [4, 2], [3, 5], [4]]


def test_labels_are_mirrored_only_if_their_names_leave_no_doubt():
    table = {1: Label("Left-Putamen"), 2: Label("Right-Putamen"), 3: Label("Brain stem"), 4: Label("Left insula")}
    assert mirrored_values(np.arange(4), table).tolist() == [0, 2, 1, 3]
    for values in ([0, 3], [0, 1, 3], [0, 1, 2, 4], [0, 1, 2, 9]):
        assert mirrored_values(np.array(values), table) is None


def test_a_large_cohorts_graph_is_connected_and_holds_the_nearest():
    places = np.random.default_rng(0).normal(size=(900, 8))
    places[-20:] += 9  # a tight group with no pivot in it
    similarity = np.exp(-0.1 * cdist(places, places))
    rows = compare_cohort(900, np.arange(100), lambda some, others: similarity[np.ix_(some, others)], SILENT).rows
    graph = neighbour_graph(rows, 3)
    linked = np.array([[m in row for m in range(900)] for row in graph])
    assert (linked == linked.T).all() and connected_components(linked)[0] == 1
    assert np.take_along_axis(linked, np.argsort(-similarity)[:, 1:4], axis=1).mean() > 0.98
