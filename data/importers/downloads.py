"""Goes through a folder of downloads, and knows each table by its headers."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from tiebout.data.cells import header_of
from tiebout.data.files import open_file
from tiebout.data.grids import Opened, Sheet, glances, whole
from tiebout.data.importers.ledger import Ledger
from tiebout.data.importers.rows import Rows
from tiebout.data.importers.unpacking import File, Unpacked, why_unread
from tiebout.data.layout import find_cells
from tiebout.data.paths import path_of
from tiebout.data.schema import Column, Table
from tiebout.errors import DataError, listing
from tiebout.progress import logger

_YEAR = re.compile(r"(?<!\d)(?:(?:0\d|1[0-2]))?((?:19|20)\d\d)(?:0\d|1[0-2])?(?!\d)")


@dataclass(frozen=True, eq=False)
class Source:
    """A kind of download. Its columns are patterns of headers, by the name that we use.

    Of patterns joined by a bar, the first that a file has is read.
    """

    what: str
    how_to_get: str
    columns: Mapping[str, str]
    optional: Mapping[str, str] = field(default_factory=dict)
    is_users_own: bool = False  # an agency's spare columns are too many to name

    def headers_in(self, row: Sequence[object]) -> dict[str, str]:
        """Those of a row's cells that are this source's headers."""
        cells = [header_of(cell) for cell in row]
        matches = {
            name: [c for each in patterns.split("|") for c in cells if re.fullmatch(each, c)]
            for name, patterns in {**self.columns, **self.optional}.items()
        }
        return {name: found[0] for name, found in matches.items() if found}


@dataclass
class Download:
    """A file or a sheet whose headers are those of a source."""

    source: Source
    name: str
    content: Sheet
    delimiter: str
    headers: dict[str, str]

    @property
    def year(self) -> int | None:
        """The year in the file's name, for the tables that do not state theirs."""
        return year_in(self.name)

    def rows(self, ledger: Ledger) -> Rows:
        """The table. The ledger is told how it was read, and what else the file holds."""
        logger.info(f"reading {self.source.what}")
        grid = replace(whole(self.content, self.delimiter), place=self.name)
        columns = tuple(Column(header, "text", blank=True) for header in self.headers.values())
        cells = find_cells(grid, Table(self.source.what, columns), {})
        if cells.problems:
            raise DataError([*cells.problems[:3], f"If {self.name} was cut short, get it again."])
        if not cells.numbers:
            raise DataError(f"{self.name} has a header and no rows. Get it with its rows.")
        ledger.repairs += [*cells.notes, *cells.doubts]
        ledger.unused += [n.removesuffix(".") for n in cells.unused(self.source.is_users_own)]
        return Rows.of(cells, self.headers)


def year_in(name: str) -> int | None:
    """The first year in a file's name, perhaps with its month. A later one dates the download."""
    years = _YEAR.findall(re.sub(r"(?i)CB\d{4}|[SB]\d{4,5}|ZIP5", " ", name.rpartition("/")[2]))
    return int(years[0]) if years else None


class Folder:
    """The downloads of each source, among a folder's files.

    `unused` says of every other file why it was not read. What is in `skip` is left to the caller.
    """

    def __init__(
        self, unpacked: Unpacked, sources: Sequence[Source], skip: Collection[File] = ()
    ) -> None:
        self.path, self.files, self._sources = unpacked.folder, list(unpacked.inputs), sources
        self.found: dict[Source, list[Download]] = {source: [] for source in sources}
        self.unused = list(unpacked.unused)
        self._seen: dict[tuple[int, int], str] = {}
        for file in unpacked.files:
            if file not in skip:
                self._open(file.path, file.name)

    def give(self, source: Source, file: str | os.PathLike[str]) -> None:
        """Take a source from a file that the user named, and not from the folder."""
        path = path_of(file)
        content = open_file(path)
        self.files.append(path)
        found = _recognise(content, path.name, [source])
        if not found:
            raise DataError(f"{path.name} does not have the headers of {_asking(source)}")
        elsewhere = [each.name for each in self.found[source] if Path(each.name).name != path.name]
        self.unused += [f"{name}: {path.name} was given in its place" for name in elsewhere]
        self.found[source] = found

    def require(self, *sources: Source, also: Sequence[str] = (), hint: str = "") -> None:
        """Refuse, with where to get it, whatever is missing. `also` is what else is."""
        missing = [*also, *(_asking(source) for source in sources if not self.found[source])]
        if missing:
            lines = [f"{self.path} lacks {len(missing)} of the files that are needed:"]
            lines += [f"  - {text[0].upper()}{text[1:]}" for text in missing]
            lines += [hint] if hint else []
            lines += ["These were not recognised:"] if self.unused else []
            raise DataError("\n".join(lines + [f"  - {text}" for text in self.unused]))

    def one(self, source: Source) -> Download:
        first, *others = self.found[source]
        if others:
            names = listing(each.name for each in (first, *others))
            raise DataError(f"{names} could each be {source.what}. Keep one in the folder.")
        return first

    def _open(self, file: Path, name: str) -> None:
        try:
            data = file.read_bytes()
            # A download often lies beside the zip file that it came in.
            if (first := self._seen.setdefault((len(data), hash(data)), name)) != name:
                self.unused.append(f"{name}: the same as {first}")
                return
            content = open_file(file, name)
        except (DataError, OSError) as error:
            self.unused.append(why_unread(name, error))
            return
        downloads = _recognise(content, name, self._sources)
        for each in downloads:
            self.found[each.source].append(each)
        if not downloads:
            self.unused.append(f"{name}: {_why_unknown(content, self._sources)}")
        elif isinstance(content, dict):
            read = [each.content for each in downloads]
            spare = [t for t, grid in content.items() if not grid.is_empty and grid not in read]
            self.unused += [f"{name}, sheet {title}: not a table that is needed" for title in spare]


def _asking(source: Source) -> str:
    return f"{source.what}. {source.how_to_get}"


def _recognise(content: Opened, name: str, sources: Sequence[Source]) -> list[Download]:
    found: dict[int, Download] = {}
    for sheet, grid in glances(content):
        for row in grid.rows:
            for source in sources:
                if (headers := source.headers_in(row)).keys() >= source.columns.keys():
                    download = Download(source, name, sheet, grid.delimiter, headers)
                    found.setdefault(id(sheet), download)
    if len(found) > 1:
        for each in found.values():
            each.name = each.content.place
    return list(found.values())


def _why_unknown(content: Opened, sources: Sequence[Source]) -> str:
    """Names the source that a file comes close to, since one lost column is the usual cause."""
    for _, grid in glances(content):
        for row in grid.rows:
            for source in sources:
                lacking = [name for name in source.columns if name not in source.headers_in(row)]
                if len(lacking) == 1 and len(source.columns) > 2:
                    column = lacking[0].replace("_", " ")
                    return f"it is like {source.what}, but has no column for the {column}"
    first = next((top.beginning() for _, top in glances(content)), "")
    return f"its headers are not those of a table that is needed. {first}".rstrip(". ")
