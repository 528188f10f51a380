"""What a command is: its arguments, and one call of the Python API."""

from __future__ import annotations

import argparse
import dataclasses
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from .._core.progress import ProgressCallback
from .._core.remarks import NOTE, remark_as_json
from .._core.results import Table, remarks_of
from .._workflows.inputs.choices import MEASURES


class Arguments(argparse.Namespace):
    on_progress: ProgressCallback | None = None

    @property
    def job(self) -> dict[str, Any]:
        """The options that every job takes."""
        return {"threads": self.threads, "progress": self.on_progress}


@dataclass(frozen=True)
class Outcome:
    """`data` is what --json prints, and `text` what is printed without it. Warnings go under data["warnings"]."""

    data: dict[str, Any]
    text: str
    failed: bool = False


Run = Callable[[Arguments], Outcome]
Declare = Callable[[argparse.ArgumentParser], None]
COMMANDS: dict[str, tuple[Run, Sequence[Declare]]] = {}


def command(name: str, *arguments: Declare) -> Callable[[Run], Run]:
    """Register a command. Its docstring is its help, and a name of two words makes a subcommand."""

    def register(run: Run) -> Run:
        COMMANDS[name] = run, arguments
        return run

    return register


def argument(*names: str, **options: Any) -> Declare:
    def declare(parser: argparse.ArgumentParser) -> None:
        parser.add_argument(*names, **options)

    return declare


MEASURE = argument(
    "--measure", choices=MEASURES, default=MEASURES[0], help="edges is the paper's score alone (default: %(default)s)"
)
COLLECTION = argument("collection", metavar="COLLECTION", help="the collection's folder")
OUTPUT_FOLDER = argument("-o", "--output", metavar="DIR", required=True, help="the folder for the results")
SCHEDULER = argument("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")


def as_json(result: object, *names: str) -> dict[str, Any]:
    """These attributes of a result, and its remarks. It is what --json prints, and what Slicer's panels read."""
    data = {name: _plain(getattr(result, name)) for name in names}
    remarks = remarks_of(result)
    data["warnings"] = [remark.text for remark in remarks if remark.level != NOTE]
    data["notes"] = [remark.text for remark in remarks if remark.level == NOTE]
    data["remarks"] = [remark_as_json(remark) for remark in remarks]
    return data


def _plain(value: Any) -> Any:
    """A table as a list of dictionaries. Other values stay as they are."""
    return as_rows(value) if isinstance(value, Table) else value


def as_rows(items: Iterable[Any]) -> list[dict[str, Any]]:
    return [dataclasses.asdict(item) for item in items]


def columns(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table for the terminal."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(len(row[n]) for row in cells) for n in range(len(header))]
    return "\n".join("  ".join(c.ljust(w) for c, w in zip(row, widths, strict=True)).rstrip() for row in cells)


def radii_or_file(text: str) -> tuple[int, ...] | str:
    try:
        return tuple(map(int, text.split(",")))
    except ValueError:
        return text
