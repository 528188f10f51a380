"""Draw the panels into docs/pictures, after a job on generated brains. It needs the tests' host."""

import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "Testing"))


def main() -> None:
    from host.session import Host

    with tempfile.TemporaryDirectory(prefix="Slicer-") as home:
        host = Host(home, [ROOT / "BrainShapeSearch", ROOT / "GeodesicFlow"])
        flow = host.open("GeodesicFlow")
        flow.onExample()
        host.pump_until(lambda: flow.job is None)
        for name, button in (("BrainShapeSearch", "searchButton"), ("GeodesicFlow", "applyButton")):
            panel = host.open(name)
            host.click(getattr(panel.ui, button))
            host.pump_until(lambda panel=panel: panel.job is None)
            # A temporary folder's path would only distract. The panel is not told.
            panel.ui.collectionPath.blockSignals(True)
            panel.refresh = lambda: None
            host.pump()
            panel.ui.collectionPath.currentPath = "atlases"
            host.render(name, ROOT / "docs" / "pictures" / f"{name}.png")
        host.quit()
        if errors := host.messages("error"):
            sys.exit("\n".join(errors))


if __name__ == "__main__":
    main()
