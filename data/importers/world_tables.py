"""Finds a world input-output table among the downloads, and has it parsed, by pymrio if it can."""

from __future__ import annotations

import filecmp
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import TYPE_CHECKING

from tiebout.data.importers import matrices, wiod
from tiebout.data.importers.downloads import year_in
from tiebout.data.importers.saved_systems import PARAMETERS, SavedSystem, saved_system
from tiebout.data.importers.unpacking import File, Unpacked
from tiebout.errors import DataError, InputError, TieboutWarning, listing
from tiebout.progress import logger
from tiebout.root_logger import root_logger_kept

if TYPE_CHECKING:
    from pymrio import IOSystem

HOW_TO_GET = (
    "a world input-output table. Take one of: OECD's ICIO tables, as CSV (https://oe.cd/icio); "
    "Eurostat's FIGARO input-output tables, in the CSV matrix format; WIOD's release of 2013 or "
    "2016, for Excel (https://www.rug.nl/ggdc/valuechain/wiod); EXIOBASE 3, as the IOT zip "
    "(https://www.exiobase.eu); or Eora26 at basic prices (https://worldmrio.com). For any other "
    "that pymrio parses, call system.save(FOLDER)."
)
_EORA = re.compile(r"Eora26_(\d{4})_(bp|pp)_T\.txt")
_EORA_PARTS, _EORA_LABELS = ("T", "FD", "VA", "Q", "QY"), ("T", "FD", "VA", "Q")


@dataclass(frozen=True)
class WorldTable:
    """A table that was recognised. `files` are all that belong to it."""

    what: str
    name: str
    files: tuple[File, ...]
    year: int | None
    parser: Callable[[ModuleType], IOSystem]

    def parse(self) -> IOSystem:
        try:
            import pymrio
        except ImportError:
            raise InputError(
                f"Reading {self.name} needs pymrio: pip install 'tiebout[mrio]'."
            ) from None
        logger.info(f"reading {self.what}")
        try:
            with root_logger_kept(), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about satellite accounts, which are not used
                warnings.simplefilter("always", TieboutWarning)
                return self.parser(pymrio)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each parser fails in its own way
            raise DataError(
                f"{self.name} looks like {self.what}, but cannot be parsed as that "
                f"({type(error).__name__}: {error}). It was edited or cut short, or is of an "
                "edition whose layout is not known here. If you can parse it yourself, see "
                "from_pymrio."
            ) from None

    def is_copy_of(self, other: WorldTable) -> bool:
        """A download often lies beside the zip file that it came in."""
        return len(self.files) == len(other.files) and all(
            filecmp.cmp(a.path, b.path, shallow=False)
            for a, b in zip(self.files, other.files, strict=True)
        )


def find_world_tables(downloads: Unpacked) -> list[WorldTable]:
    """Each is known by its headers or, if it has none, by the names of its files."""
    found = []
    for file in downloads.files:
        try:
            found.append(_recognise(file, downloads))
        except Exception:  # it is then named among the files that are not used, with the reason
            continue
    return [table for table in found if table]


def choose_table(tables: list[WorldTable], year: int | None, unused: list[str]) -> WorldTable:
    """The only one or, as OECD and WIOD pack several years together, that of `year`."""
    distinct = [a for k, a in enumerate(tables) if not any(map(a.is_copy_of, tables[:k]))]
    fitting = distinct if len(distinct) == 1 else [t for t in distinct if year and t.year == year]
    if len(fitting) != 1:
        rivals = fitting or distinct
        years = sorted({table.year for table in rivals if table.year})
        remedy = "Keep one in the folder"
        if len(years) > 1:
            remedy = f"Choose among the years {listing(years, 30)} with --year"
        names = listing((table.name for table in rivals), 3)
        raise DataError(f"{names} are each a world input-output table. {remedy}.")
    if others := [table.name for table in tables if table is not fitting[0]]:
        unused.append(f"{listing(others, 3)}: the world table is {fitting[0].name}")
    return fitting[0]


