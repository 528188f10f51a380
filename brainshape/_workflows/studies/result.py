"""The results of `shapes`, `compare` and `change`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._core.image import Image, LabelMap
from ..._core.landmarks import Landmarks
from ..._core.remarks import PASS, Remark
from ..._core.results import Result, Table
from ..._methods.shapes.model import ShapeModel


@dataclass(frozen=True)
class Shape:
    """One member's distances from the mean. It is `legal` if the geodesic one is within the population's limit."""

    id: str
    geodesic: float
    mahalanobis: float
    legal: bool


@dataclass(frozen=True, eq=False)
class ShapeTest(Result):
    """Whether a shape depends on a column, once position, rotation and size are removed.

    Attributes:
        column: The one that was tested.
        p: For the shape as a whole, by permutation.
        point_p: For each of the mean's points, allowing for their number. It is never under `p`.
        effects_mm: (points, 3) in LPS: how each point of the mean moves for a unit of the column, or from the first
            group in alphabetical order to the last. On a label's surface, only movement across it counts.
        unit: Which of those, in words.
    """

    column: str
    p: float
    point_p: np.ndarray
    effects_mm: np.ndarray
    unit: str


@dataclass(frozen=True, eq=False)
class Population(Result):
    """The result of `shapes`.

    Attributes:
        shapes: In the order of the input.
        mean: Posed as the first shape.
        aligned_lps: (shapes, points, 3), after Procrustes alignment.
        model: The linear model of all the shapes. In 2-D it lacks the axis across the plane.
        knots: The indices of the points that the geodesics match.
        ball: The centre in LPS and the radius, in mm. Geodesic distances compare only under one ball.
        limit: The greatest geodesic distance that counts as legal.
        test: If a column was tested.
    """

    shapes: Table[Shape]
    mean: Landmarks
    aligned_lps: np.ndarray
    model: ShapeModel
    knots: np.ndarray
    ball: tuple[float, ...]
    limit: float
    warnings: tuple[Remark, ...]
    test: ShapeTest | None = None


@dataclass(frozen=True)
class RegionEffect:
    """How one region's volume depends on the tested column.

    Attributes:
        label: None for a sum of labels.
        name: The label's or the sum's.
        effect: In mm3, percent a year or a map's unit, for each unit of the column or for `group` against `reference`.
        low: With `high`, the 95% interval of the effect.
        high: See `low`.
        p: Two-sided.
        q: The false-discovery rate, over all regions. Under 0.05 it counts as a finding.
        percent: The effect as a share of the region's mean absolute value. For rates, it is the effect itself.
        group: None if the column holds numbers.
        reference: The first group in alphabetical order, or None.
        doubtful: How many scans were left out because this region is doubtful in them.
    """

    label: int | None
    name: str
    effect: float
    low: float
    high: float
    p: float
    q: float
    percent: float
    group: str | None
    reference: str | None
    doubtful: int = 0


@dataclass(frozen=True)
class ZScore:
    """How many standard deviations a scan's volume in a region lies above that of scans with the same columns."""

    id: str
    label: int | None
    name: str
    z: float


@dataclass(frozen=True)
class Comparison(Result):
    """The result of `compare`.

    Attributes:
        regions: The labels, and then their sums.
        z_scores: For each scan that was used, and each region. It is NaN where that is doubtful.
        left_out: For each scan that was not, why.
    """

    regions: Table[RegionEffect]
    z_scores: Table[ZScore]
    left_out: Mapping[str, str]
    warnings: tuple[Remark, ...]
    notes: tuple[Remark, ...]


@dataclass(frozen=True)
class RegionChange:
    """One region of one person.

    Attributes:
        label: None for a sum of labels.
        name: The label's or the sum's.
        change_percent: From the first visit to the last.
        volumes_mm3: At each visit.
        doubtful: Whether quality control doubts its change, as when a visit lacks a part of it.
    """

    label: int | None
    name: str
    change_percent: float
    volumes_mm3: tuple[float, ...]
    doubtful: bool = False


@dataclass(frozen=True)
class Change(Result):
    """The result of `change`. Its volumes lie in the space half-way between the visits.

    Attributes:
        regions: For each label.
        sums: For all labels, each group, and each pair of a left and a right label.
        image: The mean of the visits.
        labels: Of that image.
        change_percent: Of each voxel's volume, from the first visit to the last.
        qc: As for `segment`. It is also "fail" if the visits seem to be of different people.
    """

    regions: Table[RegionChange]
    sums: Table[RegionChange]
    image: Image
    labels: LabelMap
    change_percent: Image
    qc: str
    warnings: tuple[Remark, ...]
    notes: tuple[Remark, ...]


@dataclass(frozen=True)
class Rate:
    """How fast one region changes, by a line through the logarithms of its volumes. A sum has no label."""

    label: int | None
    name: str
    percent_a_year: float
    doubtful: bool


@dataclass(frozen=True)
class PersonChange(Result):
    """One person of a cohort. `columns` are those of the first of the `visits`, which span so many `years`."""

    id: str
    folder: str
    columns: Mapping[str, str]
    visits: tuple[str, ...]
    years: float
    rates: Table[Rate]
    qc: str = PASS
    contrast: str = "unknown"
    warnings: tuple[Remark, ...] = ()
    notes: tuple[Remark, ...] = ()


@dataclass(frozen=True)
class CohortChange(Result):
    """The result of `change_cohort`.

    Attributes:
        people: For each: `id`, its `folder` under the output, the first visit's `columns`, the ids of the `visits`,
            the `years` that they span, `qc`, `contrast`, `warnings`, `notes`, and `rates`. Each of those has a `label`,
            which is None for a sum, a `name`, `percent_a_year` and `doubtful`.
        skipped: For each person or scan that was not used, why.
    """

    people: Table[PersonChange]
    skipped: Mapping[str, str]
    warnings: tuple[Remark, ...]
    notes: tuple[Remark, ...] = ()
