"""Nodes to and from core types. Slicer's own readers, writers and transforms are the reference."""

from dataclasses import replace

import numpy as np
import pytest
import slicer
import vtk
from support import turn

import brainshape
from brainshape import Grid, Image, InputError, Label, LabelMap, Landmarks, Transform
from brainshape._core.grid import affine_matrix, apply_matrix
from brainshape._core.pointmap import DisplacementField, PointMap
from brainshape._core.transform import Space
from brainshape._slicer.nodes.geometry import Frame, flipped
from brainshape._slicer.nodes.markups import add_landmarks, landmarks_from_node
from brainshape._slicer.nodes.segmentations import add_segmentation, labels_from_node
from brainshape._slicer.nodes.tables import add_table, table_from_node
from brainshape._slicer.nodes.transforms import add_transform
from brainshape._slicer.nodes.volumes import add_image, add_label_volume, image_from_node

# Oblique and anisotropic. Not left-handed, as Slicer's reader would reverse the slices.
GRID = Grid((14, 12, 10), turn((1, 2, 3), 25) @ affine_matrix((-1.0, -1.5, 2.0), (5, -7, 11)))
MOVE = turn((3, -1, 2), 40) @ affine_matrix(1.0, (4, 9, -6))
TABLE = {3: Label("Left caudate", (200, 30, 40)), 2035: Label("Île, 'insula'", (1, 2, 254))}


@pytest.fixture
def image():
    return Image(np.random.default_rng(0).random(GRID.shape, np.float32), GRID)


@pytest.fixture
def labels():
    voxels = np.zeros(GRID.shape, np.int16)
    voxels[2:5, 3:7, 2:6], voxels[6:8, 2:9, 7:12] = 3, 2035
    return LabelMap(voxels, GRID, TABLE)


def assert_same(found, expected):
    assert found.grid.matches(expected.grid)
    np.testing.assert_array_equal(found.voxels, expected.voxels)
    assert getattr(found, "table", None) == getattr(expected, "table", None)


def as_transform(*steps):
    return Transform(Space("fixed", GRID), Space("moving"), PointMap(steps), None)


def drawn(reference, **masks):
    """A segmentation as a user would draw it, so with values in the order of drawing."""
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", "drawn")
    node.SetReferenceImageGeometryParameterFromVolumeNode(reference)
    for name, mask in masks.items():
        segment_id = node.GetSegmentation().AddEmptySegment("", name)
        slicer.util.updateSegmentBinaryLabelmapFromArray(mask.astype(np.uint8), node, segment_id, reference)
    return node


def test_a_volume_agrees_with_slicers_reader_and_writer(image, tmp_path):
    brainshape.write(image, tmp_path / "ours.nii.gz")
    assert_same(image_from_node(slicer.util.loadVolume(str(tmp_path / "ours.nii.gz"))), image)
    assert slicer.util.saveNode(add_image(image, "scan"), str(tmp_path / "slicers.nrrd"))
    assert_same(brainshape.read_image(tmp_path / "slicers.nrrd"), image)


def test_a_volume_whose_extent_starts_elsewhere(image):
    node = add_image(image, "scan")
    node.GetImageData().SetExtent(2, 15, -1, 10, 0, 9)
    assert np.allclose(image_from_node(node).grid.origin_lps, apply_matrix(GRID.index_to_lps, (2, -1, 0)))


def test_linear_parents_move_the_grid_and_results_join_them(image, labels, put_under):
    node = add_image(image, "scan")
    parent = put_under(node, MOVE)
    put_under(parent, MOVE)
    world = Grid(GRID.size, MOVE @ MOVE @ GRID.index_to_lps)
    assert_same(image_from_node(node), replace(image, grid=world))
    for add in (add_segmentation, add_label_volume):
        result = add(replace(labels, grid=world), "result", Frame.of(node))
        assert result.GetParentTransformNode() is parent
        assert_same(labels_from_node(result, world), replace(labels, grid=world))


