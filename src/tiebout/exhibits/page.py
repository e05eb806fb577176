"""A replication as one page that works offline, and prints whole."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Collection, Mapping
from html import escape
from itertools import groupby

from tiebout.exhibits.findings import CHARTS, Findings, Made, Outcome
from tiebout.exhibits.paper import slug
from tiebout.exhibits.table import PAPER, Table
from tiebout.exhibits.verdicts import RULE
from tiebout.report.markup import document

# A mark goes with each colour, for readers who see none.
_LOOKS = {"close": ("agrees", "✓"), "same sign": ("near", "○"), "opposite sign": ("differs", "✗")}
_COLOURS = {"reproduced": "agrees", "sign only": "near", "not reproduced": "differs"}
_WIDE = 8  # columns of figures beyond which a table is printed in smaller type
_STYLE = """<style>
.paper-page { max-width: 62rem; margin: 0 auto; }
.paper-page img { display: block; width: auto; max-width: 100%; margin: 0.75rem 0; }
.paper-page .scrolls { overflow-x: auto; margin: 0.75rem 0; }
.paper-page table { width: auto; min-width: 60%; }
.paper-page th, .paper-page td { padding: 0.2rem 0.55rem; text-align: right; }
.paper-page thead th[colspan] { text-align: center; }
.paper-page tr > :first-child, .paper-page .words :is(th, td) {
  text-align: left; white-space: normal; }
