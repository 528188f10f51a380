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
from .._workflows.inputs.choices import CONTRASTS, MEASURES


class Arguments(argparse.Namespace):
    """A parsed command line. `parameters` names the command's own arguments, as its Python function does."""

    on_progress: ProgressCallback | None = None
    parameters: Sequence[str] = ()

    @property
    def job(self) -> dict[str, Any]:
        """The options that every job takes."""
        return {"threads": self.threads, "progress": self.on_progress}

    @property
    def keywords(self) -> dict[str, Any]:
        """All arguments for the command's Python function. Those that were left out take the function's defaults."""
        return {name: value for name in self.parameters if (value := getattr(self, name)) is not None} | self.job


@dataclass(frozen=True)
class Outcome:
    """What a command gives back: `data` for --json and for Slicer's panels, and `text` for the terminal."""

    data: dict[str, Any]
    text: str
    failed: bool = False


Run = Callable[[Arguments], Outcome]
Declare = Callable[[argparse.ArgumentParser], argparse.Action]
COMMANDS: dict[str, tuple[Run, Sequence[Declare]]] = {}


def command(name: str, *arguments: Declare) -> Callable[[Run], Run]:
    """Register a command. Its docstring is its help, and a name of two words makes a subcommand.

    List a new command in `parser.TASKS` too, or `brainshape --help` will not show it.
    """

    def register(run: Run) -> Run:
        COMMANDS[name] = run, arguments
        return run

    return register


def argument(*names: str, **options: Any) -> Declare:
    """Declare an argument, as `add_argument` does. Its `dest` should be the name of the Python function's parameter."""
    return lambda parser: parser.add_argument(*names, **options)


def several(flag: str, **options: Any) -> Declare:
    """Declare an option that takes one or more values, and may be repeated."""
    return argument(flag, nargs="+", action="extend", **options)


def count(flag: str, default: int, help: str) -> Declare:
    """Declare an option that takes a whole number, and whose help gives its default."""
    return argument(flag, type=int, default=default, metavar="N", help=f"{help} (default: {default})")


def choice(flag: str, choices: Sequence[str], help: str = "") -> Declare:
    """Declare an option that takes one of these names, and by default the first."""
    default = f"default: {choices[0]}"
    return argument(flag, choices=choices, default=choices[0], help=f"{help} ({default})" if help else default)


MEASURE = choice("--measure", MEASURES, "edges is the paper's score alone")
CONTRAST = choice(
    "--contrast", CONTRASTS, "auto finds it; same or other says whether it is the atlases' own; or name the scan's"
)
COLLECTION = argument("collection", metavar="COLLECTION", help="the collection's folder")
OUTPUT_FOLDER = argument("-o", "--output", metavar="DIR", required=True, help="the folder for the results")
SCHEDULER = argument("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")


def as_json(result: object, *names: str) -> dict[str, Any]:
    """These attributes of a result, and its remarks. It is what --json prints, and what Slicer's panels read.

    A table becomes a list of dictionaries. Other values stay as they are.
    """
    values = {name: getattr(result, name) for name in names}
    data = {name: as_rows(value) if isinstance(value, Table) else value for name, value in values.items()}
    remarks = remarks_of(result)
    data["warnings"] = [remark.text for remark in remarks if remark.level != NOTE]
    if hasattr(result, "warnings") and hasattr(result, "notes"):  # the `notes` of an image are its warnings
        data["notes"] = [remark.text for remark in remarks if remark.level == NOTE]
    data["remarks"] = [remark_as_json(remark) for remark in remarks]
    return data


def as_rows(items: Iterable[Any]) -> list[dict[str, Any]]:
    return [dataclasses.asdict(item) for item in items]


def columns(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Lay out a header and rows as aligned columns of text, for the terminal."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(len(row[n]) for row in cells) for n in range(len(header))]
    return "\n".join("  ".join(c.ljust(w) for c, w in zip(row, widths, strict=True)).rstrip() for row in cells)


def radii_or_file(text: str) -> tuple[int, ...] | str:
    """Parse the value of --scales: "3,4,7" gives those radii, and any other text is the name of a file."""
    try:
        return tuple(map(int, text.split(",")))
    except ValueError:
        return text