def test_a_parent_that_is_not_linear_resamples(labels):
    shift_lps = GRID.index_to_lps[:3, :3] @ (1, 0, 1)
    wide = Grid((3, 3, 3), affine_matrix(200.0, -200))
    parent = add_transform(as_transform(DisplacementField(np.tile(shift_lps, (3, 3, 3, 1)), wide)), "warp")
    expected = np.roll(labels.voxels, (-1, -1), (0, 2))
    segmentation, volume = add_segmentation(labels, "labels"), add_image(Image(labels.voxels * 1.0, GRID), "scan")
    for node in (segmentation, volume):
        node.SetAndObserveTransformNodeID(parent.GetID())
    np.testing.assert_array_equal(labels_from_node(segmentation, GRID).voxels, expected)
    moved = as_transform(np.eye(4)).to_fixed(image_from_node(volume))
    np.testing.assert_allclose(moved.voxels, expected, atol=0.5)


@pytest.mark.parametrize("add", [add_segmentation, add_label_volume])
def test_labels_keep_values_names_and_colours_through_a_saved_scene(add, labels, tmp_path):
    assert_same(labels_from_node(add(labels, "atlas"), GRID), labels)
    assert slicer.util.saveScene(str(tmp_path / "scene.mrb"))
    slicer.mrmlScene.Clear(0)
    slicer.util.loadScene(str(tmp_path / "scene.mrb"))
    assert_same(labels_from_node(slicer.util.getNode("atlas"), GRID), labels)


def test_slicer_can_read_edit_and_draw_our_segments(image, labels):
    scan = add_image(image, "scan")
    node = add_segmentation(labels, "labels", Frame.of(scan))
    caudate = node.GetSegmentation().GetSegmentIdBySegmentName("Left caudate")
    np.testing.assert_array_equal(slicer.util.arrayFromSegmentBinaryLabelmap(node, caudate), labels.voxels == 3)
    assert node.CreateClosedSurfaceRepresentation()
    assert node.GetClosedSurfaceInternalRepresentation(caudate).GetNumberOfPoints() > 20
    node.GetSegmentation().SeparateSegmentLabelmap(caudate)
    edited = labels.voxels.copy()
    edited[0, 0, :3] = 3
    slicer.util.updateSegmentBinaryLabelmapFromArray((edited == 3).astype(np.uint8), node, caudate)
    assert_same(labels_from_node(node, GRID), replace(labels, voxels=edited))


def test_drawn_segments_take_the_values_of_their_names(image, labels):
    scan, first, second = add_image(image, "scan"), labels.voxels == 3, labels.voxels == 2035
    found = labels_from_node(drawn(scan, Tumour=second, left_caudate=first), GRID, {**TABLE, 1: Label("Pons")})
    assert {value: label.name for value, label in found.table.items()} == {2036: "Tumour", 3: "left_caudate"}
    np.testing.assert_array_equal(found.voxels, 3 * first + 2036 * second)
    unnamed = labels_from_node(drawn(scan, Segment_2035=second, Segment_3=first), GRID, TABLE)
    assert_same(unnamed, replace(labels, table={}))


def test_overlapping_segments_are_noted(image, labels):
    found = labels_from_node(drawn(add_image(image, "scan"), All=labels.voxels > 0, Part=labels.voxels == 3), GRID)
    assert found.notes == ("drawn: its segments overlap in 48 voxels; kept one label in each.",)
    assert (found.notes[0].code, found.notes[0].level) == ("segments_changed", "warning")
    assert [found.name(int(found.voxels[place])) for place in ((3, 4, 3), (6, 4, 8))] == ["Part", "All"]


def test_a_segment_that_is_only_a_surface():
    sphere = vtk.vtkSphereSource(radius=8, center=(-15, -15, 15), theta_resolution=40, phi_resolution=40)
    sphere.Update()
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    node.SetSourceRepresentationToClosedSurface()
    node.AddSegmentFromClosedSurfaceRepresentation(sphere.GetOutput(), "Ball")
    inside = np.argwhere(labels_from_node(node, Grid((30, 30, 30), np.eye(4))).voxels)
    assert len(inside) == pytest.approx(4 / 3 * np.pi * 8**3, rel=0.05)
    assert np.allclose(inside.mean(axis=0), 15, atol=0.2)


