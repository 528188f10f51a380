"""The map of a collection."""

import csv
import shutil

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support import assert_refused, run_cli

import brainshape
from brainshape._core.progress import SILENT
from brainshape._methods.search.embedding import chart_cohort
from brainshape._methods.search.neighbours import compare_cohort
from brainshape._workflows.jobs.running import job
from brainshape._workflows.search.map_report import color_groups
from brainshape._workflows.search.map_result import MappedScan


@pytest.mark.parametrize(("count", "scale"), [(60, 0.01), (700, 0.01), (700, 0.06)])
def test_planted_structure_is_found_at_any_level_of_similarity(count, scale):
    random = np.random.default_rng(0)
    shapes = random.normal(size=(count, 100))
    shapes *= 10 / np.linalg.norm(shapes[:, 2:], axis=1, keepdims=True)  # so that none is an outlier by chance
    shapes[:, :2] = random.uniform(-1, 1, (count, 2)) * (12, 8)
    shapes[5, 2:] *= 2.5
    pairs = [(3, 40), (5, count - 3), (count - 2, count - 1)]  # the outlier has a rescan too
    for a, b in pairs:
        shapes[b] = shapes[a] + 0.2 * random.normal(size=100)
    compared, similarities = [], np.exp(-scale * cdist(shapes, shapes))

    def scores(scans, among):
        compared.append(len(scans) * len(among))
        return similarities[np.ix_(scans, among)]

    with job(None, None) as progress:
        chart = chart_cohort(compare_cohort(count, np.arange(min(count, 192)), scores, progress))
    assert sorted(pair[:2] for pair in chart.duplicates) == pairs
    assert np.flatnonzero(chart.typicality < chart.outlier_below).tolist() == [5, count - 3]
    assert abs(np.corrcoef(chart.points[:, 0], shapes[:, 0])[0, 1]) > 0.95
    assert sum(compared) <= 225 * count


def test_identical_scans_share_a_place():
    chart = chart_cohort(compare_cohort(3, np.arange(3), lambda *sides: np.ones([len(one) for one in sides]), SILENT))
    assert not chart.points.any()
    assert len(chart.duplicates) == 3


def test_colours_of_numbers_and_texts():
    def groups(*values):
        scans = [MappedScan(str(n), 0, 0, "", 0, 0, False, {"c": value}) for n, value in enumerate(values)]
        return [(group.name, len(group.ids)) for group in color_groups(scans, "c")]

    expected = [("0 to 19,5", 3), ("50", 1), ("90 to 100", 2), ("No value", 2)]
    assert groups("100", "9", "0", "19,5", "50", "90", "", "NA") == expected
    assert groups("M", "F", "M") == [("F", 1), ("M", 2)]
    assert groups(*"abcdefghijklmnn")[-2:] == [("n", 2), ("Other", 2)]


def test_the_command_finds_a_copy(collection, cohort, tmp_path):
    (tmp_path / "more.csv").write_text(f"id,image,x\n<copy>,{cohort / 'atlas2.nii.gz'},own\n")
    brainshape.add(collection, tmp_path / "more.csv")
    result = run_cli("map", collection, "-o", tmp_path / "map", "--color", "age", "--json").json
    assert result["duplicates"] == [{"first": "atlas2", "second": "<copy>", "similarity": 1, "same_image": True}]
    rows = {row["id"]: row for row in csv.DictReader((tmp_path / "map" / "map.csv").read_text().splitlines())}
    assert [rows["<copy>"][name] for name in ("x", "nearest", "column_x")] == [rows["atlas2"]["x"], "atlas2", "own"]
    assert rows["atlas1"]["x"] != rows["atlas2"]["x"]
    report = (tmp_path / "map" / "report.html").read_text("utf-8")
    assert "<td>&lt;copy&gt;</td>" in report
    assert "No value" in report


def test_bad_input_is_explained(collection):
    with pytest.raises(brainshape.InputError, match=r"no column 'height'.*one of: age"):
        brainshape.map_cohort(collection, color="height")
    brainshape.remove(collection, ["atlas1", "atlas2"])
    with pytest.raises(brainshape.InputError, match="needs 3 scans, and it has 2"):
        brainshape.map_cohort(collection)


def test_a_cohorts_results_are_mapped_as_its_scans_would_be(collection, cohort, tmp_path):
    (tmp_path / "study").mkdir()
    files = {"a": "atlas1", "b": "atlas2", "c": "atlas3", "d": "target", "again": "target"}
    scans = [
        {"id": name, "image": shutil.copy(cohort / f"{file}.nii.gz", tmp_path / "study" / f"{name}.nii.gz"), "site": n}
        for n, (name, file) in enumerate(files.items())
    ]
    brainshape.segment_cohort(collection, scans, tmp_path / "study" / "results", k=1)
    brainshape.add(tmp_path / "same", scans)
    results = (tmp_path / "study").rename(tmp_path / "moved") / "results"
    before = sorted(results.rglob("*"))
    found, expected = brainshape.map_cohort(results, color="site"), brainshape.map_cohort(tmp_path / "same")
    assert [(s.id, s.x, s.y, s.nearest) for s in found.scans] == [(s.id, s.x, s.y, s.nearest) for s in expected.scans]
    assert [(pair.first, pair.second) for pair in found.duplicates] == [("d", "again")]
    assert [group.ids for group in found.groups] == [(name,) for name in files]
    assert sorted(results.rglob("*")) == before

    assert_refused(run_cli("map", results, "--color", "height"), "no column 'height'")
    assert_refused(run_cli("map", results, "-o", results), "the cohort's own report")
    assert_refused(run_cli("map", results / "a"), "do not say where their scans are")
    (results.parent / "again.nii.gz").unlink()
    assert_refused(run_cli("map", results), "'again' is no longer at")
    lines = (results / "volumes.csv").read_text().splitlines()
    (results / "volumes.csv").write_text("\n".join(line for line in lines if not line.startswith("again,")))
    mapped = run_cli("map", results, "-o", tmp_path / "map", "--color", "qc", "--json").json
    assert [scan["id"] for scan in mapped["scans"]] == list("abcd") and not mapped["duplicates"]
