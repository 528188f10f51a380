"""A map's values in each structure."""

import shutil

import maps
import numpy as np
import pandas
import pytest
from support import assert_refused, run_cli

import brainshape
from brainshape import Grid, Image
from brainshape._core.grid import affine_matrix, cropped

QUICK = {"k": 1, "quality": "fast"}


@pytest.fixture
def scan(cohort):
    return brainshape.read_image(cohort / "target.nii.gz")


def test_a_moved_pet_image_gives_the_means_of_the_unmoved_one(real_atlases, real_head, tmp_path):
    given = {"pet": maps.pet(*real_head)[0], "unmoved": maps.uptake(*real_head)}
    result = brainshape.segment(real_atlases, real_head[0], tmp_path, maps=given, **QUICK)
    frame = result.volumes.to_pandas().query("volume_mm3 > 1000")
    assert (frame.pet_mean / frame.unmoved_mean - 1).abs().median() < 0.03 and frame.pet_covered.median() == 1
    assert [remark.code for remark in result.remarks if remark.code.startswith("map_")] == ["map_aligned"]
    assert pandas.read_csv(tmp_path / "volumes.csv").pet_sd.notna().any()


def test_values_on_the_scans_own_voxels_are_exact(collection, scan):
    values = np.random.default_rng(0).normal(size=scan.grid.shape).astype("f4")
    values[::3] = np.nan
    box = (slice(0, len(values) // 2), *(slice(0, n) for n in values.shape[1:]))
    grid = cropped(scan.grid, box)
    flipped = Grid(grid.size, grid.index_to_lps @ affine_matrix([-1, 1, 1], [grid.size[0] - 1, 0, 0]))
    result = brainshape.segment(collection, scan, maps={"z": Image(values[box][..., ::-1], flipped)}, **QUICK)
    values[len(values) // 2 :] = np.nan
    for row in (*result.volumes, *result.sums):
        own = values[np.isin(result.labels.voxels, getattr(row, "labels", None) or row.label)]
        known, found = own[np.isfinite(own)], row.maps["z"]
        assert found.covered == pytest.approx(known.size / own.size)
        expected = (known.mean(), np.median(known), known.std()) if known.size else (None,) * 3
        assert (found.mean, found.median, found.sd) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("words", ["lies elsewhere", "covers no label"])
def test_a_useless_map_gets_one_message_and_the_scan_its_volumes(words, collection, cohort, scan, tmp_path):
    noise = np.random.default_rng(0).normal(size=scan.grid.shape)
    image = Image(np.where(scan.voxels > 0, np.nan, noise), scan.grid)
    image = maps.moved(Image(noise, scan.grid), affine_matrix(1.0, 900.4)) if "lies" in words else image
    brainshape.write(image if "lies" in words else Image(image.voxels * np.nan, scan.grid), path := tmp_path / "x.nii")
    data = run_cli("segment", collection, cohort / "target.nii.gz", "-o", tmp_path, "--map", "x", path, "--json").json
    assert len(data["warnings"]) == 1 and words in data["warnings"][0] and data["qc"] == "pass"
    assert data["volumes"][0]["maps"] == {"x": {"mean": None, "median": None, "sd": None, "covered": 0}}


def test_bad_maps_are_refused_before_the_work(collection, cohort, tmp_path):
    words = "segment", collection, cohort / "target.nii.gz", "-o", tmp_path / "out"
    assert_refused(run_cli(*words, "--map", "pet", "missing.nii"), "missing.nii")
    assert_refused(run_cli(*words, *["--map", "pet", cohort / "target.nii.gz"] * 2), "same name")
    assert_refused(run_cli(*words[:2], cohort / "atlases.csv", *words[3:], "--map", "pet", "a.nii"), "map:NAME")


def test_a_cohorts_means_are_kept_current_and_compared(collection, cohort, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows, ages = ["id,image,age,map:pet"], [20, 35, 50, 65, 80]
    for name, age in zip(("atlas1", "atlas2", "atlas3", "atlas4", "target"), ages, strict=True):
        grid = brainshape.read_image(shutil.copy(cohort / f"{name}.nii.gz", ".")).grid
        brainshape.write(Image(np.full(grid.shape, 1 - age / 100 + age % 2 / 1e3), grid), f"{name}_pet.nii")
        rows.append(f"{name},{name}.nii.gz,{age},{name}_pet.nii")
    (tmp_path / "scans.csv").write_text("\n".join([*rows, "lost,target.nii.gz,40,lost.nii"]))

    def means():
        result = brainshape.segment_cohort(collection, "scans.csv", "results", **QUICK)
        assert [one.id for one in result.scans if any(r.code == "map_unused" for r in one.remarks)] == ["lost"]
        return pandas.read_csv("results/pet_means.csv", index_col="id").filter(like="(mean)")

    assert np.allclose((first := means()).loc["target"], 0.2) and first.loc["lost"].isna().all()
    result = run_cli("compare", "results", "--test", "age", "--map", "pet", "-o", "out", "--json").json
    assert all(abs(one["effect"] + 0.01) < 1e-4 for one in result["regions"]) and list(result["left_out"]) == ["lost"]
    assert_refused(run_cli("compare", "results", "--test", "age", "--map", "fa", "-o", "out"), "Choose from pet")

    labels = brainshape.read_labels("results/atlas1/labels.nii.gz")
    labels.voxels[:, :, :20] = 0
    brainshape.write(labels, "results/atlas1/labels.nii.gz")
    assert means().loc["atlas1"].max() == pytest.approx(0.8)
    for name in ("atlas1", "target"):  # a new map, for a corrected scan and for another
        brainshape.write(Image(np.full(labels.grid.shape, 3.5), labels.grid), f"{name}_pet.nii")
    assert means().loc[["atlas1", "target"]].max(axis=1).tolist() == [3.5, 3.5]


def test_a_map_that_lies_whole_voxels_away_is_aligned(collection, scan):
    given = {"own": scan, "shifted": maps.moved(scan, affine_matrix(1.0, 2 * scan.grid.spacing_mm))}
    frame = brainshape.segment(collection, scan, maps=given, **QUICK).volumes.to_pandas()
    assert (frame.shifted_mean / frame.own_mean - 1).abs().median() < 0.02
