"""Phrases that messages share."""

from __future__ import annotations

from collections.abc import Sequence


def some_of(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
