"""Slicer's own slice and 3-D views, drawn offscreen, and the layout manager that holds them."""

import numpy as np
import slicer
import vtk
from PySide6.QtCore import QObject
from vtk.util.numpy_support import vtk_to_numpy

SIZE_PX = 420, 350
SLICES = {"Red": "Axial", "Green": "Coronal", "Yellow": "Sagittal"}
_SHARED = "vtkMRMLMarkupsDisplayableManager", "vtkMRMLColorLegendDisplayableManager"
_IN_SLICES = *_SHARED, "vtkMRMLModelSliceDisplayableManager", "vtkMRMLSegmentationsDisplayableManager2D"
_IN_3D = "vtkMRMLCameraDisplayableManager", "vtkMRMLModelDisplayableManager", "vtkMRMLSegmentationsDisplayableManager3D"


def _window(renderer=None):
    window = vtk.vtkRenderWindow()
    window.SetOffScreenRendering(True)
    window.SetMultiSamples(0)
    window.SetSize(*SIZE_PX)
    if renderer:
        overlay = vtk.vtkRenderer()  # legends and the points' labels are drawn in a second layer
        overlay.SetLayer(1)
        window.SetNumberOfLayers(2)
        window.AddRenderer(renderer)
        window.AddRenderer(overlay)
    return window


def _pixels(window):
    """What a window shows now, as [row, column, (red, green, blue)]."""
    window.Render()
    grab = vtk.vtkWindowToImageFilter()
    grab.SetInput(window)
    grab.ReadFrontBufferOff()
    grab.Update()
    return vtk_to_numpy(grab.GetOutput().GetPointData().GetScalars()).reshape(*SIZE_PX[::-1], 3)[::-1].copy()


class _View(QObject):
    def _draw(self, node, factory, managers, application):
        factory.SetMRMLApplicationLogic(application)
        for name in managers:
            if not factory.IsDisplayableManagerRegistered(name):
                factory.RegisterDisplayableManager(name)
        self._renderer, self._interactor = vtk.vtkRenderer(), vtk.vtkGenericRenderWindowInteractor()
        self._window = _window(self._renderer)
        self._interactor.SetRenderWindow(self._window)
        self._managers = slicer.vtkMRMLDisplayableManagerGroup()
        self._managers.Initialize(factory, self._renderer)
        self._managers.SetMRMLDisplayableNode(node)


class qMRMLSliceWidget(_View):
    def __init__(self, name, application):
        super().__init__()
        self._logic = slicer.vtkMRMLSliceLogic()
        self._logic.SetMRMLApplicationLogic(application)
        self._logic.SetMRMLScene(application.GetMRMLScene())
        application.GetSliceLogics().AddItem(self._logic)
        node = self._logic.AddSliceNode(name)
        node.SetDefaultOrientation(SLICES[name])
        node.SetOrientation(SLICES[name])
        self._draw(node, slicer.vtkMRMLSliceViewDisplayableManagerFactory.GetInstance(), _IN_SLICES, application)
        self._renderer.GetActiveCamera().ParallelProjectionOn()
        self._image = vtk.vtkActor2D()
        self._image.SetMapper(vtk.vtkImageMapper())
        self._image.GetMapper().SetColorWindow(255)
        self._image.GetMapper().SetColorLevel(127.5)
        self._image.GetProperty().SetDisplayLocationToBackground()
        self._renderer.AddViewProp(self._image)
        self._keep_size()
        node.AddObserver("ModifiedEvent", self._keep_size)

    def sliceLogic(self):
        return self._logic

    def mrmlSliceNode(self):
        return self._logic.GetSliceNode()

    def _keep_size(self, *event):
        """Closing or loading a scene resets a node's size, and the real widget then gives it its own again."""
        if self.mrmlSliceNode().GetDimensions()[:2] != SIZE_PX:
            self._logic.ResizeSliceNode(*SIZE_PX)

    def _pixels(self):
        self._image.GetMapper().SetInputConnection(source := self._logic.GetImageDataConnection())
        self._image.SetVisibility(bool(source))
        return _pixels(self._window)

    def _ras(self):
        """The place that each pixel shows, as [row, column, 3]."""
        rows, columns = np.indices(SIZE_PX[::-1])
        xy = np.stack([columns, SIZE_PX[1] - 1 - rows, 0 * rows, 1 + 0 * rows], axis=-1)
        return (xy @ slicer.util.arrayFromVTKMatrix(self.mrmlSliceNode().GetXYToRAS()).T)[..., :3]


