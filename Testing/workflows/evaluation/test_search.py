import itertools

import numpy as np
import pytest
from support import assert_refused, mean_dice, run_cli

import brainshape
from brainshape._core.grid import Grid
from brainshape._methods.preparation.work_grid import PreparedScan
from brainshape._methods.registration.correspondence import FIELD_STEPS, Correspondence
from brainshape._methods.validation.nearest_neighbours import agreement, chance_agreement, elastic_distance, regression

DISTANCES = np.array([4.0, 1, 9, 2, 5, 7])


def test_pi_and_gamma_of_known_rankings():
    assert agreement(-DISTANCES, DISTANCES, 2) == (1, 1)
    assert agreement(DISTANCES, DISTANCES, 2) == (0, 9 / 2)
    assert agreement(np.array([3, 6, 2, 4, 5, 1]), DISTANCES, 2) == (0.5, 5 / 2)  # it ranks 1, 5, 2, 4, 9, 7


@pytest.mark.parametrize("k", [1, 2, 5])
def test_chance_is_the_mean_over_every_ranking(k):
    every = [agreement(np.array(scores), DISTANCES, k) for scores in itertools.permutations(range(6))]
    assert chance_agreement(DISTANCES, k) == pytest.approx(np.mean(every, axis=0))


def test_regression():
    assert regression(np.array([3.0, 2, 1]), np.array([1.0, 3, 2])) == pytest.approx((0.25, -0.5))
    assert regression(np.ones(6), DISTANCES) == (0, 0)


def test_distance_of_a_shear_counts_the_anatomy_alone():
    nodes, mask = np.diag([2.0, 1, 3, 1]), np.zeros((12, 12, 12), bool)
    mask[3:9, 3:9, 3:9] = True
    scan = PreparedScan(mask.astype(np.uint8), mask, Grid((12, 12, 12), nodes), "box")
    field = np.full((3, 12, 12, 12), 40, np.int16)
    field[0] += np.arange(12, dtype=np.int16)[:, None] * (FIELD_STEPS // 16)  # each half: 2/16 mm in x for 1 mm in y
    field[1, 0] = 999
    found = Correspondence(nodes, nodes, field, 1.0)
    assert elastic_distance(scan, scan, found) == elastic_distance(scan, scan, found.reversed()) == pytest.approx(0.25)


def test_figures_are_those_of_search_and_segment(collection, cohort, tmp_path):
    image, labels, out = cohort / "target.nii.gz", cohort / "target_labels.nii.gz", tmp_path / "out"
    (tmp_path / "t.csv").write_text(f'id,image,labels\ntarget,"{image}","{labels}"\n')
    words = "--targets", tmp_path / "t.csv", "-k", 2, "--codes", 6, 2, "--segmentation", "-o", out, "--json"
    result = run_cli("evaluate", "search", collection, *words).json
    own, coarse, _, registration, chance = result["methods"]
    pairs = {pair["scan"]: pair for pair in result["pairs"] if pair["method"] == own["method"]}
    matches = brainshape.search(collection, image).matches
    assert [pairs[m.id]["similarity"] for m in matches] == pytest.approx([m.similarity for m in matches])
    nearest = sorted(pairs, key=lambda scan: pairs[scan]["distance"])[:2]
    assert own["pi"] == len(set(nearest) & {m.id for m in matches[:2]}) / 2
    voted = brainshape.segment(collection, image, k=2, fusion="majority").labels
    assert own["dice"] == pytest.approx(mean_dice(voted, brainshape.read_labels(labels)))
    assert coarse["signature_bytes"] < own["signature_bytes"]
    assert (registration["pi"], registration["gamma"], chance["pi"], chance["r_squared"]) == (1, 1, 0.5, 1 / 3)
    assert f"{own['dice']:.3f}" in (out / "report.html").read_text(encoding="utf-8")


def test_the_papers_score_and_the_supple_distance_can_be_chosen(collection, cohort):
    stiff, supple = (
        brainshape.evaluate_search(collection, k=1, queries=1, measure="edges", distance=kind)
        for kind in ("stiff", "supple")
    )
    assert all(a.distance < b.distance for a, b in zip(stiff.pairs, supple.pairs, strict=True))
    first = stiff.pairs[0]
    matches = brainshape.search(collection, cohort / f"{first.query}.nii.gz", measure="edges").matches
    assert first.similarity == pytest.approx(next(one.similarity for one in matches if one.id == first.scan))


def test_no_scan_is_its_own_neighbour_and_a_pair_counts_once(collection):
    brainshape.remove(collection, ["atlas4"])
    result = brainshape.evaluate_search(collection, k=1)
    pairs = sorted(sorted((pair.query, pair.scan)) for pair in result.pairs if pair.method == "correlation")
    assert pairs == [["atlas1", "atlas2"], ["atlas1", "atlas3"], ["atlas2", "atlas3"]]
    assert result.methods[-1].pi == 0.5


@pytest.mark.parametrize(
    ("words", "message"),
    [(("-k", 3), "needs 5 different scans"), (("-k", 1, "--levels", 9), "1 to 8"), (("--queries", 0), "1 or more")],
)
def test_bad_options_are_refused(shared_collection, words, message):
    assert_refused(run_cli("evaluate", "search", shared_collection, *words), message)
