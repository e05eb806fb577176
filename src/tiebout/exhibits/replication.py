"""Makes a paper's exhibits, and saves them as a page, LaTeX, PDF and CSV files."""

from __future__ import annotations

import io
import json
import os
import warnings
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from tiebout.data.paths import path_of
from tiebout.data.remarks import remark
from tiebout.data.saving import digest, require_room, write_keeping_edits
from tiebout.data.writing import csv_text
from tiebout.errors import TieboutError, TieboutWarning, listing
from tiebout.exhibits import latex, page
from tiebout.exhibits.findings import Findings, Made
from tiebout.exhibits.panels import Plot
from tiebout.exhibits.paper import Exhibit, MissingData, Paper, Work
from tiebout.exhibits.table import Table
from tiebout.exhibits.verdicts import RULE
from tiebout.progress import logger
from tiebout.report.summary import Summary

PAGE, DOCUMENT, RECORD = "replication.html", "replication.tex", "replication.json"
_LARGEST_CSV = 100_000  # cells; a matrix over thousands of regions is only drawn


class Replication(Findings):
    """Findings that can be saved. `verdicts` says which exhibits reproduce."""

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the page, a LaTeX document, and each exhibit's files. It replaces only its own."""
        target = path_of(folder)
        files: dict[str, str | bytes] = {}
        images = {}
        for exhibit in self.made:
            logger.info(f"writing {exhibit.number}")
            for name, part in exhibit.named():
                if isinstance(part, Table):
                    files[f"{name}.tex"] = latex.tabular(part)
                    files[f"{name}.csv"] = _csv(part)
                elif isinstance(part, Plot):
                    files[f"{name}.pdf"], images[name] = _drawn(part)
                    if sum(panel.data.size for panel in part.panels) <= _LARGEST_CSV:
                        files[f"{name}.csv"] = _csv(part)
        files[DOCUMENT] = latex.document(self)
        files[PAGE] = page.page(self, images, files)
        facts = {k: self.summary.get(k) for k in ("version", "model", "parameters", "data_hash")}
        record = {**facts, "files": list(files), "missing": self.missing, "failed": self.failed}
        record["exhibits"] = {
            number: {"title": e.title, "verdict": e.verdict, **asdict(e.score), "reason": e.reason}
            for number, e in self.verdicts.items()
        }
        record |= {"rule": RULE, "departures": self.departures, "caution": self.caution}
        record["digests"] = {name: digest(content) for name, content in files.items()}
        files[RECORD] = json.dumps(record, indent=2, ensure_ascii=False)
        earlier = _earlier_files(target)
        meanwhile = json.dumps({"unfinished": True, "files": sorted({*files, *earlier})})
        write_keeping_edits(target, files, replace=earlier, digests=earlier, meanwhile=meanwhile)
        if gone := sorted(earlier.keys() - files.keys()):
            remark(f"The earlier replication's {listing(gone, 3)} in {target} are removed with it.")
        return target


def make_exhibits(
    paper: Paper[Work],
    exhibits: Iterable[Exhibit[Work]],
    work: Work,
    summary: Summary,
    changed: tuple[str, ...] = (),
) -> Replication:
    """Make these of the paper's exhibits. One that fails is listed, and stops no other."""
    found, said = Replication(paper, summary, changed=changed), set(summary["notes"])
    for exhibit in exhibits:
        logger.info(f"making {exhibit.number}")
        try:
            found.made.append(_make(exhibit, work, said))
        except MissingData as lack:
            found.missing[exhibit.number] = str(lack)
        except TieboutError as error:
            found.failed[exhibit.number] = str(error)
            warnings.warn(f"{exhibit.number} failed. {error}", TieboutWarning, stacklevel=3)
    return found


def require_writable(folder: str | os.PathLike[str]) -> None:
    """Refuse, before the work is done, a folder that `Replication.save` would refuse."""
    target = path_of(folder)
    require_room(target, [PAGE, DOCUMENT, RECORD], replace=_earlier_files(target))


def _make(exhibit: Exhibit[Work], work: Work, said: set[str]) -> Made:
    """The exhibit's parts, and as notes any warnings that have not been `said`."""
    if exhibit.make is None:
        raise MissingData(exhibit.needs)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TieboutWarning)
        parts = list(exhibit.make(work))
    for each in caught:
        if not issubclass(each.category, TieboutWarning):
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        elif (message := str(each.message)) not in said:
            said.add(message)
            parts.append(message)
    return Made(exhibit.number, exhibit.title, parts)


def _earlier_files(folder: Path) -> dict[str, str | None]:
    """The files of a replication that was saved in this folder before, with their digests."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
        names = [n for n in record["files"] if n.endswith((".tex", ".pdf", ".csv", ".html"))]
        return {name: record.get("digests", {}).get(name) for name in (*names, RECORD)}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _csv(part: Table | Plot) -> str:
    return csv_text(part.numbers.reset_index())


def _drawn(plot: Plot) -> tuple[bytes, bytes]:
    """The plot as a PDF and as a PNG."""
    figure, pdf, png = plot.figure(), io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=130)
    figure.set_layout_engine("none")  # the layout is settled, and slow to find again
    figure.savefig(pdf, format="pdf", dpi=200, metadata={"CreationDate": None})
    return pdf.getvalue(), png.getvalue()
