"""The frame that every report shares: one file, which loads nothing from anywhere."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from bilevel_cav import __version__

ASSETS = Path(__file__).with_name("assets")
CONTENT_SECURITY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
)
# Okabe and Ito's colours, which people who are colour-blind tell apart. Roads take them in turn.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
BLUE, ORANGE, GREEN, PINK, SKY_BLUE, _ = COLOURS
KERB_RESOLUTION = 1 / 8  # of a lane's width; narrower cracks in the paving get no kerb


class Html(str):
    """Markup. Any other text is escaped wherever it is put."""


def road_colour(road: int) -> str:
    return COLOURS[(road - 1) % len(COLOURS)]


def tag(name: str, *content: object, kind: str = "") -> Html:
    inner = "".join(part if isinstance(part, Html) else escape(str(part)) for part in content)
    return Html(f'<{name} class="{kind}">{inner}</{name}>' if kind else f"<{name}>{inner}</{name}>")


def link(address: str, text: str) -> Html:
    return Html(f'<a href="{escape(address)}">{escape(text)}</a>')


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    head = tag("tr", *(tag("th", title) for title in header))
    body = (tag("tr", *(tag("td", value) for value in row)) for row in rows)
    return tag("div", tag("table", tag("thead", head), tag("tbody", *body)), kind="scroll")


def opening(about: str, verdict: str, status: str, remarks: Iterable[str] = ()) -> Html:
    """Return a page's header. `status` colours it, and is good, doubtful or bad."""
    lines = tag("ul", *(tag("li", remark) for remark in remarks))
    return tag("header", tag("p", about, kind="about"), tag("h1", verdict), lines, kind=status)


def cards(figures: Iterable[tuple[str, str, str]]) -> Html:
    """Each figure is a name, a value and a remark."""
    parts = (
        tag("div", tag("dt", name), tag("dd", value), tag("dd", remark, kind="remark"))
        for name, value, remark in figures
    )
    return tag("dl", *parts, kind="cards")


def asset(name: str) -> Html:
    return Html((ASSETS / name).read_text("utf-8"))


def script(data: Any, names: Sequence[str]) -> Html:
    """Return these assets as one script, with the data in the element `#data`."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    code = "\n".join(asset(name) for name in names)
    return Html(
        f'<script type="application/json" id="data">{text}</script>\n'
        f'<script>\n"use strict";\n{code}</script>'
    )


def write_page(path: Path, title: str, *content: Html) -> None:
    draft = path.with_name(f".{path.name}.new")  # so that a page which exists is whole
    draft.write_text(render(title, *content), encoding="utf-8", errors="replace")
    draft.replace(path)


def render(title: str, *content: Html, security: str = CONTENT_SECURITY) -> str:
    footer = tag("footer", f"Written by bilevel_cav {__version__}")
    lines = (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{security}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        tag("title", title),
        tag("style", asset("style.css")),
        "<body>",
        *content,
        footer,
        "</body>\n</html>\n",
    )
    return "\n".join(lines)