def test_nodes_with_nothing_usable_are_refused(image):
    scene = slicer.mrmlScene
    vectors = scene.AddNewNodeByClass("vtkMRMLVectorVolumeNode", "colour")
    slicer.util.updateVolumeFromArray(vectors, np.zeros((4, 4, 4, 3), np.uint8))
    for node, message in [
        (scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode", "blank"), "blank: the volume is empty"),
        (vectors, "colour: it has several values in each voxel"),
        (scene.AddNewNodeByClass("vtkMRMLSegmentationNode", "bare"), "bare: the segmentation has no segments"),
        (add_image(image, "scan"), "scan: its values are not whole numbers"),
        (None, "None: it is not a volume"),
    ]:
        with pytest.raises(InputError, match=message):
            labels_from_node(node, GRID)


def test_markups(put_under, tmp_path):
    points = Landmarks(("AC", "PC", "AC"), [(1, 2, 3), (np.nan,) * 3, (-4, 5, 6.5)], ("front", "", "again"))
    node = add_landmarks(points, "points")
    assert slicer.util.saveNode(node, str(tmp_path / "points.mrk.json"))
    np.testing.assert_allclose(brainshape.read_landmarks(tmp_path / "points.mrk.json").points_lps, points.points_lps)
    put_under(node, MOVE)
    found = landmarks_from_node(node)
    assert (found.names, found.descriptions) == (points.names, points.descriptions)
    np.testing.assert_allclose(found.points_lps, apply_matrix(MOVE, points.points_lps))


@pytest.mark.parametrize("kinds", ["MM", "F", "FM", "MFM"])
def test_slicer_moves_points_as_our_transform_does(kinds, tmp_path):
    random = np.random.default_rng(1)
    field = DisplacementField(0.2 * random.standard_normal((*GRID.shape, 3)), GRID)
    matrices = iter([turn((0, 1, 0), 2), MOVE][-kinds.count("M") :])
    transform = as_transform(*(field if kind == "F" else next(matrices) for kind in kinds))
    index = np.vstack([random.integers(3, 7, (20, 3)), (-30, 40, 5)])  # the last is far outside the field
    fixed = Landmarks(("",) * len(index), apply_matrix(GRID.index_to_lps, index))
    moving_lps = transform.to_moving(fixed).points_lps
    node, from_world = add_transform(transform, "transform"), vtk.vtkGeneralTransform()
    node.GetTransformFromWorld(from_world)
    moved_ras = [from_world.TransformDoublePoint(point) for point in flipped(fixed.points_lps)]
    np.testing.assert_allclose(flipped(np.array(moved_ras)), moving_lps, atol=1e-4)
    assert slicer.util.saveNode(node, str(tmp_path / "saved.h5"))
    saved = brainshape.read_transform(tmp_path / "saved.h5")
    np.testing.assert_allclose(saved.to_moving(fixed).points_lps, moving_lps, atol=1e-4)


def test_tables_keep_types_and_columns_of_one_name():
    rows = [[3, 0.25, "007", "a, b"], [4, 1.0, "é", ""]]
    node = add_table(["label", "score", "id", "id"], rows, "table")
    assert table_from_node(node) == (["label", "score", "id", "id'"], rows)


@pytest.mark.parametrize("suffix", [".h5", ".tfm"])
@pytest.mark.parametrize("inverted", [False, True])
def test_a_thin_plate_spline_that_slicer_saved(suffix, inverted, tmp_path):
    random, spline = np.random.default_rng(0), vtk.vtkThinPlateSplineTransform()
    starts = random.uniform(-40, 40, (9, 3))
    ends = [vtk.vtkPoints(), vtk.vtkPoints()]
    for start in starts:
        ends[0].InsertNextPoint(start)
        ends[1].InsertNextPoint(start + random.normal(0, 2, 3))
    spline.SetSourceLandmarks(ends[0]), spline.SetTargetLandmarks(ends[1]), spline.SetBasisToR()
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLTransformNode")
    (node.SetAndObserveTransformToParent if inverted else node.SetAndObserveTransformFromParent)(spline)
    path = tmp_path / f"spline{suffix}"
    assert slicer.util.saveNode(node, str(path))
    moved = brainshape.apply(path, Landmarks(["a"], [[5, 6, 7]])).points_lps[0]
    assert np.allclose(flipped(moved), node.GetTransformToParent().TransformPoint(-5, -6, 7), atol=0.01)
