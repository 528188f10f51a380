"""The same scans with voxels of 0.02 mm, as an insect's, give the same results in smaller lengths."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import brainshape
from brainshape import Grid
from brainshape._core.grid import affine_matrix

SMALL = 0.02


@pytest.fixture(scope="module")
def at(cohort):
    """A phantom's file with voxels of so many millimetres."""

    def at(name, voxel_mm):
        if name.endswith(".json"):
            points = brainshape.read_landmarks(cohort / name)
            return replace(points, points_lps=points.points_lps * voxel_mm / 3)
        volume = (brainshape.read_labels if "labels" in name else brainshape.read_image)(cohort / f"{name}.nii.gz")
        return replace(volume, grid=Grid(volume.grid.size, affine_matrix(voxel_mm / 3) @ volume.grid.index_to_lps))

    return at


def test_volumes(at, tmp_path):
    brainshape.add(tmp_path / "c", [(at("atlas1", SMALL), at("atlas1_labels", SMALL)), at("target", SMALL)])
    target = brainshape.propagate(tmp_path / "c", out := tmp_path / "out").scans[1]
    true = [row.volume_mm3 for row in target.volumes]
    own, cohort = (
        list(csv.DictReader(path.read_text().splitlines()))
        for path in (out / "target/volumes.csv", out / "volumes.csv")
    )
    assert [float(row["volume_mm3"]) for row in own] == pytest.approx(true, 1e-3) and max(true) < 1
    assert [float(cell) for name, cell in cohort[1].items() if "mm3" in name] == pytest.approx(true, 1e-3)


def test_matches(at):
    large, small = (
        brainshape.match(at("atlas1", mm), at("atlas1.mrk.json", mm), at("target", mm), method="direct")
        for mm in (1, SMALL)
    )
    assert np.median(np.abs(small.landmarks.points_lps / SMALL - large.landmarks.points_lps)) < 0.1
    assert np.mean(small.reliability) == pytest.approx(np.mean(large.reliability), abs=0.02)


def test_warps_and_shapes(at):
    lists = {mm: [at(f"atlas{n}.mrk.json", mm) for n in (1, 2, 3, 4)] for mm in (1, SMALL)}
    large, small = (brainshape.shapes(lists[mm]).shapes for mm in lists)
    assert [s.geodesic for s in small] == pytest.approx([s.geodesic for s in large], 1e-3)
    assert [s.mahalanobis for s in small] == pytest.approx([s.mahalanobis for s in large], 1e-3)
    source, target = lists[SMALL][:2]
    moved = brainshape.warp(source, target).transform.to_fixed(source)
    assert np.abs(moved.points_lps - target.points_lps).max() < 0.1 * SMALL
    with pytest.raises(brainshape.InputError, match="not in one plane"):
        brainshape.warp(source, target, planar=True)


def test_simulated_warps(at):
    before, after = brainshape.evaluate_deformations(at("atlas1", SMALL), methods="fast", count=1).methods
    assert before.mean_mm == pytest.approx(4 * SMALL, 0.1) and after.mean_mm < before.mean_mm / 2
