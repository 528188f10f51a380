"""The blocks that reports are built from. Each returns `Html`, and escapes whatever it is given that is not."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Collection, Iterable, Sequence
from importlib import resources

from ..._core.version import VERSION
from .pictures import Picture

Color = tuple[int, int, int]

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Html(str):
    """Markup that is safe as it stands."""


def join(*parts: object) -> Html:
    """The parts in a row, as text unless they are `Html`."""
    markup = "".join(part if isinstance(part, Html) else html.escape(str(part)) for part in parts)
    # A file name that is not valid UTF-8 holds lone surrogates, which could not be written out.
    return Html(markup.encode(errors="replace").decode())


def page(title: str, subtitle: str, *blocks: Html) -> str:
    """The whole document, which refers to no other file."""
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    body = "\n".join(map(join, blocks))
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{join(title)}</title>\n<style>\n{style}</style>\n</head>\n<body>\n"
        f"<header><h1>{join(title)}</h1>{paragraph(subtitle)}</header>\n<main>\n{body}\n</main>\n"
        f"<footer>BrainShape {VERSION}</footer>\n</body>\n</html>\n"
    )


def section(heading: str, *blocks: Html) -> Html:
    return Html(f"<section><h2>{join(heading)}</h2>{join(*blocks)}</section>")


def paragraph(*parts: object) -> Html:
    return Html(f"<p>{join(*parts)}</p>")


def bullets(items: Iterable[object]) -> Html:
    return Html("<ul>" + "".join(f"<li>{join(item)}</li>" for item in items) + "</ul>")


def warnings(messages: Sequence[str]) -> Html:
    """A box that stands out, or nothing if there are no messages."""
    return Html(f'<section class="warnings"><h2>Warnings</h2>{bullets(messages)}</section>' if messages else "")


def verdict(grade: str, words: str, messages: Sequence[str]) -> Html:
    """A box in the colour of its grade, "pass", "check" or "fail", with any warnings under its words."""
    listed = f"<h2>Warnings</h2>{bullets(messages)}" if messages else ""
    return Html(f'<section class="warnings {join(grade)}"><strong>{join(words)}</strong>{listed}</section>')


def headline_figures(figures: Iterable[tuple[str, object]]) -> Html:
    """A row of (name, value) in large type."""
    items = "".join(f"<div><dt>{join(name)}</dt><dd>{join(value)}</dd></div>" for name, value in figures)
    return Html(f'<dl class="headline">{items}</dl>')


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], *, numeric: Collection[int] = ()) -> Html:
    """A table; the columns whose positions are in `numeric` align to the right."""

    def line(tag: str, cells: Sequence[object]) -> str:
        opening = f"<{tag}>", f'<{tag} class="number">'
        return "<tr>" + "".join(f"{opening[n in numeric]}{join(c)}</{tag}>" for n, c in enumerate(cells)) + "</tr>\n"

    body = "".join(line("td", row) for row in rows)
    return Html(f'<div class="table"><table><thead>{line("th", headings)}</thead><tbody>{body}</tbody></table></div>')


def figure(picture: Picture, caption: str) -> Html:
    buffer = io.BytesIO()
    # JPEG is many times smaller and faster than PNG here. Full chroma keeps thin outlines in their colours.
    picture.save(buffer, "JPEG", quality=88, subsampling=0)
    return captioned(jpeg(buffer.getvalue(), caption), caption)


def jpeg(content: bytes, description: str) -> Html:
    return _image("jpeg", content, description)


def png(content: bytes, description: str) -> Html:
    return _image("png", content, description)


def _image(kind: str, content: bytes, description: str) -> Html:
    return Html(f'<img alt="{join(description)}" src="data:image/{kind};base64,{base64.b64encode(content).decode()}">')


def captioned(picture: Html, caption: str) -> Html:
    return Html(f"<figure>{join(picture)}<figcaption>{join(caption)}</figcaption></figure>")


def card(grade: str, *parts: Html) -> Html:
    """A box in the colour of a verdict: "pass", "check" or "fail"."""
    return Html(f'<figure class="{join(grade)}">{join(*parts)}</figure>')


def cards(figures: Iterable[Html], least_rem: int = 28) -> Html:
    """Lay out figures in rows, with as many to a row as fit at a width of `least_rem` each."""
    return Html(f'<div class="cards" style="--least:{least_rem}rem">{join(*figures)}</div>')


def gallery(figures: Sequence[Html]) -> Html:
    """Figures side by side, or two to a row on a narrow screen."""
    return Html(f'<div class="gallery" style="--columns:{len(figures)}">{join(*figures)}</div>')


def legend(colors: Sequence[Color], ticks: Sequence[object]) -> Html:
    """A bar through equally spaced colours, above equally spaced ticks."""
    ramp, marks = ",".join(map(_css_color, colors)), "".join(f"<span>{join(tick)}</span>" for tick in ticks)
    return Html(f'<div class="legend"><div style="background:linear-gradient(90deg,{ramp})"></div>{marks}</div>')


def swatch(color: Color) -> Html:
    return Html(f'<span class="swatch" style="background:{_css_color(color)}"></span>')


def score(value: float, digits: int = 2) -> Html:
    """A number from 0 to 1 beside a bar of that length."""
    percent = min(value, 1) * 100 if value > 0 else 0
    return Html(f'{value:.{digits}f}<span class="bar"><span style="width:{percent:.0f}%"></span></span>')


def _css_color(color: Color) -> str:
    return "#" + "".join(f"{channel:02x}" for channel in color)
