"""The name and version that each of our stored formats records."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

from .._core.errors import InputError


class StoredFormat(NamedTuple):
    name: str
    version: int

    @property
    def stamp(self) -> dict[str, Any]:
        return {"format": self.name, "version": self.version}

    def check(self, source: object, stored: Mapping[str, Any]) -> None:
        """Refuse a newer version. Another format, or a damaged stamp, is a KeyError, TypeError or ValueError."""
        if str(stored["format"]) != self.name:
            raise ValueError(f"it is not a {self.name}")
        if (version := operator.index(stored["version"])) > self.version:
            cause = f"it has format version {version}, from a newer BrainShape; this one reads up to {self.version}"
            raise InputError(source, cause, "Update BrainShape")
