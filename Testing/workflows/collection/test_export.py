"""Taking scans back out of a collection, and the pictures of a search."""

import numpy as np
import PIL.Image
from support import assert_refused, mean_dice, run_cli, turn

import brainshape
from brainshape._files.tables.label_names import read_label_names


def test_a_scan_comes_back_as_it_was_added(shared_collection, cohort, tmp_path):
    assert run_cli("export", shared_collection, "atlas2", "-o", tmp_path, "--json").json["labelled"]
    for ours, original in (("image", "atlas2"), ("labels", "atlas2_labels")):
        found, expected = map(brainshape.read_image, (tmp_path / f"{ours}.nii.gz", cohort / f"{original}.nii.gz"))
        assert found.grid.matches(expected.grid)
        np.testing.assert_array_equal(found.voxels, expected.voxels)
    assert read_label_names(tmp_path / "names.csv").for_values() == read_label_names(cohort / "names.csv").for_values()
    assert_refused(run_cli("export", shared_collection, "nobody", "-o", tmp_path), "no scan 'nobody'")


def test_alignment_recovers_a_known_turn(shared_collection):
    stored = brainshape.export(shared_collection, "atlas2")
    grid = brainshape.Grid(stored.image.grid.size, turn((1, 0, 2), 15, (20, 0, 0)) @ stored.image.grid.index_to_lps)
    aligned = brainshape.export(shared_collection, "atlas2", align_to=brainshape.Image(stored.image.voxels, grid))
    assert aligned.image.grid.matches(grid)
    assert mean_dice(aligned.labels, brainshape.LabelMap(stored.labels.voxels, grid)) > 0.97


def test_a_search_draws_the_querys_edges_and_its_matches(shared_collection, cohort, tmp_path):
    assert run_cli("search", shared_collection, cohort / "target.nii.gz", "-k", 2, "-o", tmp_path).code == 0
    assert sorted(path.name for path in tmp_path.glob("[!.]*")) == [
        "edges.nii.gz",
        "match1.png",
        "match2.png",
        "report.html",
    ]
    first, second = (np.array(PIL.Image.open(tmp_path / f"match{rank}.png")).ravel() for rank in (1, 2))
    assert 0.7 < np.corrcoef(first, second)[0, 1] < 0.999
    query, edges = brainshape.read_image(cohort / "target.nii.gz"), brainshape.read_labels(tmp_path / "edges.nii.gz")
    assert edges.grid.matches(query.grid)
    assert np.unique(edges.voxels).tolist() == list(range(7))
    slope = np.linalg.norm(np.gradient(query.voxels.astype(float)), axis=0)
    assert slope[edges.voxels > 0].mean() > 1.2 * slope[np.roll(edges.voxels, 2, axis=2) > 0].mean()
