"""`compare` against statsmodels, on tables as people save them."""

import csv

import numpy as np
import pandas
import pytest
import statsmodels.formula.api as models
from statsmodels.stats.multitest import multipletests
from support import assert_refused, run_cli

import brainshape

HEADINGS = {"left": "Left Putamen [58] mm3", "right": "Right Putamen [57] mm3", "stem": "Stem [35] mm3"}


@pytest.fixture
def frame():
    random, count = np.random.default_rng(0), 40
    age, icv = random.uniform(20, 80, count).round(1), random.normal(1400, 100, count).round(1)
    frame = pandas.DataFrame(
        {"id": [f"s{n}" for n in range(count)], "age": age, "sex": random.choice(["F", "M"], count)}
    )
    frame["site"] = random.choice(["a", "b", "c"], count)
    for name, slope in (("left", -20), ("right", -10), ("stem", 0)):
        frame[name] = (5000 + slope * age + 2 * icv + random.normal(0, 200, count)).round(2)
    return frame.assign(qc="pass", expected_dice=0.8, intracranial_ml=icv)


def saved(frame, folder, **options):
    frame.rename(columns=HEADINGS).to_csv(folder / "volumes.csv", index=False, **options)
    return folder


@pytest.mark.parametrize(("test", "terms"), [("age", ["age"]), ("site", ["site[T.b]", "site[T.c]"])])
def test_it_agrees_with_statsmodels(frame, tmp_path, test, terms):
    result = brainshape.compare(saved(frame, tmp_path), test=test, adjust=["sex", "intracranial_ml"])
    sums = ["left", "right", "stem", "I(left + right + stem)", "I(left + right)"]
    fits = [models.ols(f"{one} ~ {test} + sex + intracranial_ml", frame).fit() for one in sums]
    expected = np.array([[f.params[t], *f.conf_int().loc[t], f.pvalues[t]] for t in terms for f in fits])
    found = np.array([[r.effect, r.low, r.high, r.p] for r in result.regions])
    np.testing.assert_allclose(found[:, 0], expected[:, 0], rtol=1e-7)
    widening = np.ptp(found[:, 1:3], axis=1) / np.ptp(expected[:, 1:3], axis=1)
    assert 0.999 < widening.min() < widening.max() < 1.3 and (found[:, 3] > 0.999 * expected[:, 3]).all()
    np.testing.assert_allclose([r.q for r in result.regions], multipletests(found[:, 3], method="fdr_bh")[1])
    z = np.transpose([fit.get_influence().resid_studentized_external for fit in fits])
    np.testing.assert_allclose([score.z for score in result.z_scores], z.ravel(), atol=0.4)  # some are of logarithms
    assert [(r.label, r.name) for r in result.regions[2:5]] == [
        (35, "Stem"),
        (None, "Whole brain (all labels)"),
        (None, "Putamen, left and right"),
    ]


def test_a_doubtful_structure_is_left_out_of_its_own_test_alone(frame, tmp_path):
    gone = (frame.site == "c") | (frame.index == 0)  # so that a group that is adjusted for vanishes too
    frame = frame.assign(doubtful=np.where(gone, "58 77", ""), left=np.where(gone, 0, frame.left))
    result = brainshape.compare(saved(frame, tmp_path), tmp_path / "out", test="age", adjust="site")
    parts = [("left", ~gone), ("right", gone | True), ("stem", gone | True), ("I(left + right + stem)", ~gone)]
    fits = [models.ols(f"{one} ~ age + site", frame[used]).fit() for one, used in parts]
    expected = [[fit.params["age"], len(frame) - fit.nobs] for fit in fits]
    np.testing.assert_allclose([[r.effect, r.doubtful] for r in result.regions[:4]], expected, rtol=1e-7)
    assert result.warnings[0].startswith(f"{gone.sum()} doubtful") and result.warnings[0].labels == (58,)
    assert np.isnan(result.z_scores[0].z) and "nan" not in (tmp_path / "out" / "z_scores.csv").read_text()
    by_site = brainshape.compare(tmp_path, test="site")
    assert 58 not in [region.label for region in by_site.regions] and "Left Putamen" in by_site.notes[0]


def test_columns_are_read_as_people_type_them(frame, tmp_path):
    plain = brainshape.compare(saved(frame, tmp_path), test="sex", adjust="age").regions
    frame["sex"] = [(f" {s}", s.lower(), s, {"F": "Female", "M": "male "}[s])[n % 4] for n, s in enumerate(frame.sex)]
    saved(frame.rename(columns={"age": "Age "}), tmp_path, sep=";", decimal=",", encoding="utf-16")
    typed = brainshape.compare(tmp_path, test="SEX", adjust="age").regions
    assert [r.effect for r in typed] == pytest.approx([r.effect for r in plain])


def test_failed_scans_are_left_out_and_an_odd_one_is_named(frame, tmp_path):
    frame.loc[0, ["qc", "age", "left"]] = "fail", np.nan, 1
    frame.loc[1, "intracranial_ml"] = np.nan
    frame.loc[2, ["id", "stem"]] = "'=<b>odd", 4000
    frame = frame.rename(columns={"qc": "brainshape_qc"}).assign(qc="fail")  # the second is the user's own
    words = "--test", "age", "--adjust", "intracranial_ml", "-o", tmp_path / "out", "--json"
    found = run_cli("compare", saved(frame, tmp_path), *words).json
    assert list(found["left_out"]) == ["s1", "s0"] and "s0" in " ".join(found["warnings"])
    assert [region["q"] < 0.05 for region in found["regions"][:3]] == [True, True, False]
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "=&lt;b&gt;odd</td><td>Stem (-" in report and "<b>" not in report
    plots = (tmp_path / "out" / "findings.svg").read_text(encoding="utf-8")
    assert plots.count("%, q = ") == sum(region["q"] < 0.05 for region in found["regions"])
    rows = list(csv.DictReader((tmp_path / "out" / "z_scores.csv").read_text(encoding="utf-8").splitlines()))
    assert rows[0]["id"] == "'=<b>odd" and float(rows[0]["Stem [35]"]) < -10


