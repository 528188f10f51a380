"""The options of the jobs that label. It loads no method, so that the command line and Slicer can use it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .choices import CONTRASTS, FUSIONS, QUALITIES, REGISTRATIONS, check_choice, check_count

_FAST_ATLASES = 8  # the fewest that lose under 0.015 of Dice against 14, on atlases left out


@dataclass(frozen=True)
class LabellingOptions:
    """What a user chooses about labelling, as `segment` and `propagate` describe it. It is checked when it is made.

    Each field is the keyword and the flag of its name, and is recorded with every result. To add one:

    1. Add it last, with a default that keeps today's results. A stage reads it from `job.options`.
    2. Add the keyword to `segment`, `segment_cohort` and `propagate`, and the flag to `_cli/labelling.py`.
    3. For Slicer, add the keyword to the logic's methods in `_slicer/flow/scan_logic.py` and `cohort_logic.py`. Draw
       its control in GeodesicFlow.ui, and in `_slicer/flow/options.py` bind it and list it in `labelingOptions`.
    4. If it changes a registration, make it a part of `Pairs.name`, or maps from the cache would be used.
    """

    k: int = 15
    fusion: str = FUSIONS[0]
    quality: str = QUALITIES[0]
    registration: str = REGISTRATIONS[0]
    contrast: str = CONTRASTS[0]
    propagated: bool = False
    neighbours: int | None = None

    def __post_init__(self) -> None:
        check_count("k", self.k)
        check_count("neighbours", self.neighbours or 0, least=0)
        check_choice("fusion", self.fusion, FUSIONS)
        check_choice("quality", self.quality, QUALITIES)
        check_choice("registration", self.registration, REGISTRATIONS)
        check_choice("contrast", self.contrast, CONTRASTS)

    @property
    def most_atlases(self) -> int:
        return min(self.k, _FAST_ATLASES) if self.quality == "fast" else self.k

    def as_flags(self) -> list[str]:
        """The words that give these options on the command line. Those that have their defaults need none."""
        flags = []
        for name, value in self.chosen().items():
            flag = f"-{name}" if len(name) == 1 else f"--{name.replace('_', '-')}"
            flags += [flag] if value is True else [flag, str(value)]
        return flags

    def chosen(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        return {name: value for name, value in vars(self).items() if value != getattr(LabellingOptions, name)}
