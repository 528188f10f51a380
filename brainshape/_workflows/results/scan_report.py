"""The report of one segmentation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import astuple
from pathlib import Path

from ..._core.grid import describe_grid
from ..._core.image import Image, LabelMap
from ..._core.results import column_names
from ..._methods.fusion.volumes import LabelVolume
from ..derived.sums import HEADLINE, SumVolume
from ..pipeline.doubts import reasons_of
from ..pipeline.result import AtlasRow, Segmentation
from ..reports import page
from ..reports.papers import citations
from ..reports.pictures import AXIAL, CONFIDENCE_COLORS, CORONAL, PLANES, SAGITTAL, Scene

_SLICES_PER_PLANE = 4
VERDICT_WORDS = {
    "pass": "Quality control: pass. It found no sign of a wrong result.",
    "check": "Quality control: check. Look at the pictures before you use these volumes.",
    "fail": "Quality control: fail. Do not use these labels or volumes.",
}


def segmentation_report(
    image: Image, result: Segmentation, settings: Mapping[str, object], damage: LabelMap | None = None
) -> str:
    """One HTML document, to be written as UTF-8. `damage` marks what no atlas has."""
    scene = Scene(image, result.labels)
    return page.page(
        Path(image.source).name,
        "Multi-atlas segmentation of " + describe_grid(image.grid, " \N{MULTIPLICATION SIGN} "),
        page.verdict(result.qc, VERDICT_WORDS[result.qc], result.warnings),
        _summary(result),
        page.paragraph(" ".join(result.notes)) if result.notes else page.Html(),
        _damage_section(scene, damage) if damage else page.Html(),
        _outline_section(scene, result.mask) if result.mask else page.Html(),
        _labels_section(scene, result.labels),
        *(_map_section(scene, name, result) for name in result.maps),
        _confidence_section(scene, result.confidence, result.labels),
        _atlases_section(result.atlases) if result.atlases else page.Html(),
        _volumes_section(result.volumes, result.labels, reasons_of(result.remarks)),
        _sums_section(result.sums) if result.sums else page.Html(),
        page.section("Settings", page.table(("Setting", "Value"), settings.items())) if settings else page.Html(),
        page.section("Papers to cite", page.bullets(citations(("zhu", "cardoso")))),
    )


def _volume_text(mm3: float) -> str:
    return f"{mm3:,.0f}" if mm3 >= 10 else f"{mm3:.3g}"


def _summary(result: Segmentation) -> page.Html:
    """The row of headline figures under the verdict."""
    atlases, volumes, dice, intracranial_ml = (
        result.atlases,
        result.volumes,
        result.expected_dice,
        result.intracranial_ml,
    )
    total_mm3 = sum(row.volume_mm3 for row in volumes)
    total = f"{total_mm3 / 1000:,.0f} mL" if total_mm3 >= 100_000 else f"{_volume_text(total_mm3)} mm³"
    figures = [("Labels", len(volumes)), ("Labelled volume", total), ("Atlases", len(atlases))]
    for one in result.sums:
        if one.name == HEADLINE and one.volume_mm3 >= 100_000:
            figures[1] = HEADLINE, f"{one.volume_mm3 / 1000:,.0f} mL"
    if total_mm3:
        mean = sum(row.confidence * row.volume_mm3 for row in volumes) / total_mm3
        figures.append(("Mean confidence", f"{mean:.2f}"))
    if intracranial_ml is not None:
        figures.insert(2, ("Intracranial volume", f"{intracranial_ml:,.0f} mL"))
    if dice is not None:
        figures.append(("Expected Dice", f"{dice:.2f}"))
    if result.contrast != "unknown":
        figures.append(("Contrast", result.contrast))
    return page.headline_figures(figures)


def _outline_section(scene: Scene, mask: LabelMap) -> page.Html:
    slices = [*scene.slices(AXIAL, 6)[::3], scene.slices(CORONAL, 3)[1], scene.slices(SAGITTAL, 5)[1]]
    figures = [page.figure(scene.outline(where, mask), where.caption) for where in slices]
    note = page.paragraph("Labels are given only within this outline. It should hold all of the brain, and no scalp.")
    return page.section("Outline", note, page.gallery(figures))


def _damage_section(scene: Scene, damage: LabelMap) -> page.Html:
    slices = [scene.slice_through(plane, damage) for plane in PLANES]
    figures = [page.figure(scene.outline(where, damage), where.caption) for where in slices]
    note = page.paragraph(
        "No atlas has what lies within this outline. Its fluid has no label, and the rest is a guess."
    )
    return page.section("Damage", note, page.gallery(figures))


def _labels_section(scene: Scene, labels: LabelMap) -> page.Html:
    rows = [
        page.gallery([page.figure(scene.label_overlay(where, labels), where.caption) for where in slices])
        for slices in (scene.slices(plane, _SLICES_PER_PLANE) for plane in PLANES)
    ]
    note = page.paragraph(
        "The patient's right is on the left, and positions are LPS. The table of volumes names the colours."
    )
    return page.section("Labels", note, *rows)


def _map_section(scene: Scene, name: str, result: Segmentation) -> page.Html:
    """The map under the labels' outlines, which show whether it is aligned, and its values."""
    if not any(row.maps[name].covered for row in result.volumes):
        return page.Html()
    own = Scene(result.maps[name], result.labels)
    figures = [page.figure(own.borders(where, result.labels), where.caption) for where in own.one_of_each()]
    note = page.paragraph("The labels' borders, on the map as it was aligned. They should follow its edges.")
    rows = []
    regions: list[SumVolume | LabelVolume] = [*result.sums, *result.volumes]
    for row in regions:
        *values, covered = astuple(row.maps[name])
        rows.append((row.name, *("" if one is None else f"{one:.4g}" for one in values), f"{covered:.0%}"))
    table = page.table(("Name", "Mean", "Median", "SD", "Covered"), rows, numeric=range(1, 5))
    return page.section(f"The map {name}", note, page.gallery(figures), table)


