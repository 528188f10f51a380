"""The argument parser of all commands."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Sequence
from typing import Any, NoReturn

from .._core.errors import InputError
from .._core.version import VERSION

# Importing these modules registers their commands.
from . import collections, evaluation, labelling, landmarks, search, studies, transforms, warps  # noqa: F401
from .command import COMMANDS, Arguments

TASKS = {
    "Label scans": ("segment", "demo", "propagate", "learn fusion"),
    "Keep a collection": ("add", "download", "list", "export", "remove", "check", "reindex"),
    "Study a cohort": ("compare", "change", "shapes"),
    "Search by shape": ("search", "map"),
    "Register scans": ("register", "apply", "average", "learn scales"),
    "Match and warp landmarks": ("match", "similarity", "learn landmarks", "warp", "knots"),
    "Measure accuracy": ("evaluate labels", "evaluate search", "evaluate landmarks", "evaluate deformations"),
}
"""The public commands, as `brainshape --help` groups and orders them."""

_INTRODUCTION = """Label brain MRIs, and measure their volumes, from a few labelled scans:

  brainshape add atlases atlases.csv
  brainshape segment atlases scan.nii.gz -o results"""


class _Parser(argparse.ArgumentParser):
    """A parser that raises `InputError` for a bad command line, where argparse would print its usage and exit."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later option shares it.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(self.prog, message, f"See `{self.prog} --help`")


def parse(words: Sequence[str] | None) -> Arguments:
    """Parse a command line. The result's `run` is the command's function."""
    parser = _Parser(prog="brainshape", description=_overview(), formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--version", action="version", version=f"%(prog)s {VERSION}")
    groups = {"": parser.add_subparsers(metavar="COMMAND", required=True, help="one of those above")}
    for name, (run, arguments) in COMMANDS.items():
        group, _, last = name.rpartition(" ")
        if group not in groups:
            groups[group] = groups[""].add_parser(group).add_subparsers(metavar="WHAT", required=True)
        # With a `help`, argparse would list the command again after the overview.
        listing: dict[str, Any] = {"help": run.__doc__} if group else {}
        leaf = groups[group].add_parser(last, description=run.__doc__, **listing)
        leaf.set_defaults(run=run, parameters=[declare(leaf).dest for declare in arguments])
        leaf.add_argument("--json", action="store_true", help="print the result alone, as JSON")
        leaf.add_argument("--threads", type=int, metavar="N", help="default: every core")
        leaf.add_argument(
            "--progress", action=argparse.BooleanOptionalAction, help="show progress (default: in a terminal)"
        )
    return parser.parse_args(words, Arguments())


def _overview() -> str:
    """The text of `brainshape --help`: an example of the main job, and then each task's commands."""
    lines = [_INTRODUCTION]
    for task, names in TASKS.items():
        lines.append(f"\n{task}:")
        for name in names:
            margin = f"  {name:{max(map(len, names))}}  "
            lines += textwrap.wrap(margin + (COMMANDS[name][0].__doc__ or ""), 79, subsequent_indent=" " * len(margin))
    return "\n".join(lines)
