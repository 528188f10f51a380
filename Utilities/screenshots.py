"""Draw the panels into docs/pictures as a laptop shows them, on generated brains. It needs the tests' host."""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "Testing"))
MODULES = {"GeodesicFlow": "apply", "AttributeMatch": "register", "BrainShapeSearch": "search", "GISWarp": "warp"}


class Camera:
    def __init__(self, host: Any, module: str) -> None:
        self.host, self.module, self.panel = host, module, host.open(module)
        self.ui = self.panel.ui

    def press(self, *buttons: str) -> None:
        for button in buttons:
            self.host.click(getattr(self.ui, f"{button}Button"))
            self.host.pump_until(lambda: self.panel.job is None)

    def draw(self, state: str) -> None:
        path = ROOT / "docs" / "pictures" / f"{self.module}-{state}.png"
        self.host.render(self.module, path)
        Image.open(path).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)

    def draw_task(self, task: str, *buttons: str) -> None:
        self.panel.setSetting("Task", task)
        self.press(*buttons)
        self.draw(task)


def _other_tasks(camera: Camera) -> None:
    if camera.module == "GeodesicFlow":
        camera.draw_task("study", "study", "next")
        camera.panel.setSetting("Task", "compare")
        camera.ui.testComboBox.currentText = "age"
        camera.panel.setSetting("Adjust", ["sex"])
        camera.draw_task("compare", "compare")
        camera.draw_task("change", "change")
    else:
        task, button = {
            "AttributeMatch": ("match", "match"),
            "BrainShapeSearch": ("map", "map"),
            "GISWarp": ("population", "compare"),
        }[camera.module]
        camera.draw_task(task, button)
    if camera.module == "BrainShapeSearch":
        camera.draw_task("scans")


def _spoil(camera: Camera) -> None:
    import slicer

    if camera.module == "GISWarp":
        camera.ui.followCheckBox.checked = False
        camera.panel.node("Target").RemoveNthControlPoint(0)
        return
    blank = slicer.util.addVolumeFromArray(0 * slicer.util.array("GeneratedBrain"), name="Blank scan")
    role = {"GeodesicFlow": "Scan", "AttributeMatch": "Subject", "BrainShapeSearch": "Query"}[camera.module]
    camera.panel.setNode(role, blank)


def _under_way(job: Any) -> Callable[[], bool]:
    return lambda: job.fraction > 0.1 or job.done


def main() -> None:
    from host.session import Host

    with tempfile.TemporaryDirectory(prefix="Slicer-") as home:
        host = Host(home, [ROOT / name for name in MODULES])
        sys.excepthook = sys.__excepthook__
        for module, button in MODULES.items():
            camera = Camera(host, module)
            camera.draw("empty")
            camera.press("example")
            host.click(getattr(camera.ui, f"{button}Button"))
            host.pump_until(_under_way(camera.panel.job))
            camera.draw("running")
            host.pump_until(lambda camera=camera: camera.panel.job is None)
            camera.draw("done")
            _other_tasks(camera)
            host.reset()
            host.open(module)
            camera.press("example")
            _spoil(camera)
            camera.press(button)
            camera.draw("failed")
            host.reset()
        host.quit()


if __name__ == "__main__":
    main()
