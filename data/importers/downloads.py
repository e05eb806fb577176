"""Goes through a folder of downloads, and knows each table by its headers."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from tiebout.data.cells import header_of
from tiebout.data.files import open_file
from tiebout.data.grids import Grid, Opened, Text, glances
from tiebout.data.importers.rows import Rows
from tiebout.data.layout import find_cells
from tiebout.data.paths import path_of
from tiebout.data.schema import Column, Table
from tiebout.errors import DataError, InputError, listing
from tiebout.progress import logger

_HEADER_WITHIN = 30
_YEAR = re.compile(r"(?<!\d)(?:(?:0\d|1[0-2]))?((?:19|20)\d\d)(?:0\d|1[0-2])?(?!\d)")
_WRITTEN_BY_US = ("provenance.json", "summary.json")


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
    content: Text | Grid
    delimiter: str
    headers: dict[str, str]

    @property
    def year(self) -> int | None:
        """The year in the file's name, for the tables that do not state theirs."""
        return year_in(self.name)

    def rows(self, unused: list[str]) -> Rows:
        """The table. What else the file holds is added to `unused`."""
        logger.info(f"reading {self.source.what}")
        whole = (
            self.content.grid(self.delimiter) if isinstance(self.content, Text) else self.content
        )
        grid = replace(whole, place=self.name)
        columns = tuple(Column(header, "text", blank=True) for header in self.headers.values())
        cells = find_cells(grid, Table(self.source.what, columns), {})
        if cells.problems:
            raise DataError([*cells.problems[:3], f"If {self.name} was cut short, get it again."])
        if not cells.numbers:
            raise DataError(f"{self.name} has a header and no rows. Get it again.")
        notes = [*cells.doubts, *cells.unused(self.source.is_users_own)]
        unused += [note.removesuffix(".") for note in notes]
        return Rows.of(cells, self.headers)


def year_in(name: str) -> int | None:
    """The first year in a file's name, perhaps with its month. A later one dates the download."""
    years = _YEAR.findall(re.sub(r"(?i)CB\d{4}|[SB]\d{4,5}|ZIP5", " ", name.rpartition("/")[2]))
    return int(years[0]) if years else None


class Folder:
    """The downloads in a folder, in its subfolders and in its zip files.

    `unused` says of every other file why it was not read. What is in `skip` is left to the caller.
    """

    def __init__(self, path: Path, sources: Sequence[Source], skip: Collection[Path] = ()) -> None:
        self.path, self._sources = path, sources
        self.found: dict[Source, list[Download]] = {source: [] for source in sources}
        self.unused: list[str] = []
        self._seen: dict[tuple[int, int], str] = {}
        logger.info("looking through the downloads")
        self.files = list(files_under(path, self.unused))
        for file in self.files:
            if not any(file.is_relative_to(each) for each in skip):
                self._open(file, file.relative_to(path).as_posix())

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
            if is_archive(file):
                self._open_archive(file, name)
                return
            data = file.read_bytes()
            # A download often lies beside the zip file that it came in.
            if (first := self._seen.setdefault((len(data), hash(data)), name)) != name:
                self.unused.append(f"{name}: the same as {first}")
                return
            content = open_file(file)
        except DataError as error:
            reason = str(error).removesuffix(".").replace(f"{file.name} ", "it ", 1)
            self.unused.append(f"{name}: {reason}")
            return
        except Exception as error:  # zipfile has many errors for a damaged or locked archive
            self.unused.append(f"{name}: it cannot be opened ({error})")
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

    def _open_archive(self, file: Path, name: str) -> None:
        with zipfile.ZipFile(file) as archive, tempfile.TemporaryDirectory() as scratch:
            for member in archive.infolist():
                if member.is_dir() or _is_hidden(member.filename):
                    continue
                copy = Path(scratch, Path(member.filename).name)
                with archive.open(member) as packed, copy.open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
                self._open(copy, f"{name}/{member.filename}")


def files_under(folder: Path, unused: list[str]) -> Iterator[Path]:
    """Every file below a folder, but for those in datasets and results that tiebout wrote."""
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Give the folder that has the downloads.")
    for root, folders, names in os.walk(folder, followlinks=True):
        here = Path(root)
        is_loop = any(here.samefile(above) for above in here.parents)
        is_ours = here != folder and any(name in names for name in _WRITTEN_BY_US)
        if is_ours:
            unused.append(f"{here.relative_to(folder).as_posix()}: a dataset or a result")
        if is_ours or is_loop:
            folders.clear()
            continue
        folders[:] = sorted(name for name in folders if not _is_hidden(name))
        for file in (here / name for name in sorted(names) if not _is_hidden(name)):
            if file.is_file():
                yield file
            else:
                unused.append(f"{file.relative_to(folder).as_posix()}: not a file that can be read")


def is_archive(file: Path) -> bool:
    """Whether it is a zip file of other files. A workbook is a zip file too."""
    if not zipfile.is_zipfile(file):
        return False
    with zipfile.ZipFile(file) as archive:
        return "[Content_Types].xml" not in archive.namelist()


def _is_hidden(name: str) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) for part in name.split("/"))


def _asking(source: Source) -> str:
    return f"{source.what}. {source.how_to_get}"


def _recognise(content: Opened, name: str, sources: Sequence[Source]) -> list[Download]:
    found: dict[int, Download] = {}
    for whole, grid in glances(content):
        for row in grid.rows[:_HEADER_WITHIN]:
            for source in sources:
                if (headers := source.headers_in(row)).keys() >= source.columns.keys():
                    download = Download(source, name, whole, grid.delimiter, headers)
                    found.setdefault(id(whole), download)
    if len(found) > 1:
        for each in found.values():
            each.name += each.content.place[each.content.place.rfind(", sheet ") :]
    return list(found.values())


def _why_unknown(content: Opened, sources: Sequence[Source]) -> str:
    """Names the source that a file comes close to, since one lost column is the usual cause."""
    for _, grid in glances(content):
        for row in grid.rows[:_HEADER_WITHIN]:
            for source in sources:
                lacking = [name for name in source.columns if name not in source.headers_in(row)]
                if len(lacking) == 1 and len(source.columns) > 2:
                    column = lacking[0].replace("_", " ")
                    return f"it is like {source.what}, but has no column for the {column}"
    return "its headers are not those of a table that is needed"