.paper-page table.words { width: 100%; }
.paper-page .words :is(a, mark) { white-space: nowrap; }
.paper-page .words tr > :first-child { width: 30%; }
.paper-page .words tr > :nth-child(2) { width: 22%; }
.paper-page tbody :is(th, td) { vertical-align: top; }
.paper-page tbody th { font-weight: 400; color: inherit; border-bottom-color: #eee; }
.paper-page mark { padding: 0.05em 0.4em; border-radius: 3px; font: 600 0.85rem system-ui; }
.paper-page mark, .paper-page .theirs { color: var(--soft); background: var(--wash); }
.paper-page .agrees { color: #17603a; background: #e6f4ea; }
.paper-page .near { color: #7a5200; background: #fdf3d7; }
.paper-page .differs { color: #9a1b28; background: #fbe6e4; }
.paper-page :is(td, tbody th) small { display: block; }
.paper-page caption { text-align: left; font-weight: 600; padding: 0.2rem 0.55rem; }
.paper-page .aside { color: #555; font-size: 0.85rem; margin: 0.4rem 0; overflow-wrap: anywhere; }
@media print {
  .paper-page .scrolls { overflow: visible; }
  .paper-page .many :is(th, td) { padding-inline: 0.25rem; font-size: 0.7rem; }
}
</style>"""


def page(findings: Findings, images: Mapping[str, bytes], files: Collection[str]) -> str:
    """`images` has each plot as a PNG, and `files` names what is saved beside the page."""
    paper, summary = findings.paper, findings.summary
    key = ", ".join(f'<mark class="{c}">{sign} {name}</mark>' for name, (c, sign) in _LOOKS.items())
    body = [
        f'<header><p class="model">{escape(paper.authors)}</p>',
        f"<h1>{escape(paper.title)}</h1></header>",
        f"<p>Our figures, beside those of the {escape(paper.version)}.<br>"
        f"<strong>The paper's data.</strong> {escape(paper.data)}<br>"
        f"<strong>Our data.</strong> {escape(summary['provenance']['summary'])}</p>",
        f'<p class="notes">{escape(findings.caution)}</p>' * bool(findings.caution),
        _verdicts(findings),
        f'<p class="aside">{escape(RULE)} Below, each of the paper\'s figures is marked {key}.</p>',
        _departures(findings.departures),
        *(_section(each, images, files) for each in findings.made),
        "<h2>How this was made</h2>",
        *(f'<p class="aside">{escape(note)}</p>' for note in [*summary["notes"], CHARTS]),
        f'<p class="aside">{escape(findings.settings)} '
        'All of it as <a href="replication.tex">one LaTeX document</a>.</p>',
    ]
    return document(paper.title, f'{_STYLE}<div class="paper-page">{"".join(body)}</div>')


def _verdicts(findings: Findings) -> str:
    made = {each.number for each in findings.made}

    def row(number: str, outcome: Outcome) -> str:
        name = escape(number)
        link = f'<a href="#{slug(number)}">{name}</a>' if number in made else name
        return (
            f'<th scope="row">{link}<small>{escape(outcome.title)}</small></th>'
            f"<td>{_badge(outcome.verdict)}<small>{outcome.score}</small></td>"
            f"<td>{escape(outcome.reason)}</td>"
        )

    head = _rows(["<th>Exhibit</th><th>Verdict</th><th>What is known of the gap</th>"])
    body = _rows([row(*each) for each in findings.overview.items()])
    table = f'<table class="words" id="verdicts"><thead>{head}</thead><tbody>{body}</tbody></table>'
    return f'<div class="scrolls">{table}</div>'


def _badge(verdict: str) -> str:
    return f'<mark class="{_COLOURS.get(verdict, "theirs")}">{verdict}</mark>'


def _departures(departures: list[str]) -> str:
    items = "".join(f"<li>{escape(each)}</li>" for each in departures)
    return f"<h3>Not as in the paper</h3><ul>{items}</ul>" if items else ""


def _section(exhibit: Made, images: Mapping[str, bytes], files: Collection[str]) -> str:
    heading = escape(f"{exhibit.number}. {exhibit.title}")
    pieces = [f'<h2 id="{slug(exhibit.number)}">{heading} {_badge(exhibit.verdict)}</h2>']
    links = []
    for name, part in exhibit.named():
        if isinstance(part, str):
            pieces.append(f'<p class="aside">{escape(part)}</p>')
            continue
        if isinstance(part, Table):
            pieces.append(_table(part))
        else:
            words = escape("; ".join(panel.title for panel in part.panels))
            source = f"data:image/png;base64,{b64encode(images[name]).decode()}"
            pieces.append(f'<img alt="{heading}: {words}" src="{source}">')
        saved = [f"{name}.{kind}" for kind in ("tex", "pdf", "csv") if f"{name}.{kind}" in files]
        links += [f'<a href="{file}">{file}</a>' for file in saved]
    return f'<section>{"".join(pieces)}<p class="aside">{" · ".join(links)}</p></section>'


def _table(table: Table) -> str:
    cells, matches = table.cells, table.matches
    corner = f"<th>{escape(cells.index.name or '')}</th>"
    spans = [(name, len(list(same))) for name, same in groupby(c[0] for c in cells.columns)]
    if not table.paper:
        head = [corner + "".join(f"<th>{escape(name)}</th>" for name, _ in spans)]
    else:
        names = "".join(f'<th colspan="{span}">{escape(name)}</th>' for name, span in spans)
        sides = "".join(f"<th>{side}</th>" for _, side in cells.columns)
        head = [f"<th></th>{names}"] * any(name for name, _ in spans) + [corner + sides]

    def cell(row: str, column: str, side: str) -> str:
        value, _, error = escape(cells.at[row, (column, side)]).partition(" ")
        below = f"<small>{error}</small>" if error else ""
        if side != PAPER or not value:
            return f"<td>{value}{below}</td>"
        if (row, column) not in matches:
            return f'<td class="theirs">{value}{below}</td>'
        colour, sign = _LOOKS[matches[row, column]]
        return f'<td class="{colour}" title="{matches[row, column]}">{value} {sign}{below}</td>'

    body = [
        f'<th scope="row">{escape(str(row))}</th>' + "".join(cell(row, *c) for c in cells.columns)
        for row in cells.index
    ]
    caption = f"<caption>{escape(table.title)}</caption>" * bool(table.title)
    many = ' class="many"' * (cells.shape[1] > _WIDE)
    html = f'<div class="scrolls"><table{many}>{caption}<thead>{_rows(head)}</thead>'
    return f"{html}<tbody>{_rows(body)}</tbody></table></div>"


def _rows(rows: list[str]) -> str:
    return "".join(f"<tr>{row}</tr>" for row in rows)
