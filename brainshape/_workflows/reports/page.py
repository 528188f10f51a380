"""The blocks that reports are built from. Each returns `Html`, and escapes whatever it is given that is not."""

from __future__ import annotations

import base64
import hashlib
import io
from collections.abc import Collection, Iterable, Mapping, Sequence
from importlib import resources
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup as Html
from markupsafe import escape

from ..._core.version import VERSION
from .papers import citations
from .pictures import Picture

Color = tuple[int, int, int]

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__), autoescape=True, trim_blocks=True, lstrip_blocks=True
)


class Row(NamedTuple):
    """A table's row. A click on it takes the viewer to its `labels`."""

    cells: Sequence[object]
    labels: Sequence[int] = ()


def filled(template: str, **values: object) -> Html:
    """A template of the folder `templates`, filled with these values."""
    return Html(_TEMPLATES.get_template(template).render(values))


def _blocks() -> Any:
    return _TEMPLATES.get_template("blocks.html").module


def join(*parts: object) -> Html:
    """The parts in a row, as text unless they are `Html`."""
    return Html().join(map(escape, parts))


def page(title: str, subtitle: str, *blocks: Html, scripts: Sequence[str] = ()) -> str:
    """The whole document, which refers to no other file. No script may run in it but the sorting and these."""
    style, *code = (
        Html(resources.files(__package__).joinpath(name).read_text(encoding="utf-8"))
        for name in ("report.css", *(f"scripts/{name}.js" for name in ("tables", *scripts)))
    )
    allowed = " ".join(f"'sha256-{as_base64(hashlib.sha256(one.encode()).digest())}'" for one in code)
    parts = {"title": title, "subtitle": subtitle, "blocks": blocks, "version": VERSION}
    document = filled("page.html", **parts, style=style, scripts=code, allowed=Html(allowed))
    # A file name that is not valid UTF-8 holds lone surrogates, which could not be written out.
    return document.encode(errors="replace").decode()


def section(heading: str, *blocks: Html, new_page: bool = False) -> Html:
    return _blocks().section(heading, join(*blocks), "new-page" * new_page)


def paragraph(*parts: object) -> Html:
    return Html("<p>{}</p>").format(join(*parts))


def answer(*parts: object) -> Html:
    """A paragraph in large type, for what a reader came to learn."""
    return Html('<p class="answer">{}</p>').format(join(*parts))


def link(href: str, text: str) -> Html:
    return Html('<a href="{}">{}</a>').format(href, text)


def bullets(items: Iterable[object]) -> Html:
    """A list. A click on a remark takes the viewer to its labels."""
    return _blocks().remarks(list(items))


def warnings(messages: Sequence[str]) -> Html:
    """A box that stands out, or nothing if there are no messages."""
    return verdict("", "", messages) if messages else Html()


def verdict(grade: str, words: str, messages: Sequence[str]) -> Html:
    """A box in the colour of its grade, "pass", "check" or "fail", with any warnings under its words."""
    return _blocks().verdict(grade, words, messages)


def notes(messages: Sequence[str]) -> Html:
    return section("Notes", bullets(messages)) if messages else Html()


def methods(
    text: str, papers: Sequence[str], settings: Mapping[str, object] | None = None, further: Sequence[str] = ()
) -> Html:
    """A paragraph for a paper's methods, which `text` ends; whom to cite; and the settings.

    `papers` are keys of `CITATIONS`, and `further` citations are in full.
    """
    listed = table(("Setting", "Value"), settings.items()) if settings else Html()
    return section(
        "Methods", paragraph(f"We used BrainShape {VERSION}. {text}"), bullets([*citations(papers), *further]), listed
    )


def headline_figures(figures: Iterable[tuple[str, object]]) -> Html:
    """A row of (name, value) in large type."""
    return _blocks().headline(figures)


def table(headings: Sequence[str], rows: Iterable[Row | Sequence[object]], *, numeric: Collection[int] = ()) -> Html:
    """A sortable table; the columns whose positions are in `numeric` align to the right."""
    return grouped_table(headings, {"": [row if isinstance(row, Row) else Row(row) for row in rows]}, numeric=numeric)


def grouped_table(headings: Sequence[str], groups: Mapping[str, Sequence[Row]], *, numeric: Collection[int]) -> Html:
    """A table with a title above each group of rows. An empty group is left out."""
    return _blocks().table(headings, [(title, rows) for title, rows in groups.items() if rows], numeric)


def figure(picture: Picture, caption: str) -> Html:
    buffer = io.BytesIO()
    # JPEG is many times smaller and faster than PNG here. Full chroma keeps thin outlines in their colours.
    picture.save(buffer, "JPEG", quality=88, subsampling=0)
    return captioned(image("jpeg", buffer.getvalue(), caption), caption)


def image(kind: str, content: bytes, description: str) -> Html:
    """A picture of a kind such as "jpeg", "png" or "svg+xml"."""
    return Html('<img alt="{}" src="data:image/{};base64,{}">').format(description, kind, Html(as_base64(content)))


def as_base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def captioned(picture: Html, caption: str) -> Html:
    return Html("<figure>{}<figcaption>{}</figcaption></figure>").format(picture, caption)


def cards(blocks: Iterable[Html]) -> Html:
    """Blocks side by side, as many to a row as fit."""
    return Html('<div class="side-by-side">{}</div>').format(join(*blocks))


def gallery(figures: Sequence[Html]) -> Html:
    """Figures side by side, or two to a row on a narrow screen."""
    return Html('<div class="gallery" style="--columns:{}">{}</div>').format(len(figures), join(*figures))


def legend(colors: Sequence[Color], ticks: Sequence[object]) -> Html:
    """A bar through equally spaced colours, above equally spaced ticks."""
    marks = join(*(Html("<span>{}</span>").format(tick) for tick in ticks))
    bar = Html('<div class="legend"><div style="background:linear-gradient(90deg,{})"></div>{}</div>')
    return bar.format(",".join(map(css_color, colors)), marks)


def swatch(color: Color) -> Html:
    return Html('<span class="swatch" style="background:{}"></span>').format(css_color(color))


def flagged(text: str) -> Html:
    """Text that stands out in a table."""
    return Html("<mark>{}</mark>").format(text)


def score(value: float, digits: int = 2) -> Html:
    """A number from 0 to 1 beside a bar of that length."""
    percent = min(value, 1) * 100 if value > 0 else 0
    return Html(f'{value:.{digits}f}<span class="bar"><span style="width:{percent:.0f}%"></span></span>')


def css_color(color: Color) -> str:
    return "#" + bytes(color).hex()
