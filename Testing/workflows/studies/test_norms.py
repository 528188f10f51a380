"""Percentiles among a labelled cohort."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from support import assert_refused, run_cli

import brainshape
from brainshape import Grid, Image
from brainshape._core.grid import affine_matrix
from brainshape._methods.statistics.linear_model import Prediction

QUICK = "-k", 1, "--quality", "fast"


def test_a_prediction_is_statsmodels_interval():
    rng = np.random.default_rng(0)
    matrix = np.column_stack([np.ones(30), rng.normal(size=(30, 2))])
    values, row = matrix @ [1, 2, 3] + rng.normal(size=30), np.array([1, 2, -1.0])
    low, high = sm.OLS(values, matrix).fit().get_prediction(row[None]).conf_int(obs=True, alpha=0.1)[0]
    prediction = Prediction(matrix, values)
    assert (prediction.percentile(row, low), prediction.curve(row, 95)) == pytest.approx((5, high))


def test_a_spread_that_grows_with_age_is_followed():
    rng = np.random.default_rng(0)
    matrix = np.column_stack([np.ones(2000), rng.uniform(-3, 3, 2000)])
    prediction = Prediction(matrix, rng.normal(0, np.exp(0.2 * matrix[:, 1])), widens=True)
    found = prediction.curve(np.array([[1, -2.0], [1, 2]]), 95)
    assert found == pytest.approx(1.645 * np.exp([-0.4, 0.4]), rel=0.08)


@pytest.fixture(scope="module")
def study(cohort, shared_collection, tmp_path_factory):
    """Twelve copies of one brain, which shrinks by 0.3% a year and is 6% larger in men."""
    folder, rng = tmp_path_factory.mktemp("norms"), np.random.default_rng(0)
    shutil.copytree(shared_collection, folder / "atlases", ignore=shutil.ignore_patterns("cache"))
    image = brainshape.read_image(cohort / "target.nii.gz")

    def sized(ratio):
        return Image(image.voxels, Grid(image.grid.size, affine_matrix(np.cbrt(ratio)) @ image.grid.index_to_lps))

    scans = [
        {
            "id": f"s{n}",
            "image": sized(1.1 - 0.003 * age + 0.06 * (n % 2) + rng.normal(0, 0.01)),
            "Age": age,
            "sex": "FM"[n % 2],
        }
        for n, age in enumerate(range(20, 80, 5))
    ]
    brainshape.segment_cohort(folder / "atlases", scans, folder / "results", k=1, quality="fast")
    brainshape.write(sized(0.89), folder / "person.nii.gz")  # as a woman of 70
    return folder


def segment(study, output, *words):
    return run_cli("segment", study / "atlases", study / "person.nii.gz", "-o", output, *QUICK, "--json", *words)


@pytest.mark.parametrize(
    ("age", "sex", "least", "most"), [(70, "female", 20, 80), (30, "F", 0, 1), (70, "m", 0, 2), (95, "F", 98, 100)]
)
def test_the_percentile_follows_age_and_sex(age, sex, least, most, study, tmp_path):
    data = segment(study, tmp_path, "--norms", study / "results", "--age", age, "--sex", sex).json
    assert least <= data["sums"][0]["percentile"] <= most and all(
        row["percentile"] is not None for row in data["volumes"]
    )
    codes = {remark["code"] for remark in data["remarks"]}
    assert "few_scans" in codes and ("outside_norms" in codes) == (age > 75) and data["qc"] == "pass"
    assert "not for diagnosis" in (text := (tmp_path / "report.html").read_text("utf-8")) and "Among the norms" in text


def test_a_cohort_takes_each_scans_own_age(study, tmp_path):
    def percentiles(*ages):
        scans = [{"id": f"p{n}", "image": study / "person.nii.gz", "age": age} for n, age in enumerate(ages)]
        found = brainshape.segment_cohort(
            study / "atlases", scans, tmp_path, k=1, quality="fast", norms=study / "results"
        )
        return [scan.volumes[0].percentile for scan in found.scans]

    young, old = percentiles(25, 75)
    assert young < 5 < old and percentiles(75, 75) == [old, old]


def test_norms_that_do_not_suit_are_refused(study, cohort, tmp_path):
    norms = "--norms", study / "results"
    assert_refused(segment(study, tmp_path, "--age", 70), "only to norms")
    assert_refused(segment(study, tmp_path, *norms, "--sex", "x"), "f or m")
    assert_refused(segment(study, tmp_path, *norms, "--age", 700), "in years")
    assert_refused(segment(study, tmp_path, *norms, "--contrast", "T2"), "same contrast")
    brainshape.add(tmp_path / "other", [(cohort / "atlas1.nii.gz", cohort / "atlas1_labels.nii.gz")])
    assert_refused(
        run_cli("segment", tmp_path / "other", study / "person.nii.gz", "-o", tmp_path, *norms), "other atlases"
    )


def test_an_age_that_is_corrected_in_the_table_is_the_one_used(study, tmp_path):
    def percentile():
        scans = [{"id": "p", "image": study / "person.nii.gz", "age": 25}]
        found = brainshape.segment_cohort(
            study / "atlases", scans, tmp_path, k=1, quality="fast", norms=study / "results"
        )
        return found.scans[0].volumes[0].percentile

    assert percentile() < 5
    (table := tmp_path / "volumes.csv").write_bytes(table.read_bytes().replace(b",25,", b",75,"))
    assert percentile() > 5 and percentile() > 5


def test_a_lost_structure_is_named_and_lowers_its_sums(study, tmp_path):
    def run():
        scans = [{"id": "p", "image": study / "person.nii.gz", "age": 70, "sex": "F"}]
        brainshape.segment_cohort(study / "atlases", scans, tmp_path, k=1, quality="fast", norms=study / "results")
        return (tmp_path / "p/report.html").read_text("utf-8")

    assert "Missing here" not in run()
    labels = brainshape.read_labels(path := tmp_path / "p/labels.nii.gz")
    lost = int(np.bincount(labels.voxels.ravel())[1:].argmax()) + 1
    brainshape.write(replace(labels, voxels=np.where(labels.voxels == lost, 0, labels.voxels)), path)
    assert re.search("Missing here: [^.]+\\. Small[^.]*(Whole brain|All labels)", run())
