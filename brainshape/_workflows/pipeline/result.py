"""The results of `segment`, `segment_cohort` and `propagate`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from ..._core.image import Image, LabelMap
from ..._core.remarks import PASS, Remark
from ..._core.results import Result, Table
from ..._methods.fusion.map_values import ValuesByLabel
from ..._methods.fusion.volumes import LabelVolume
from ..derived.sums import SumVolume, covers_brain, sum_volumes


@dataclass(frozen=True)
class AtlasRow:
    """An atlas that took part.

    Attributes:
        id: Its id in the collection.
        similarity: Its shape-search score, from 0 to 1.
        fit: Its mean local correlation with the target after registration.
        columns: What else the collection records of it, such as age.
    """

    id: str
    similarity: float
    fit: float
    columns: Mapping[str, str]


@dataclass(frozen=True)
class Segmentation(Result):
    """The result of `segment`, on the target's own grid.

    Attributes:
        labels: With the collection's names and colours.
        confidence: From 0 to 1, for each voxel's label.
        volumes: For each label: `label`, `name`, `volume_mm3`, its mean `confidence`, and whether it is `doubtful`.
            The remarks that name it among their `labels` say why. Its `maps` give each map's `mean`, `median`, `sd`
            and the share `covered`, and with norms it has a `percentile`.
        atlases: For each atlas used: `id`, `similarity` in the search, `fit` after registration, and `columns`.
        warnings: What the user should know before trusting the result. The reasons for `qc` come first.
        qc: "pass"; "check" if it should be looked at before it is used; or "fail" if it should not be used.
        expected_dice: An estimate of the mean Dice over the labels, made without the true ones.
        intracranial_ml: The volume inside the skull. None for a stripped scan, or if the skull was not found.
        notes: Routine facts, such as that the brain was found first.
        mask: 1 within the brain of a head, or else within the scan's foreground.
        contrast: "T1", "T2", "FLAIR" or "PD"; or "unknown", as it is for all but human brains.
        maps: By name, each map as it was aligned to the scan. It is NaN where it is unknown or could not be used.
    """

    labels: LabelMap
    confidence: Image
    volumes: Table[LabelVolume]
    atlases: Table[AtlasRow]
    warnings: tuple[Remark, ...]
    qc: str = PASS
    expected_dice: float | None = None
    intracranial_ml: float | None = None
    notes: tuple[Remark, ...] = ()
    mask: LabelMap | None = None
    contrast: str = "unknown"
    maps: Mapping[str, Image] = field(default_factory=dict)
    _sum_percentiles: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def sums(self) -> Table[SumVolume]:
        """For all labels, each group and each left and right: `name`, `labels`, `volume_mm3`, `doubtful`, `maps`."""
        sorted_maps = {name: ValuesByLabel(self.labels.voxels, one.voxels) for name, one in self.maps.items()}
        sums = sum_volumes(self.volumes, self.labels.table, covers_brain(self.remarks))
        rows = (replace(row, maps={name: one.within(row.labels) for name, one in sorted_maps.items()}) for row in sums)
        return Table((replace(row, percentile=self._sum_percentiles.get(row.name)) for row in rows), SumVolume)


@dataclass(frozen=True)
class ScanOutcome(Result):
    """One scan of a cohort. `unreached` and `indirect` are the shares of it at 255 steps, and at 2 or more.

    `doubtful` holds the labels whose volumes a study leaves out.
    """

    id: str
    folder: str
    source: bool
    columns: Mapping[str, str]
    volumes: Table[LabelVolume] = Table((), LabelVolume)  # noqa: RUF009 (it is a tuple)
    unreached: float = 0.0
    indirect: float = 0.0
    warnings: tuple[Remark, ...] = ()
    qc: str | None = None
    expected_dice: float | None = None
    intracranial_ml: float | None = None
    notes: tuple[Remark, ...] = ()
    contrast: str = "unknown"
    doubtful: tuple[int, ...] = ()


@dataclass(frozen=True)
class Propagation(Result):
    """The result of `propagate`.

    Attributes:
        scans: For each scan: `id`, its `folder` under the output, whether it is a `source`, the shares of it
            that are `unreached` and `indirect`, and as for `segment` its `volumes`, `qc`, `expected_dice`,
            `intracranial_ml`, `contrast`, `warnings` and `notes`.
        skipped: For each scan that could not be read or registered, why.
        warnings: Of the whole job, with those of its scans summed up.
        notes: Likewise.
    """

    scans: Table[ScanOutcome]
    skipped: Mapping[str, str]
    warnings: tuple[Remark, ...]
    notes: tuple[Remark, ...] = ()


@dataclass(frozen=True)
class Cohort(Result):
    """The result of `segment_cohort`.

    Attributes:
        scans: For each scan: `id`, its `folder` under the output, its own `columns`, and as for `segment` its
            `volumes`, `qc`, `expected_dice`, `intracranial_ml`, `contrast`, `warnings` and `notes`. It is a `source` if
            its labels were corrected by hand.
        skipped: For each scan that could not be read or labelled, why.
        warnings: Of the whole job, with those of its scans summed up.
        notes: Likewise.
    """

    scans: Table[ScanOutcome]
    skipped: Mapping[str, str]
    warnings: tuple[Remark, ...]
    notes: tuple[Remark, ...] = ()
