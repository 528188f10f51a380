import itertools
import re
import subprocess
import sys
from dataclasses import replace

import dicoms
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import brainshape
from brainshape import Remark
from brainshape._core.grid import Grid, affine_matrix, apply_matrix
from brainshape._core.image import Image, Label, LabelMap
from brainshape._methods.fusion.volumes import label_volumes
from brainshape._workflows.pipeline.finish import Labelled
from brainshape._workflows.pipeline.provenance import Provenance
from brainshape._workflows.pipeline.result import AtlasRow, Segmentation
from brainshape._workflows.reports.pictures import AXIAL, CONFIDENCE_COLORS, CORONAL, SAGITTAL, Scene
from brainshape._workflows.results.scan_report import segmentation_report

MARK_LPS = np.array([10.0, -6.0, 8.0])  # left, anterior and superior
PERMUTED = [np.eye(3)[:, order] * [1, -1, 2] for order in itertools.permutations(range(3))]
OBLIQUE = Rotation.from_rotvec([0.4, -0.3, 0.6]).as_matrix() * [1, 1.5, -1]


def marked_ball(linear=PERMUTED[0], name="Mark", value=7):
    """A ball of radius 20 mm around the origin, with one small red label."""
    grid = Grid((49, 51, 53), affine_matrix(linear, -linear @ [24, 25, 26]))
    points_lps = apply_matrix(grid.index_to_lps, np.indices(grid.size).T)
    ball = np.linalg.norm(points_lps, axis=-1) <= 20
    mark = np.linalg.norm(points_lps - MARK_LPS, axis=-1) <= 2.5
    return Image(ball * np.float32(100), grid), LabelMap(mark * value, grid, {value: Label(name, (255, 0, 0))})


def report(image, labels, text="Plain"):
    confidence = Image(np.full(labels.grid.shape, 0.75, np.float32), labels.grid)
    atlases = [AtlasRow(text, 0.912, 0.634, {text: text}), AtlasRow("second", 0.5, float("nan"), {})]
    result = Segmentation(labels, confidence, label_volumes(labels, confidence), atlases, (Remark("given", text),))
    return segmentation_report(Labelled(result, image, Provenance("1", text, [], "", "", "", "", {}), name=text))


@pytest.mark.parametrize("linear", [*PERMUTED, OBLIQUE])
def test_a_mark_appears_where_the_letters_say(linear):
    image, labels = marked_ball(linear)
    scene = Scene(image)
    expected = {AXIAL: ("RLAP", 10, -6), CORONAL: ("RLSI", 10, -8), SAGITTAL: ("APSI", -6, -8)}
    for plane, (letters, right_mm, down_mm) in expected.items():
        where = scene.slice_at(plane, MARK_LPS[plane.through])
        pixels = np.asarray(scene.label_overlay(where, labels)).astype(int)
        mark = np.argwhere(pixels[..., 0] > pixels[..., 1] + 50).mean(axis=0)
        ball = np.argwhere(np.asarray(scene.scan(where)) > 127).mean(axis=0)
        pixel_mm = where.grid.spacing_mm[0] * where.grid.size[0] / len(pixels)
        assert plane.letters == letters
        assert (mark - ball) * pixel_mm == pytest.approx([down_mm, right_mm], abs=1)


def test_captions_give_the_lps_position():
    scene = Scene(*marked_ball())
    captions = [scene.slices(plane)[0].caption for plane in (AXIAL, CORONAL, SAGITTAL)]
    assert captions == ["Axial, z = 8 mm", "Coronal, y = -6 mm", "Sagittal, x = 10 mm"]


def test_confidence_takes_the_colours_of_its_legend():
    image, labels = marked_ball()
    scene, confidence = Scene(image, labels), Image(np.where(labels.voxels, 0.5, 1), labels.grid)
    pixels = np.asarray(scene.confidence_map(scene.slices(AXIAL)[0], confidence, labels))
    assert set(map(tuple, pixels[pixels[..., 0] != pixels[..., 2]])) == {CONFIDENCE_COLORS[2]}


def test_user_text_is_escaped():
    text = '"><script>alert(1)</script>\udcff'
    document = report(*marked_ball(name=text), text).encode()
    assert b"<script>" not in document and b"&lt;script&gt;" in document


def test_a_report_is_complete_repeatable_and_self_contained():
    image, labels = marked_ball(value=2**40)
    document = report(image, labels)
    assert document == report(image, labels)
    headings = ["Warnings", "Volumes", "Check the labels", "All structures", "Atlases", "Methods"]
    assert re.findall("<h2>(.*?)</h2>", document) == headings
    assert f">{2 * np.count_nonzero(labels.voxels):.1f}</td>" in document
    assert "#ff0000" in document and document.count("Zhu P") == 1
    assert re.findall(r'src="(.{11})', document) == ["data:image/"] * 6
    assert not re.search(r"https?:|href=\"(?!data:)|url\(|@import", document)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fill", [0, -1000, np.nan, np.inf])
def test_a_blank_scan_with_no_labels_still_has_a_report(fill):
    grid = Grid((5, 4, 1), np.eye(4))
    document = report(Image(np.full(grid.shape, fill), grid), LabelMap(np.zeros(grid.shape, np.uint8), grid))
    assert "No voxel was labelled" in document


def test_one_scans_report_loads_no_matplotlib_and_is_not_named_after_a_slice(collection, cohort, tmp_path):
    voxels = brainshape.read_image(cohort / "target.nii.gz").voxels.clip(0).astype("u2")
    dicoms.write_series(tmp_path / "person7", voxels, thickness=3, PixelSpacing=[3, 3])
    run = f"brainshape.segment({str(collection)!r}, {str(tmp_path / 'person7')!r}, {str(tmp_path / 'out')!r}, k=1)"
    subprocess.run(
        [sys.executable, "-c", f"import brainshape, sys; {run}; assert 'matplotlib' not in sys.modules"], check=True
    )
    assert "<title>person7</title>" in (tmp_path / "out/report.html").read_text("utf-8")


def test_only_labels_that_cover_a_brain_are_called_one(cohort, tmp_path):
    image, labels = (
        brainshape.read_image(cohort / "atlas1.nii.gz"),
        brainshape.read_labels(cohort / "atlas1_labels.nii.gz"),
    )
    brainshape.add(
        tmp_path / "few", [(image, replace(labels, voxels=labels.voxels * np.isin(labels.voxels, (11, 12))))]
    )
    result = brainshape.segment(tmp_path / "few", cohort / "target.nii.gz", tmp_path / "out")
    assert result.sums[0].name == "All labels" and "Whole brain" not in (tmp_path / "out/report.html").read_text(
        "utf-8"
    )
