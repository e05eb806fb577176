"""A replication in LaTeX: a tabular for each table, and a document that gathers everything."""

from __future__ import annotations

from itertools import groupby

from tiebout.exhibits.findings import CHARTS, Findings
from tiebout.exhibits.table import Table
from tiebout.exhibits.verdicts import RULE
from tiebout.latex import latex_text

_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{booktabs,graphicx,longtable}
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


def document(findings: Findings) -> str:
    """A document that reads the exhibits' files from its own folder."""
    paper, summary = findings.paper, findings.summary
    ours = f"{summary['provenance']['summary']} {findings.caution}"
    lines = [
        _PREAMBLE,
        rf"\section*{{{latex_text(paper.title)}}}",
        latex_text(f"Our figures, beside those of {paper.authors} ({paper.version})."),
        rf"\textbf{{The paper's data.}} {latex_text(paper.data)}",
        rf"\textbf{{Our data.}} {latex_text(ours)}",
        _verdicts(findings),
        latex_text(RULE),
        *(rf"\textbf{{Not as in the paper.}} {latex_text(each)}" for each in findings.departures),
    ]
    for exhibit in findings.made:
        lines.append(rf"\subsection*{{{latex_text(f'{exhibit.number}. {exhibit.title}')}}}")
        for name, part in exhibit.named():
            if isinstance(part, str):
                lines.append(rf"{{\footnotesize {latex_text(part)}\par}}")
            elif isinstance(part, Table):
                title = rf"\textit{{{latex_text(part.title)}}}\\*" * bool(part.title)
                lines.append(rf"{title}\fitted{{\input{{{name}}}}}")
            else:
                lines.append(rf"\fitted{{\includegraphics[scale=0.75]{{{name}.pdf}}}}")
    lines.append(r"\subsection*{How this was made}\raggedright")
    lines += map(latex_text, [*summary["notes"], CHARTS, findings.settings])
    return "\n\n".join([*lines, r"\end{document}" + "\n"])


def _verdicts(findings: Findings) -> str:
    columns = "".join(rf"p{{{width}\linewidth}}" for width in (0.28, 0.2, 0.44))
    rows = [
        _row([f"{number}. {e.title}", f"{e.verdict} ({e.score})".removesuffix(" ()"), e.reason])
        for number, e in findings.overview.items()
    ]
    head = [r"\toprule", _row(["Exhibit", "Verdict", "What is known of the gap"]), r"\midrule"]
    lines = [rf"{{\small\begin{{longtable}}{{{columns}}}", *head, r"\endhead", *rows]
    return "\n".join([*lines, r"\bottomrule", r"\end{longtable}}"])


def _row(cells: list[str]) -> str:
    return " & ".join(map(latex_text, cells)) + r" \\"