BAD = {
    "no column 'agee'": (lambda f: f, ["agee"]),
    "'site' is constant": (lambda f: f.assign(site=["A", "a"] * 20), ["age", "site"]),
    "of only 2 people": (lambda f: f.assign(subject=f.sex), ["age"]),
    "'age' holds numbers, but '7O' for s3": (lambda f: f.assign(age=f.age.where(f.id != "s3", "7O")), ["age"]),
    "'age' is confounded with 'born'": (lambda f: f.assign(born=2020 - f.age), ["age", "sex", "born"]),
    "'sex' is confounded with 'site'": (lambda f: f.assign(site=f.sex.map({"F": "a", "M": "b"})), ["sex", "site"]),
    "4 scans are too few for a model of 'age'": (lambda f: f[:4], ["age", "intracranial_ml"]),
    "'age' is both tested": (lambda f: f, ["age", "Age"]),
    "'intracranial_ml' has missing": (lambda f: f.assign(intracranial_ml=None), ["age", "intracranial_ml"]),
    "failed quality control": (lambda f: f.assign(qc="fail"), ["age"]),
    "'age' has numbers such as": (lambda f: f.assign(age=[f"0{n}Y" for n in range(20, 60)]), ["age"]),
    "the comma in '1,450'": (lambda f: f.assign(size=["1,980", "1,450"] * 20), ["age", "size"]),
    "not a volume": (lambda f: f.assign(stem="big"), ["age"]),
}


@pytest.mark.parametrize("phrase", BAD)
def test_a_bad_question_names_its_column(frame, tmp_path, phrase):
    spoil, (test, *adjust) = BAD[phrase]
    words = ["--test", test, *(["--adjust", *adjust] if adjust else []), "-o", tmp_path / "out"]
    assert_refused(run_cli("compare", saved(spoil(frame.astype({"age": object})), tmp_path), *words), phrase)
    assert not (tmp_path / "out").exists()


def test_a_slip_is_warned_of_and_the_cohorts_report_is_safe(frame, tmp_path):
    frame.loc[5, ["age", "sex"]] = 650, "N"  # 999 would be a code for unknown
    warnings = " ".join(brainshape.compare(saved(frame, tmp_path), test="age", adjust="sex").warnings)
    assert "s5 has 650" in warnings and "only one scan has N" in warnings
    frame = frame.assign(id=[f"sub-{n // 2}_ses-{n % 2}" for n in range(40)], stage=np.arange(40) % 3)
    warnings = " ".join(brainshape.compare(saved(frame, tmp_path), test="stage").remarks)
    assert "several scans" in warnings and "taken for a scale" in warnings
    assert_refused(run_cli("compare", tmp_path, "--test", "age", "-o", tmp_path), "own report")


def test_scans_are_picked_and_those_that_lack_a_cell_are_named(frame, tmp_path):
    frame = frame.astype({"age": object, "stem": object}).assign(site=frame.site.map({"a": 11, "b": 23, "c": 57}))
    frame.loc[0, "age"], frame.loc[1, "age"], frame.loc[2, "sex"], frame.loc[3, "stem"] = "n/a", -999, "unknown", ""
    right = brainshape.compare(saved(frame[4:30], tmp_path), test="site", adjust=["age", "sex"])
    frame["batch"] = frame.index // 30
    found = brainshape.compare(saved(frame, tmp_path), test="site", adjust=["age", "sex"], where="batch=0")
    assert found.regions == right.regions and {one.group for one in found.regions} == {"23", "57"}
    assert list(found.left_out) == ["s0", "s1", "s2", "s3"] and "-999" in found.left_out["s1"]


def test_mixed_contrasts_are_warned_of_most_where_they_follow_the_tested_column(frame, tmp_path):
    saved(frame.assign(contrast=np.where(frame.sex == "F", "T1", "FLAIR")), tmp_path)
    said = [
        brainshape.compare(tmp_path, test=test, adjust=adjust).remarks[0]
        for test, adjust in (("sex", ()), ("age", ()), ("age", "contrast"))
    ]
    assert [(one.code, one.level) for one in said] == [
        ("confounded_scans", "check"),
        ("mixed_scans", "warning"),
        ("mixed_scans", "note"),
    ]


def test_groups_of_labels_become_sums(collection, cohort, tmp_path):
    (tmp_path / "names.csv").write_text("value,name,groups\n1,One,A; b\n2,Two,a\n3,Three ventricle,b\n")
    brainshape.add(collection, [], label_names=tmp_path / "names.csv")
    sums = {one.name: one for one in brainshape.segment(collection, cohort / "target.nii.gz", k=1).sums}
    assert (sums["A"].labels, sums["b"].labels) == ((1, 2), (1, 3)) and 3 not in sums["Brain without ventricles"].labels
    scans = [{"image": cohort / f"atlas{n}.nii.gz", "age": n * n} for n in range(1, 5)]
    brainshape.segment_cohort(collection, scans, tmp_path / "out", k=1, quality="fast")
    effects = {one.name: one.effect for one in brainshape.compare(tmp_path / "out", test="age").regions}
    assert effects["A"] == pytest.approx(effects["One"] + effects["Two"])
