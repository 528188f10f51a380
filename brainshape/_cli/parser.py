"""The argument parser of all commands."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from .._core.errors import InputError
from .._core.version import VERSION
from . import (  # noqa: F401 (they add commands)
    cohort_map,
    collections,
    evaluation,
    labelling,
    landmarks,
    studies,
    transforms,
    warps,
)
from .command import COMMANDS, Arguments


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later option shares it.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(self.prog, message, f"See `{self.prog} --help`")


def parse(words: Sequence[str] | None) -> Arguments:
    parser = _Parser(prog="brainshape", description="Search, register and label brain MRIs from a few labelled scans.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {VERSION}")
    groups = {"": parser.add_subparsers(metavar="COMMAND", required=True)}
    for name, (run, arguments) in COMMANDS.items():
        group, _, last = name.rpartition(" ")
        if group not in groups:
            kinds = ", ".join(other.split()[1] for other in COMMANDS if other.startswith(f"{group} "))
            branch = groups[""].add_parser(group, help=f"One of: {kinds}.")
            groups[group] = branch.add_subparsers(metavar="WHAT", required=True)
        leaf = groups[group].add_parser(last, help=run.__doc__, description=run.__doc__)
        leaf.set_defaults(run=run)
        for declare in arguments:
            declare(leaf)
        leaf.add_argument("--json", action="store_true", help="print the result alone, as JSON")
        leaf.add_argument("--threads", type=int, metavar="N", help="default: every core")
        leaf.add_argument(
            "--progress", action=argparse.BooleanOptionalAction, help="show progress (default: in a terminal)"
        )
    return parser.parse_args(words, Arguments())
