"""Draw each panel beside Slicer's views into docs/pictures, on generated brains. It needs the tests' host."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "Testing"))


class Camera:
    def __init__(self, host: Any, module: str) -> None:
        self.host, self.module, self.panel = host, module, host.open(module)
        self.ui = self.panel.ui

    def press(self, *buttons: str) -> None:
        for button in buttons:
            self.host.click(getattr(self.ui, f"{button}Button"))
            self.host.pump_until(lambda: self.panel.job is None)

    def draw(self, state: str, *buttons: str, last: str = "3D") -> None:
        """Press the buttons, and save the panel beside the three slice views and the view named `last`."""
        self.press(*buttons)
        path = ROOT / "docs" / "pictures" / f"{self.module}-{state}.png"
        self.host.render(self.module, path)
        views = np.vstack([np.hstack([*map(self.host.pixels, row)]) for row in (("Red", last), ("Green", "Yellow"))])
        whole = Image.fromarray(np.hstack([Image.open(path).convert("RGB"), views]))
        whole.quantize(255, Image.Quantize.FASTOCTREE).save(path, optimize=True)

    def draw_task(self, task: str, *buttons: str, last: str = "3D") -> None:
        self.panel.setSetting("Task", task)
        self.draw(task, *buttons, last=last)


def _label_brains(camera: Camera) -> None:
    camera.draw("done", "apply", "show3D")
    camera.draw_task("study", "study", "next", "show3D")
    camera.panel.setSetting("Task", "compare")
    camera.ui.testComboBox.currentText = "age"
    camera.panel.setSetting("Adjust", ["sex"])
    camera.draw_task("compare", "compare", "effects", last="Plot")
    camera.draw_task("change", "change")


def _register(camera: Camera) -> None:
    camera.draw("done", "register")
    camera.panel.setSetting("Task", "match")
    camera.press("match")
    camera.ui.matchesTable.selectRow(3)
    camera.draw("match")


def _search(camera: Camera) -> None:
    camera.press("search")
    camera.ui.matchesTable.selectRow(0)
    camera.draw("done", "load")
    camera.draw_task("map", "map", last="Plot")


def _warp(camera: Camera) -> None:
    camera.draw("done", "warp", "move")
    camera.host.reset()
    camera.host.open(camera.module)
    camera.panel.setSetting("Shapes", str(camera.panel.logic.loadExample().collection))
    camera.panel.setSetting("Label", "Left lateral ventricle")
    camera.panel.setSetting("Test", "age")
    camera.draw_task("population", "compare")


def main() -> None:
    from host.session import Host

    tours = {"GeodesicFlow": _label_brains, "AttributeMatch": _register, "BrainShapeSearch": _search, "GISWarp": _warp}
    with tempfile.TemporaryDirectory(prefix="Slicer-") as home:
        host = Host(home, [ROOT / name for name in tours])
        sys.excepthook = sys.__excepthook__
        for module, tour in tours.items():
            camera = Camera(host, module)
            camera.press("example")
            tour(camera)
            host.reset()
        host.quit()


if __name__ == "__main__":
    main()
