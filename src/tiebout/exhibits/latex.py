"""A replication in LaTeX: a tabular for each table, and a document that gathers everything."""

from __future__ import annotations

from itertools import groupby
from typing import TYPE_CHECKING

from tiebout.exhibits.page import CHARTS, not_made, our_data, settings
from tiebout.exhibits.table import Table
from tiebout.latex import latex_text

if TYPE_CHECKING:
    from tiebout.exhibits.replication import Replication

_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{booktabs,graphicx}
\setlength{\parindent}{0pt}
\setlength{\parskip}{6pt}
% Shrinks a table that is wider or higher than the page.
\newsavebox{\exhibitbox}
\newcommand{\fitted}[1]{\sbox{\exhibitbox}{\small#1}%
  \ifdim\wd\exhibitbox>\linewidth
    \sbox{\exhibitbox}{\resizebox{\linewidth}{!}{\usebox{\exhibitbox}}}\fi
  \ifdim\dimexpr\ht\exhibitbox+\dp\exhibitbox>0.9\textheight
    \sbox{\exhibitbox}{\resizebox*{!}{0.9\textheight}{\usebox{\exhibitbox}}}\fi
  \usebox{\exhibitbox}}
\begin{document}"""


def tabular(table: Table) -> str:
    r"""One table. It needs \usepackage{booktabs}."""
    cells = table.cells
    spans = [(name, len(list(same))) for name, same in groupby(c[0] for c in cells.columns)]
    corner, head = cells.index.name or "", []
    if table.paper and any(name for name, _ in spans):
        names = [rf"\multicolumn{{{span}}}{{c}}{{{latex_text(name)}}}" for name, span in spans]
        rules, first = [], 2
        for _, span in spans:
            rules.append(rf"\cmidrule(lr){{{first}-{first + span - 1}}}")
            first += span
        head = [" & ".join(["", *names]) + r" \\", "".join(rules)]
    head.append(_row([corner, *(side if table.paper else name for name, side in cells.columns)]))
    body = []
    for label, row in cells.iterrows():
        values, _, errors = zip(*(text.partition(" ") for text in row), strict=True)
        body += [_row([str(label), *values]), *[_row(["", *errors])] * any(errors)]
    lines = [rf"\begin{{tabular}}{{l{'r' * cells.shape[1]}}}", r"\toprule", *head, r"\midrule"]
    return "\n".join([*lines, *body, r"\bottomrule", r"\end{tabular}", ""])


def document(replication: Replication) -> str:
    """A document that reads the exhibits' files from its own folder."""
    paper, summary = replication.paper, replication.summary
    lines = [
        _PREAMBLE,
        rf"\section*{{{latex_text(paper.title)}}}",
        latex_text(f"Our figures, beside those of {paper.authors} ({paper.version})."),
        rf"\textbf{{The paper's data.}} {latex_text(paper.data)}",
        rf"\textbf{{Our data.}} {latex_text(our_data(replication))}",
    ]
    for exhibit in replication.made:
        lines.append(rf"\subsection*{{{latex_text(f'{exhibit.number}. {exhibit.title}')}}}")
        for name, part in exhibit.named():
            if isinstance(part, str):
                lines.append(rf"{{\footnotesize {latex_text(part)}\par}}")
            elif isinstance(part, Table):
                title = rf"\textit{{{latex_text(part.title)}}}\\*" * bool(part.title)
                lines.append(rf"{title}\fitted{{\input{{{name}}}}}")
            else:
                lines.append(rf"\fitted{{\includegraphics[scale=0.75]{{{name}.pdf}}}}")
    if absent := list(not_made(replication)):
        lines.append(r"\subsection*{Not made}")
        lines += [rf"\textbf{{{latex_text(name)}.}} {latex_text(why)}" for name, why in absent]
    lines.append(r"\subsection*{How this was made}\raggedright")
    lines += map(latex_text, [*summary["notes"], CHARTS, settings(replication)])
    return "\n\n".join([*lines, r"\end{document}" + "\n"])


def _row(cells: list[str]) -> str:
    return " & ".join(map(latex_text, cells)) + r" \\"
