"""What kind of file some bytes are, and what an archive holds."""

from __future__ import annotations

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import IO, Any

from tiebout import memory
from tiebout.errors import DataError, InputError

STREAMS: dict[str, Callable[..., Any]] = {"gz": gzip.open, "bz2": bz2.open, "xz": lzma.open}
START = 1 << 13  # the bytes that tell a file's kind
DEEPEST = 4  # archives within archives
# An .xlsx file that is no zip archive is an old workbook renamed, or has a password.
_OTHER_ENDINGS = {"xlsx": "xls", "xlsm": "xls", "pq": "parquet", "parq": "parquet"}
_WORDS = {
    "zip": "a zip archive",
    "gz": "a gzip archive",
    "bz2": "a bzip2 archive",
    "xz": "an xz archive",
    "xls": "an Excel workbook",
    "xlsx": "an Excel workbook",
    "dta": "a Stata file",
    "parquet": "a Parquet file",
}


def kind_of(name: str, content: IO[bytes]) -> str:
    """A binary file's proper ending, such as "gz". Its name counts if its content does not say."""
    import filetype

    ending = PurePosixPath(name).suffix.lower().lstrip(".")
    if zipfile.is_zipfile(content):
        with damage_named(name, "zip"):
            members = zipfile.ZipFile(content).namelist()
        if "[Content_Types].xml" in members:
            # filetype looks only at the first members, and so misses many workbooks.
            books = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb"}
            return next((books[each] for each in members if each in books), ending)
    content.seek(0)
    return filetype.guess_extension(content.read(START)) or _OTHER_ENDINGS.get(ending, ending)


@contextmanager
def damage_named(name: str, kind: str) -> Iterator[None]:
    """Each library fails in its own way on a file that it cannot read."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except ImportError:
        raise DataError(f"Reading {name} needs the extra `formats`. Install it.") from None
    except NotImplementedError as error:  # such as Deflate64, which Windows uses for large files
        raise DataError(
            f"{name} is packed in a way that is not read ({error}). Unpack it."
        ) from None
    except Exception as error:
        raise DataError(
            f"{name} cannot be read as {_WORDS[kind]}, and may be damaged or cut short ({error}). "
            "If it does not open elsewhere either, save or download it again."
        ) from None


def members_of(name: str, archive: zipfile.ZipFile) -> list[str]:
    """The files of a zip archive, without the hidden ones."""
    if any(each.flag_bits & 1 for each in archive.infolist()):
        raise DataError(f"{name} has a password. Unpack it first.")
    return [each for each in archive.namelist() if not each.endswith("/") and not is_hidden(each)]


def is_hidden(name: str) -> bool:
    parts = (part for part in name.split("/") if part not in (".", ".."))
    return any(part.startswith((".", "~$", "__MACOSX")) for part in parts)


def require_memory(name: str, size: int) -> None:
    memory.require(size / 2, f"Reading {name}", "Cut it down to the rows that you need.")
