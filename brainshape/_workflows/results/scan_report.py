"""The report of one segmentation. Its first printed page holds all that most readers need."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import astuple

from ..._core.grid import describe_grid
from ..._core.image import Image, LabelMap
from ..._core.results import column_names
from ..._methods.fusion.volumes import LabelVolume
from ..derived.sums import SumVolume
from ..pipeline.finish import Labelled
from ..pipeline.result import AtlasRow, Segmentation
from ..reports import page
from ..reports.pictures import AXIAL, CONFIDENCE_COLORS, CORONAL, PLANES, SAGITTAL, Scene
from ..reports.viewer import viewer
from .norm_curves import norms_section, norms_sentence
from .structures import Structures
from .volume_tables import VolumeTables

VERDICT_WORDS = {
    "pass": "Quality control: pass. It found no sign of a wrong result.",
    "check": "Quality control: check. Look at the pictures before you use these volumes.",
    "fail": "Quality control: fail. Do not use these labels or volumes.",
}


def segmentation_report(labelled: Labelled, are_corrected: bool = False) -> str:
    """One HTML document, to be written as UTF-8."""
    image, result, standing = labelled.image, labelled.result, labelled.standing
    scene, structures = Scene(image, result.labels), Structures(result)
    measured = (name for name in result.maps if any(row.maps[name].covered for row in result.volumes))
    maps = {name: Scene(result.maps[name], result.labels) for name in measured}
    stills = [page.figure(scene.label_overlay(where, result.labels), where.caption) for where in scene.one_of_each()]
    tables = VolumeTables(result, structures) if result.volumes else None
    return page.page(
        labelled.name,
        "Brain volumes, from a scan of " + describe_grid(image.grid, " \N{MULTIPLICATION SIGN} "),
        page.verdict(result.qc, VERDICT_WORDS[result.qc], result.warnings),
        _summary(result),
        viewer({"Scan": scene, **{f"Map {name}": one for name, one in maps.items()}}, result.labels, stills),
        page.section(
            "Volumes",
            norms_sentence(standing, structures) if standing else page.Html(),
            tables.summary() if tables else page.paragraph("No voxel was labelled."),
        ),
        norms_section(standing, structures) if standing else page.Html(),
        page.section(
            "Check the labels",
            _damage(scene, labelled.damage) if labelled.damage else page.Html(),
            _outline(scene, result.mask) if result.mask else page.Html(),
            _confidence(scene, result.confidence, result.labels),
            new_page=not standing,
        ),
        page.section("All structures", tables.long()) if tables else page.Html(),
        *(_map_section(own, name, result) for name, own in maps.items()),
        _atlases_section(result.atlases) if result.atlases else page.Html(),
        _methods(labelled, are_corrected, list(maps)),
        page.notes(result.notes),
        scripts=["viewer"],
    )


def _summary(result: Segmentation) -> page.Html:
    """The row of headline figures under the verdict."""
    figures: list[tuple[str, object]] = [("Labels", len(result.volumes))]
    if result.intracranial_ml is not None:
        figures.insert(0, ("Intracranial volume", f"{result.intracranial_ml:,.0f} mL"))
    if result.contrast != "unknown":
        figures.append(("Contrast", result.contrast))
    if result.expected_dice is not None:
        figures.append(("Expected overlap (Dice)", f"{result.expected_dice:.2f}"))
    figures.append(("Doubtful labels", sum(row.doubtful for row in result.volumes)))
    return page.headline_figures(figures)


def _outline(scene: Scene, mask: LabelMap) -> page.Html:
    slices = [*scene.slices(AXIAL, 6)[::3], scene.slices(CORONAL, 3)[1], scene.slices(SAGITTAL, 5)[1]]
    figures = [page.figure(scene.outline(where, mask), where.caption) for where in slices]
    note = page.paragraph("Labels are given only within this outline. It should hold all of the brain, and no scalp.")
    return page.join(note, page.gallery(figures))


def _damage(scene: Scene, damage: LabelMap) -> page.Html:
    slices = [scene.slice_through(plane, damage) for plane in PLANES]
    figures = [page.figure(scene.outline(where, damage), where.caption) for where in slices]
    note = "Damage: no atlas has what lies within this outline. Its fluid has no label, and the rest is a guess."
    return page.join(page.paragraph(note), page.gallery(figures))


def _confidence(scene: Scene, confidence: Image, labels: LabelMap) -> page.Html:
    slices = scene.one_of_each()
    figures = [page.figure(scene.confidence_map(where, confidence, labels), where.caption) for where in slices]
    note = "Confidence: bright voxels are doubtful. Thin lines along borders are usual; check any broad patch."
    return page.join(page.paragraph(note), page.gallery(figures), page.legend(CONFIDENCE_COLORS, ("0", "0.5", "1")))


def _map_section(scene: Scene, name: str, result: Segmentation) -> page.Html:
    """The map under the labels' borders, which show whether it is aligned, and its values."""
    figures = [page.figure(scene.borders(where, result.labels), where.caption) for where in scene.one_of_each()]
    note = page.paragraph("The labels' borders, on the map as it was aligned. They should follow its edges.")

    def row(region: SumVolume | LabelVolume, labels: Sequence[int]) -> page.Row:
        *values, covered = astuple(region.maps[name])
        return page.Row((region.name, *("" if v is None else f"{v:.4g}" for v in values), f"{covered:.0%}"), labels)

    groups: Mapping[str, list[page.Row]] = {
        "Sums": [row(one, one.labels) for one in result.sums],
        "Labels": [row(one, [one.label]) for one in result.volumes],
    }
    table = page.grouped_table(("Name", "Mean", "Median", "SD", "Covered"), groups, numeric=range(1, 5))
    return page.section(f"The map {name}", note, page.gallery(figures), table)


def _atlases_section(atlases: Sequence[AtlasRow]) -> page.Html:
    extra = column_names(atlas.columns for atlas in atlases)
    rows = [
        (one.id, page.score(one.similarity, 3), page.score(one.fit, 3), *(one.columns.get(c, "") for c in extra))
        for one in atlases
    ]
    note = page.paragraph("Similarity is the shape-search score. Fit is the mean local correlation after registration.")
    return page.section("Atlases", note, page.table(("Atlas", "Similarity", "Fit", *extra), rows, numeric=(1, 2)))


def _methods(labelled: Labelled, are_corrected: bool, maps: Sequence[str]) -> page.Html:
    settings = labelled.provenance.settings() | {"Learned correction": "yes" if labelled.learned else "no"}
    text = labelled.provenance.in_words(len(labelled.result.atlases))
    text += " The labels were then corrected by hand." * are_corrected
    if maps:
        text += f" Maps ({', '.join(maps)}) on another grid were aligned rigidly, by mutual information."
    if labelled.standing:
        text += f" Percentiles are from a linear model of each volume, or its logarithm, in {labelled.standing.basis}."
    return page.methods(text, ("zhu", "cardoso"), settings)
