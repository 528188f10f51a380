"""Reading and setting a BrainShape panel's controls, as a user does."""

import slicer


def choose(panel, setting, key):
    """Pick a combo box's entry, or a tab, by the key that is stored for it."""
    bound = panel.settings[setting]
    bound.widget.currentIndex = bound.keys.index(key)


def unfold(panel):
    for name, widget in vars(panel.ui).items():
        if name.endswith("Section"):
            widget.collapsed = False


def complaints(panel):
    """The messages about bad input, by the control that they lie under."""
    return {control: label.text for control, label in panel.complaints.labels.items() if not label.isHidden()}


def complaint(panel):
    return " ".join(complaints(panel).values())


def cells(table):
    return [[table.item(row, n).text() for n in range(table.columnCount)] for row in range(table.rowCount)]


def on_view():
    """The background, the foreground and the label volume of a slice view."""
    view = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLSliceCompositeNode")
    ids = view.GetBackgroundVolumeID(), view.GetForegroundVolumeID(), view.GetLabelVolumeID()
    return [slicer.mrmlScene.GetNodeByID(one or "") for one in ids]


def legend_of(volume):
    return slicer.modules.colors.logic().GetColorLegendDisplayNode(volume)
