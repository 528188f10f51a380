"""Scalar volumes and label map volumes."""

from __future__ import annotations

import numpy as np
import slicer
from slicer.i18n import tr as _

from ..._core.errors import InputError
from ..._core.grid import Grid
from ..._core.image import Image, Label, LabelMap, label_dtype
from .geometry import Frame, Node, add_node, in_world, index_to_ras, place, voxels_of
from .parts import own

_MOST_COLORS = 1_000_000  # a colour table has a row for every value up to its highest
# Slicer gives one of these to any label map, so their names say nothing of its labels.
_DEFAULT_TABLES = ("GenericAnatomyColors", "GenericColors", "Labels", "Random")


def check_volume(node: Node) -> None:
    """Refuse a node that holds no volume of single numbers. It reads no voxel, so a panel may ask often."""
    if not isinstance(node, slicer.vtkMRMLScalarVolumeNode):
        name = node.GetName() if isinstance(node, slicer.vtkMRMLNode) else repr(node)
        raise InputError(name, _("it is not a volume"), _("Choose a scalar volume"))
    image = node.GetImageData()
    if image is None or not image.GetNumberOfPoints():
        raise InputError(node.GetName(), _("the volume is empty"), _("Choose a volume that holds a scan"))
    scalars = image.GetPointData().GetScalars()
    if scalars is None or scalars.GetNumberOfComponents() > 1:
        remedy = _("Make a scalar volume of it, as with the Vector to Scalar Volume module")
        raise InputError(node.GetName(), _("it has several values in each voxel"), remedy)


def image_from_node(node: Node) -> Image:
    return Image(*_voxels_and_grid(node, interpolate=True), source=node.GetName())


def labels_from_volume_node(node: Node) -> LabelMap:
    voxels, grid = _voxels_and_grid(node, interpolate=False)
    values = np.unique(voxels)
    if not np.array_equal(values, np.rint(values)) or not np.isfinite(values).all():
        raise InputError(
            node.GetName(), _("its values are not whole numbers"), _("Choose a label map or a segmentation")
        )
    voxels = voxels.astype(label_dtype(int(values[0]), int(values[-1])), copy=False)
    return LabelMap(voxels, grid, _label_table(node, [int(v) for v in values]), source=node.GetName())


def add_image(image: Image, name: str, frame: Frame | None = None) -> Node:
    voxels = image.voxels
    if voxels.dtype.name in ("bool", "float16", "int64", "uint64"):  # Slicer cannot show these
        voxels = voxels.astype(np.float64 if voxels.itemsize == 8 else np.float32)
    return _add_volume("vtkMRMLScalarVolumeNode", name, voxels, image.grid, frame)


def add_color_table(name: str, count: int) -> Node:
    colors = add_node("vtkMRMLColorTableNode", f"{name} colors")
    colors.SetTypeToUser()
    colors.SetHideFromEditors(False)  # or it is not saved
    colors.SetNumberOfColors(count)
    return colors


def add_label_volume(labels: LabelMap, name: str, frame: Frame | None = None) -> Node:
    """Add a label map volume, with a colour table of its own."""
    voxels, values = storable(labels)
    if values and not 0 < values[0] <= values[-1] < _MOST_COLORS:
        cause = _("a label map volume cannot show labels from {low} to {high}").format(low=values[0], high=values[-1])
        raise InputError(name, cause, _("Load them as a segmentation"))
    colors = add_color_table(name, max(values, default=0) + 1)
    colors.SetColor(0, "Background", 0, 0, 0, 0)
    for value in values:
        colors.SetColor(value, labels.name(value), *(channel / 255 for channel in labels.color(value)), 1)
    node = _add_volume("vtkMRMLLabelMapVolumeNode", name, voxels, labels.grid, frame)
    node.GetDisplayNode().SetAndObserveColorNodeID(colors.GetID())
    return own(node, Colors=colors)


def storable(labels: LabelMap) -> tuple[np.ndarray, list[int]]:
    """Return the voxels in a type that Slicer takes for labels, and their sorted values other than 0."""
    values = np.unique(labels.voxels[labels.voxels != 0]).tolist()
    dtype = label_dtype(min(values, default=0), max(values, default=0))
    if not np.can_cast(dtype, np.int32):
        raise InputError(
            labels.source, _("its labels exceed 32-bit integers, which Slicer's do not"), _("Renumber them")
        )
    return labels.voxels.astype(dtype, copy=False), values


def label_of(name: str, color: list[float]) -> Label:
    """Make a label from a name and Slicer's color, whose channels run from 0 to 1."""
    red, green, blue = (round(255 * channel) for channel in color[:3])
    return Label(name, (red, green, blue))


def _voxels_and_grid(node: Node, *, interpolate: bool) -> tuple[np.ndarray, Grid]:
    """Return a copy of a volume node's voxels and their grid, with its parent transforms applied."""
    check_volume(node)
    return in_world(voxels_of(node.GetImageData()).copy(), Frame.of(node).own_grid, node, interpolate=interpolate)


def _label_table(node: Node, values: list[int]) -> dict[int, Label]:
    """Return these values' names and colors from a label map's color table, unless that is one of Slicer's defaults."""
    display = node.GetDisplayNode() if node.IsA("vtkMRMLLabelMapVolumeNode") else None
    colors = display and display.GetColorNode()
    if not colors or colors.GetName() in _DEFAULT_TABLES:
        return {}
    table, rgba = {}, [0.0] * 4
    for value in values:
        if 0 < value < colors.GetNumberOfColors() and colors.GetColorDefined(value) and colors.GetColor(value, rgba):
            table[value] = label_of(colors.GetColorName(value) or f"Label {value}", rgba)
    return table


def _add_volume(class_name: str, name: str, voxels: np.ndarray, grid: Grid, frame: Frame | None) -> Node:
    node = add_node(class_name, name)
    node.SetIJKToRASMatrix(index_to_ras(place(node, grid, frame)))
    slicer.util.updateVolumeFromArray(node, voxels)
    node.CreateDefaultDisplayNodes()
    return node
