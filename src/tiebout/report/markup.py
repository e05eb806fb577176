"""HTML that is safe by construction: text is escaped unless it is already `Html`."""

from __future__ import annotations

import json
from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import TypeAlias

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:"
_EMPTY = ("input", "meta")


class Html(str):
    """Text that is markup already."""

    __slots__ = ()


Content: TypeAlias = "str | Iterable[Content] | None"


def html(content: Content) -> Html:
    if isinstance(content, str):
        return content if isinstance(content, Html) else Html(escape(content, quote=False))
    return Html("" if content is None else "".join(map(html, content)))


def tag(element: str, /, *content: Content, **attributes: object) -> Html:
    """An element. In an attribute's name, `_` is `-` but for a last one, as in `class_`."""
    given = "".join(
        f" {name.rstrip('_').replace('_', '-')}" + ("" if v is True else f'="{escape(str(v))}"')
        for name, v in attributes.items()
        if v is not None and v is not False
    )
    end = "" if element in _EMPTY else f"{html(content)}</{element}>"
    return Html(f"<{element}{given}>{end}")


def section(title: str, *content: Content, **attributes: object) -> Html:
    """A titled part of the page, or nothing if it has no content."""
    inside = html(content)
    return tag("section", tag("h2", title), inside, **attributes) if inside else inside


def aside(*content: Content, **attributes: object) -> Html:
    """A remark in small type."""
    return tag("p", content, class_="small", **attributes)


def pairs(items: Iterable[tuple[Content, Content]]) -> Html:
    return tag("dl", ((tag("dt", name), tag("dd", value)) for name, value in items))


def data_block(name: str, value: object) -> Html:
    """JSON for the script. It holds no "<", so that no name can end the element."""
    text = json.dumps(value, ensure_ascii=False, separators=(",", ":"), allow_nan=False)
    return tag("script", Html(text.replace("<", "\\u003c")), type="application/json", id=name)


def _source(*names: str) -> Html:
    return Html("\n".join((Path(__file__).parent / name).read_text("utf-8") for name in names))


def document(title: str, body_html: str) -> str:
    """A whole page around `body_html`, with the report's styles and script."""
    style, script = _source("report.css"), _source("elements.js", "search.js", "explorer.js")
    head = (
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", style),
    )
    body = tag("body", tag("main", Html(body_html)), tag("script", script))
    return f"<!doctype html>\n{tag('html', tag('head', head), body, lang='en')}\n"
