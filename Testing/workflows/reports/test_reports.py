import io
import itertools
import re
from dataclasses import replace

import numpy as np
import PIL.Image
import pytest
from scipy.spatial.transform import Rotation

from brainshape._core.grid import Grid, affine_matrix, apply_matrix
from brainshape._core.image import Image, Label, LabelMap
from brainshape._methods.fusion.volumes import label_volumes
from brainshape._workflows.pipeline.result import AtlasRow, Segmentation
from brainshape._workflows.reports.pictures import AXIAL, CONFIDENCE_COLORS, CORONAL, SAGITTAL, Scene, thumbnail_png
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
    result = Segmentation(labels, confidence, label_volumes(labels, confidence), atlases, [text])
    return segmentation_report(replace(image, source=text.partition("/")[0]), result, {text: [text]})


@pytest.mark.parametrize("linear", [*PERMUTED, OBLIQUE])
def test_a_mark_appears_where_the_letters_say(linear):
    image, labels = marked_ball(linear)
    scene = Scene(image, labels)
    expected = {AXIAL: ("RLAP", 10, -6), CORONAL: ("RLSI", 10, -8), SAGITTAL: ("APSI", -6, -8)}
    for plane, (letters, right_mm, down_mm) in expected.items():
        [where] = scene.slices(plane)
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


def test_a_thumbnail_is_cropped_to_the_anatomy():
    image, _ = marked_ball()
    pixels = np.asarray(PIL.Image.open(io.BytesIO(thumbnail_png(image, 64))))
    assert pixels.shape == (64, 64)
    assert 46 < (pixels[32] > 127).sum() < 62


def test_user_text_is_escaped():
    text = '"><script>alert(1)</script>\udcff'
    document = report(*marked_ball(name=text), text).encode()
    assert b"<script" not in document
    assert document.count(b"&lt;script&gt;") == 9


def test_a_report_is_complete_repeatable_and_self_contained():
    image, labels = marked_ball(value=2**40)
    document = report(image, labels)
    assert document == report(image, labels)
    headings = ["Warnings", "Labels", "Confidence", "Atlases", "Volumes", "Settings", "Papers to cite"]
    assert re.findall("<h2>(.*?)</h2>", document) == headings
    assert f">{2 * np.count_nonzero(labels.voxels)}</td>" in document
    assert "#ff0000" in document and document.count("Peihong Zhu") == 1
    assert re.findall(r'src="(.{11})', document) == ["data:image/"] * 15
    assert not re.search(r"https?:|href=\"|url\(|@import", document)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fill", [0, -1000, np.nan, np.inf])
def test_a_blank_scan_with_no_labels_still_has_a_report(fill):
    grid = Grid((5, 4, 1), np.eye(4))
    document = report(Image(np.full(grid.shape, fill), grid), LabelMap(np.zeros(grid.shape, np.uint8), grid))
    assert "No voxel was labelled" in document