def _confidence_section(scene: Scene, confidence: Image, labels: LabelMap) -> page.Html:
    slices = scene.one_of_each()
    figures = [page.figure(scene.confidence_map(where, confidence, labels), where.caption) for where in slices]
    note = page.paragraph("Bright voxels are doubtful. Thin lines along borders are usual; check any broad patch.")
    legend = page.legend(CONFIDENCE_COLORS, ("0", "0.5", "1"))
    return page.section("Confidence", note, page.gallery(figures), legend)


def _atlases_section(atlases: Sequence[AtlasRow]) -> page.Html:
    extra = column_names(atlas.columns for atlas in atlases)
    rows = [
        (
            atlas.id,
            page.score(atlas.similarity, 3),
            page.score(atlas.fit, 3),
            *(atlas.columns.get(c, "") for c in extra),
        )
        for atlas in atlases
    ]
    note = page.paragraph("Similarity is the shape-search score. Fit is the mean local correlation after registration.")
    return page.section("Atlases", note, page.table(("Atlas", "Similarity", "Fit", *extra), rows, numeric=(1, 2)))


def _sums_section(sums: Sequence[SumVolume]) -> page.Html:
    rows = [(one.name + " (doubtful)" * one.doubtful, _volume_text(one.volume_mm3)) for one in sums]
    return page.section("Sums of labels", page.table(("Name", "Volume (mm³)"), rows, numeric=(1,)))


def _volumes_section(volumes: Sequence[LabelVolume], labels: LabelMap, doubts: Mapping[int, str]) -> page.Html:
    if not volumes:
        return page.section("Volumes", page.paragraph("No voxel was labelled."))
    rows = [
        (
            row.label,
            page.join(page.swatch(labels.color(row.label)), row.name),
            _volume_text(row.volume_mm3),
            page.score(row.confidence),
            *[doubts.get(row.label, "")] * bool(doubts),
        )
        for row in volumes
    ]
    headings = ("Label", "Name", "Volume (mm³)", "Confidence", *["Doubtful"] * bool(doubts))
    return page.section("Volumes", page.table(headings, rows, numeric=(0, 2, 3)))