def _recognise(file: File, downloads: Unpacked) -> WorldTable | None:
    if system := saved_system(file, downloads.folder):
        return _saved(system, file, downloads)
    if found := _EORA.fullmatch(file.path.name):
        return _eora(file, int(found[1]), found[2], downloads)
    if file.kind == "xlsb":  # too slow to glance at, when a download has fifteen of them
        return _wiod(file, 2016) if file.path.name.upper().startswith("WIOT") else None
    for sheet, top in enumerate(_first_rows(file.path) if file.kind == "xlsx" else ()):
        if release := wiod.release_of(top):
            return _wiod(file, release, sheet, title=str(top[0][0]))
        if layout := matrices.layout_of_rows(top, sheet):
            return _matrix(file, layout)
    return _matrix(file, matrices.layout_of_text(file.path)) if file.kind == "text" else None


def _first_rows(workbook: Path) -> list[list[tuple[object, ...]]]:
    import openpyxl

    with workbook.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles
        sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # some writers record a wrong size
        tops = (sheet.iter_rows(max_row=12, values_only=True) for sheet in sheets)
        return [[tuple(row) or (None,) for row in top] for top in tops]


def _saved(system: SavedSystem, file: File, downloads: Unpacked) -> WorldTable:
    files = [file]
    if not system.member:
        own = {system.path / name for name in (*system.parts.values(), PARAMETERS, "metadata.json")}
        satellites = {each.parent for each in system.path.glob(f"*/{PARAMETERS}")}
        files = [f for f in downloads.files if f.path in own or f.path.parent in satellites]
    what = "a system in pymrio's format"
    return WorldTable(what, system.name, tuple(files), year_in(system.name), system.load)


def _eora(transactions: File, year: int, prices: str, downloads: Unpacked) -> WorldTable:
    """Its labels come in the year's own zip file, or in indices.zip."""
    names = [f"Eora26_{year}_{prices}_{part}.txt" for part in _EORA_PARTS]
    names += [f"labels_{part}.txt" for part in _EORA_LABELS]
    home = PurePosixPath(transactions.name).parent
    beside = [f for f in downloads.files if PurePosixPath(f.name).parent == home]
    indices = [f for f in downloads.files if "indices" in f.name.lower()]
    # Labels that came with another year's table are never taken.
    parts = {f.path.name: f for f in (*indices, *beside) if f.path.name in names}

    def parse(pymrio: ModuleType) -> IOSystem:
        if prices != "bp":
            raise DataError(
                f"{transactions.name} is at purchasers' prices. Get the table at basic prices."
            )
        if lacking := [name for name in names if name not in parts]:
            hint = " Eora's indices.zip has the labels." * lacking[-1].startswith("labels")
            raise DataError(f"{transactions.name} needs {listing(lacking, 9)} beside it.{hint}")
        with tempfile.TemporaryDirectory() as folder:  # pymrio wants them all in one
            for name, file in parts.items():
                shutil.copyfile(file.path, Path(folder, name))
            return pymrio.parse_eora26(folder, year=year, price=prices)

    files = tuple(parts[name] for name in names if name in parts)
    return WorldTable("Eora26", transactions.name, files, year, parse)


def _wiod(file: File, release: int, sheet: int = 0, title: str = "") -> WorldTable:
    def parse(pymrio: ModuleType) -> IOSystem:
        if release == 2013:
            return pymrio.parse_wiod(file.path)
        used, final = wiod.read_2016(file, sheet)
        return pymrio.IOSystem(Z=used, Y=final)

    year = year_in(title) or year_in(file.name)
    return WorldTable(f"WIOD's table (release of {release})", file.name, (file,), year, parse)


def _matrix(file: File, layout: matrices.Layout | None) -> WorldTable | None:
    if layout is None:
        return None

    def parse_figaro(pymrio: ModuleType) -> IOSystem:
        used, final = matrices.read_figaro(file, layout)
        return pymrio.IOSystem(Z=used, Y=final)

    def parse_oecd(pymrio: ModuleType) -> IOSystem:
        with matrices.as_oecd_published(file, layout) as published:
            return pymrio.parse_oecd(published)

    # In ICIO2018_2010.csv the first year is the edition's, and so is that of ICIO2018.csv.
    year = year_in(re.sub(r"ICIO\d{4}", "", file.name))
    if layout.is_figaro:
        return WorldTable("Eurostat's FIGARO table", file.name, (file,), year, parse_figaro)
    return WorldTable("OECD's ICIO table", file.name, (file,), year, parse_oecd)
