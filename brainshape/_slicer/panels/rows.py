"""Tables in a panel."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from ..._core.errors import BrainShapeError
from ..._files.tables.delimited import write_table
from ..runtime.folders import new_scratch_folder

_WIDEST_PX = 185


class Rows:
    """A QTableWidget that is filled anew only when its content changes, so that the selection stays.

    `exported` gives the header and the exact rows for a file, where the cells are rounded or marked.
    """

    def __init__(self, table: Any, exported: Callable[[], tuple[Any, Any]] | None = None) -> None:
        self._table, self._exported = table, exported
        self._content: Any = None
        export = qt.QAction(_("Export as CSV..."), table)
        export.connect("triggered()", self._export)
        table.addAction(export)
        table.contextMenuPolicy = qt.Qt.ActionsContextMenu

    def show(self, header: Sequence[str], rows: Sequence[Sequence[object]], pngs: Sequence[bytes] = ()) -> None:
        """Fill the table. `pngs` are pictures for its first column."""
        if self._content == (header, rows, pngs):
            return
        self._content, table = (header, rows, pngs), self._table
        table.setRowCount(0)
        table.setColumnCount(len(header))
        table.setHorizontalHeaderLabels(list(header))
        table.setRowCount(len(rows))
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                item = qt.QTableWidgetItem(f"{cell:.3f}" if isinstance(cell, float) else str(cell))
                item.setToolTip(str(cell) if isinstance(cell, str) and len(cell) > 20 else "")
                if column == 0 and row < len(pngs):
                    item.setIcon(_icon(pngs[row]))
                table.setItem(row, column, item)
        table.resizeColumnsToContents()
        for column in range(len(header) - 1):  # or one long name pushes the numbers out of sight
            table.setColumnWidth(column, min(table.columnWidth(column), _WIDEST_PX - 45 * (len(header) > 3)))
        if pngs:
            table.resizeRowsToContents()

    def _export(self) -> None:
        if self._content and (path := qt.QFileDialog.getSaveFileName(self._table, _("Export the table"), "table.csv")):
            try:
                write_table(Path(path), *(self._exported() if self._exported else self._content[:2]))
            except (BrainShapeError, OSError) as error:
                slicer.util.errorDisplay(str(error))

    def current(self) -> int | None:
        return next(iter(self.selected()), None)

    def selected(self) -> list[int]:
        return sorted({item.row() for item in self._table.selectedItems()})


def _icon(png: bytes) -> Any:
    path = new_scratch_folder() / "icon.png"
    path.write_bytes(png)
    icon = qt.QIcon(qt.QPixmap(str(path)))
    path.unlink()
    path.parent.rmdir()
    return icon
