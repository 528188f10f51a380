"""The real MRML scene and module logics, and files in and out of them."""

from pathlib import Path

import slicer
from PySide6.QtCore import QObject

_LOGICS = {
    "Colors": "vtkSlicerColorLogic",
    "Markups": "vtkSlicerMarkupsLogic",
    "Plots": "vtkSlicerPlotsLogic",
    "Segmentations": "vtkSlicerSegmentationsModuleLogic",
    "Tables": "vtkSlicerTablesLogic",
    "Transforms": "vtkSlicerTransformLogic",
    "Volumes": "vtkSlicerVolumesLogic",
}


def make_scene(temporary_path, cache_path):
    """The scene, the application logic, and the module logics by name."""
    scene, cache, manager = slicer.vtkMRMLScene(), slicer.vtkCacheManager(), slicer.vtkDataIOManager()
    cache.SetRemoteCacheDirectory(cache_path)  # an .mrb is unpacked there
    manager.SetCacheManager(cache)
    scene.SetCacheManager(cache)
    scene.SetDataIOManager(manager)
    application = slicer.vtkSlicerApplicationLogic()
    application.SetMRMLScene(scene)
    application.SetTemporaryPath(temporary_path)
    application.SetHomeDirectory(temporary_path)  # it holds no colour files, but the colour logic must have one
    application.SetShareDirectory("share")
    logics = {name: getattr(slicer, kind)() for name, kind in _LOGICS.items()}
    application.SetColorLogic(logics["Colors"])
    for name, logic in logics.items():
        logic.SetMRMLApplicationLogic(application)
        application.SetModuleLogic(name, logic)
        logic.SetMRMLScene(scene)
    return scene, application, logics


class qSlicerCoreIOManager(QObject):
    """What slicer.util's load and save functions call."""

    def __init__(self, scene, logics):
        super().__init__()
        self._scene, self._logics = scene, logics

    def loadNodes(self, file_type, properties, loaded, messages):
        scene, logics, path = self._scene, self._logics, properties["fileName"]
        if file_type == "SceneFile":
            return scene.ReadFromMRB(path, bool(properties.get("clear")), messages)
        name = properties.get("name") or scene.GenerateUniqueName(Path(path).name.partition(".")[0])
        node = {
            "VolumeFile": lambda: logics["Volumes"].AddArchetypeVolume(path, name, int("labelmap" in properties)),
            "SegmentationFile": lambda: logics["Segmentations"].LoadSegmentationFromFile(path),
            "MarkupsFile": lambda: scene.GetNodeByID(logics["Markups"].LoadMarkups(path)),
            "TransformFile": lambda: logics["Transforms"].AddTransform(path, scene),
            "TableFile": lambda: logics["Tables"].AddTable(path),
        }[file_type]()
        if node:
            node.SetName(name)
            loaded.AddItem(node)
        return node is not None

    def fileWriterFileType(self, node):
        return node.GetClassName()

    def saveNodes(self, file_type, properties, messages):
        path = properties["fileName"]
        if file_type == "SceneFile":
            return self._scene.WriteToMRB(path, None, messages)
        node = self._scene.GetNodeByID(properties["nodeID"])
        node.AddDefaultStorageNode(path)
        node.GetStorageNode().SetFileName(path)
        return bool(node.GetStorageNode().WriteData(node))
