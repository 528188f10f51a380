"""The part of a scan's report that says whether its volumes are normal."""

from __future__ import annotations

from ..._core.remarks import some_of
from ..._methods.fusion.volumes import LabelVolume
from ..pipeline.standing import CURVES, Standing
from ..reports import charts, page
from .structures import Structure, Structures
from .volume_tables import USUAL, percentile_text

_MOST_DRAWN = 16


def norms_sentence(standing: Standing, structures: Structures) -> page.Html:
    """Which of the main structures are small or large, in words."""
    rows = [row for one in structures.main for row in (*one.left, *one.right, one.whole)]
    rows += [one.whole for one in structures.sums]
    rated = [(row.name + " (doubtful)" * row.doubtful, row.percentile) for row in rows if row.percentile is not None]
    kinds = {
        f"Small, under the {USUAL[0]}th percentile": [name for name, rank in rated if rank < USUAL[0]],
        f"Large, over the {USUAL[1]}th": [name for name, rank in rated if rank > USUAL[1]],
    }
    found = " ".join(f"{kind}: {', '.join(names)}." for kind, names in kinds.items() if names)
    usual = f"No main structure or sum is under the {USUAL[0]}th percentile or over the {USUAL[1]}th." * bool(rated)
    missing = f"Missing here: {some_of(standing.missing)}." * bool(standing.missing)
    return page.join(
        page.answer(f"{missing} {found}".strip() or usual),
        page.paragraph(f"Against {standing.basis}. It is not for diagnosis."),
    )


def _key(one: Structure) -> int | str:
    return one.whole.label if isinstance(one.whole, LabelVolume) else one.whole.name


def norms_section(standing: Standing, structures: Structures) -> page.Html:
    """The person on the curves of the main structures and the first sums."""
    drawn = [one for one in (*structures.main, *structures.sums) if _key(one) in standing.curves][:_MOST_DRAWN]
    if not drawn:
        return page.Html()
    with charts.panels(len(drawn)) as (figure, plots):
        for one, plot in zip(drawn, plots, strict=True):
            years, (low, middle, high), (ages, mm3) = standing.curves[_key(one)]
            unit, size = ("mL", 1000) if middle.mean() > 200 else ("mm³", 1)
            plot.fill_between(years, low / size, high / size, color=charts.BLUE, alpha=0.15, linewidth=0)
            plot.plot(years, middle / size, color=charts.BLUE, linewidth=1.2)
            plot.plot(ages, mm3 / size, ".", color="0.55", markersize=3, rasterized=len(ages) > 500)
            plot.plot(standing.age, one.whole.volume_mm3 / size, "D", color=charts.ORANGE, markeredgecolor="black")
            title = f"{charts.plain(one.name, 28)}\npercentile {percentile_text(one.whole.percentile or 0)}"
            plot.set(title=title, xlabel="Age (years)", ylabel=unit)
        picture = charts.shown(charts.as_svg(figure), "This person among the norms")
    note = page.paragraph(
        f"The diamond is this person, with left and right together. The band runs from the {CURVES[0]}th to the "
        f"{CURVES[-1]}th percentile. The dots are the other people, adjusted as the percentiles are."
    )
    return page.section("Among the norms", note, picture, new_page=True)
