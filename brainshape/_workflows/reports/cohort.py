"""The report of a propagated cohort."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..._methods.volumes import LabelVolume
from . import page


@dataclass(frozen=True)
class ScanOutcome:
    """One scan after propagation. `unreached` and `indirect` are the shares of it at 255 steps, and at 2 or more."""

    id: str
    folder: str
    source: bool
    columns: Mapping[str, str]
    volumes: tuple[LabelVolume, ...] = ()
    unreached: float = 0.0
    indirect: float = 0.0
    warnings: tuple[str, ...] = ()

    @property
    def expected_dice(self) -> float | None:
        """The mean over its labels of their mean confidence: the Dice to expect if as much is missed as is wrong."""
        return sum(volume.confidence for volume in self.volumes) / len(self.volumes) if self.volumes else None


def cohort_report(
    *,
    scans: Sequence[ScanOutcome],
    edges: Sequence[tuple[str, str, float]],
    warnings: Sequence[str],
    settings: Mapping[str, object],
) -> str:
    return page.page("Cohort", "", page.warnings(warnings))
