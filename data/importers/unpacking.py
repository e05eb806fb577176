"""A folder of downloads as plain files, however they were zipped or compressed."""

from __future__ import annotations

import os
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO

from tiebout.data import archives
from tiebout.data.decoding import is_binary
from tiebout.errors import DataError, InputError
from tiebout.progress import logger

_WRITTEN_BY_US = ("provenance.json", "summary.json")


@dataclass(frozen=True)
class File:
    """`name` is its place in the folder, as in "all.zip/2020.csv". `path` may be a copy."""

    name: str
    path: Path
    kind: str  # "text", or a binary file's proper ending


@dataclass
class Unpacked:
    """`inputs` are the folder's own files. `unused` says why any is not among `files`."""

    folder: Path
    files: list[File] = field(default_factory=list)
    inputs: list[Path] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)


def why_unread(name: str, error: Exception) -> str:
    """A refusal that begins with the file's name, as a line of the list of unused files."""
    reason = str(error).removesuffix(".")
    return (
        f"{name}: it {reason[len(name) + 1 :]}"
        if reason.startswith(f"{name} ")
        else f"{name}: {reason}"
    )


@contextmanager
def unpacked(
    folder: Path, stays_packed: Callable[[list[str]], bool] = lambda members: False
) -> Iterator[Unpacked]:
    """The copies last as long as the block. `stays_packed` judges a zip file by its members."""
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Give the folder that has the downloads.")
    logger.info("looking through the downloads")
    found = Unpacked(folder)
    found.inputs = list(_files_under(folder, found.unused))
    with tempfile.TemporaryDirectory() as scratch:

        def add(name: str, path: Path, depth: int) -> None:
            try:
                file = File(name, path, _kind(path))
                inner = _contents(file, Path(scratch), stays_packed)
                if inner is not None and depth >= archives.DEEPEST:
                    raise DataError(f"{name} is an archive within archives. Unpack it.")
            except (DataError, OSError) as error:
                found.unused.append(why_unread(name, error))
                return
            found.files += [file] if inner is None else []
            for member, copy in inner or ():
                add(member, copy, depth + 1)

        for path in found.inputs:
            add(path.relative_to(folder).as_posix(), path, 0)
        yield found


def _kind(path: Path) -> str:
    with path.open("rb") as stream:
        start = stream.read(archives.START)
        return archives.kind_of(path.name, stream) if is_binary(start) else "text"


def _contents(
    file: File, scratch: Path, stays_packed: Callable[[list[str]], bool]
) -> list[tuple[str, Path]] | None:
    """The name and a copy of each file that it holds, or None if it is not to be unpacked."""
    if file.kind not in ("zip", *archives.STREAMS):
        return None
    with archives.damage_named(file.name, file.kind):
        if file.kind != "zip":
            with archives.STREAMS[file.kind](file.path) as stream:
                inner = file.path.name.removesuffix(f".{file.kind}")
                copy = _copy(stream, inner, scratch)
            # Some binary files are known only by their own ending.
            return [(file.name if _kind(copy) == "text" else f"{file.name}/{inner}", copy)]
        with zipfile.ZipFile(file.path) as archive:
            members = archives.members_of(file.name, archive)
            if stays_packed(members):
                return None
            if not members:
                raise DataError(f"{file.name} holds nothing.")
            copies = []
            for member in members:
                with archive.open(member) as stream:
                    copy = _copy(stream, PurePosixPath(member).name, scratch)
                copies.append((f"{file.name}/{member}", copy))
            return copies


def _copy(stream: IO[bytes], name: str, scratch: Path) -> Path:
    """Each copy has a folder of its own, so that it can keep its name."""
    copy = Path(tempfile.mkdtemp(dir=scratch), Path(name).name)
    try:
        with copy.open("wb") as target:
            shutil.copyfileobj(stream, target)
    except OSError as error:
        if error.errno is None:  # the archive's fault, and not the disk's
            raise
        raise InputError(
            f"Cannot unpack {name} in {scratch.parent}: {error.strerror}. Make room, or set TMPDIR."
        ) from None
    return copy


def _files_under(folder: Path, unused: list[str]) -> Iterator[Path]:
    """Every file below a folder, but for those in datasets and results that tiebout wrote."""
    for root, folders, names in os.walk(folder, followlinks=True):
        here = Path(root)
        is_loop = any(here.samefile(above) for above in here.parents)
        is_ours = here != folder and any(name in names for name in _WRITTEN_BY_US)
        if is_ours:
            unused.append(f"{here.relative_to(folder).as_posix()}: a dataset or a result")
        if is_ours or is_loop:
            folders.clear()
            continue
        folders[:] = sorted(name for name in folders if not archives.is_hidden(name))
        for file in (here / name for name in sorted(names) if not archives.is_hidden(name)):
            if file.is_file():
                yield file
            else:
                unused.append(f"{file.relative_to(folder).as_posix()}: not a file that can be read")