class qMRMLThreeDWidget(_View):
    def __init__(self, application):
        super().__init__()
        self._logic = slicer.vtkMRMLViewLogic()
        self._logic.SetMRMLApplicationLogic(application)
        self._logic.SetMRMLScene(application.GetMRMLScene())
        factory = slicer.vtkMRMLThreeDViewDisplayableManagerFactory.GetInstance()
        self._draw(self._logic.AddViewNode("1"), factory, (*_IN_3D, *_SHARED), application)

    def _pixels(self):
        self._renderer.ResetCameraClippingRange()
        return _pixels(self._window)


class qSlicerLayoutManager(QObject):
    """The views always exist, and the layout's node only records which of them Slicer would show."""

    def __init__(self, application):
        super().__init__()
        scene = application.GetMRMLScene()
        application.SetSliceLogics(vtk.vtkCollection())
        slicer.vtkMRMLSliceNode.AddDefaultSliceOrientationPresets(scene, True)
        self._application, self._three_d = application, qMRMLThreeDWidget(application)
        self._slices = {name: qMRMLSliceWidget(name, application) for name in SLICES}
        self._layouts = slicer.vtkMRMLLayoutLogic()  # last, or it would make the views' nodes itself
        self._layouts.SetMRMLScene(scene)

    @property
    def layout(self):
        return self._layouts.GetLayoutNode().GetViewArrangement()

    def setLayout(self, layout):
        self._layouts.GetLayoutNode().SetViewArrangement(layout)

    def layoutLogic(self):
        return self._layouts

    def sliceViewNames(self):
        return list(self._slices)

    def sliceWidget(self, name):
        return self._slices.get(name)

    def mrmlSliceLogics(self):
        return self._application.GetSliceLogics()

    def resetThreeDViews(self):
        """As Slicer's does, it centres the view on what is there, and does not zoom."""
        renderer = self._three_d._renderer
        bounds, camera = np.reshape(renderer.ComputeVisiblePropBounds(), (3, 2)), renderer.GetActiveCamera()
        if (bounds[:, 0] <= bounds[:, 1]).all():
            camera.SetPosition(bounds.mean(axis=1) + np.subtract(camera.GetPosition(), camera.GetFocalPoint()))
            camera.SetFocalPoint(bounds.mean(axis=1))


class PlotView:
    """slicer-core has no plot view. This replays on VTK's chart what qMRMLPlotView does with a chart's node.

    Like it, it keeps its axes unless the node fixes them, or another chart is shown.
    """

    def __init__(self):
        self._view, self._shown = vtk.vtkContextView(), None
        self._view.SetRenderWindow(_window())

    def pixels(self):
        view = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLPlotViewNode")
        node = view and view.GetPlotChartNode()
        if node is not self._shown:
            self._view.GetScene().ClearItems()
            self._shown, self._chart, self._plots = node, vtk.vtkChartXY(), {}
            self._view.GetScene().AddItem(self._chart)
        for n in range(node.GetNumberOfPlotSeriesNodes() if node else 0):
            series = node.GetNthPlotSeriesNode(n)
            if n not in self._plots:
                self._plots[n] = self._chart.AddPlot(
                    vtk.vtkChart.LINE if series.GetLineStyle() else vtk.vtkChart.POINTS
                )
            self._plots[n].SetInputData(
                series.GetTableNode().GetTable(), series.GetXColumnName(), series.GetYColumnName()
            )
            self._plots[n].SetColorF(*series.GetColor())
        for name, place in (("X", vtk.vtkAxis.BOTTOM), ("Y", vtk.vtkAxis.LEFT)) if node else ():
            axis, is_auto = self._chart.GetAxis(place), getattr(node, f"Get{name}AxisRangeAuto")()
            axis.SetTitle(getattr(node, f"Get{name}AxisTitle")() or "")
            axis.SetBehavior(axis.AUTO if is_auto else axis.FIXED)
            if not is_auto:
                axis.SetRange(*getattr(node, f"Get{name}AxisRange")())
        return _pixels(self._view.GetRenderWindow())
