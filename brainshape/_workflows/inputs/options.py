"""The options of the jobs that label. It loads no method, so that the command line and Slicer can use it."""

from __future__ import annotations

from dataclasses import dataclass

from .choices import CONTRASTS, FUSIONS, QUALITIES, REGISTRATIONS, check_choice, check_count


@dataclass(frozen=True)
class LabellingOptions:
    """What a user chooses about labelling, as `segment` and `propagate` describe it. It is checked when it is made.

    Each field is the keyword and the flag of its name, and is recorded with every result. To add one, give it a default
    that keeps today's results, declare its flag in `_cli/labelling.py`, and pass it on from the public functions and
    the Slicer logic that should offer it. A stage reads it from `job.options`.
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

    def as_flags(self) -> list[str]:
        """The words that give these options on the command line."""
        flags = []
        for name, value in vars(self).items():
            flag = f"-{name}" if len(name) == 1 else f"--{name}"
            if value is not None and value is not False:
                flags += [flag] if value is True else [flag, str(value)]
        return flags
