"""The one way in which files are written: all of them or none, and never over an input."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import TypeAlias

from tiebout.data import folders
from tiebout.data.paths import path_of
from tiebout.data.remarks import current_inputs, remark
from tiebout.data.schemas import model_names, schema_of
from tiebout.errors import InputError

# Text, bytes, or a function that writes the file at the path that it is given.
Content: TypeAlias = str | bytes | Callable[[Path], object]
_STAGING = ".tiebout-unfinished-"
_EARLIER = ".tiebout-earlier"
_ABANDONED_AFTER = 24 * 3600  # seconds


def write_file(
    path: str | os.PathLike[str],
    content: Content,
    *,
    replace: bool = False,
    inputs: Iterable[Path] = (),
) -> None:
    """Write one file, as `write_files` does. Only with `replace` may it exist."""
    file = path_of(path)
    write_files(
        file.parent, {file.name: content}, replace=[file.name] if replace else [], inputs=inputs
    )


def write_files(
    folder: str | os.PathLike[str],
    files: Mapping[str, Content],
    *,
    replace: Collection[str] = (),
    inputs: Iterable[Path] = (),
    meanwhile: str | None = None,
) -> None:
    """Write `files` by name into a folder. A failure is an `InputError`, and changes nothing.

    Only the files named in `replace` may exist, and those of them that are not written again are
    removed. Inputs are never replaced: neither `inputs` nor what the current command has read.

    All is written aside first. A new folder then appears in one step. Into one that exists the
    files move in their order, so the last should be one that readers cannot do without. If it
    exists already, give the JSON with the key "unfinished" that it should hold `meanwhile`. If
    the process is then killed, `earlier_version` still has all that was being replaced.
    """
    shown = path_of(folder)
    require_room(shown, files, replace=replace, inputs=inputs)
    target = Path(os.path.realpath(shown))
    missing = [each for each in target.parents if not each.exists()]
    staging, at = None, shown
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        is_new = not target.exists()
        home = target.parent if is_new else target
        _clear_abandoned(home)
        staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=home))
        (new := staging / "new").mkdir()
        for name, content in files.items():
            at = shown / name
            _put(new / name, content)
        at = shown / next(iter(files)) if len(files) == 1 else shown
        if is_new:
            new.rename(target)
        else:
            with _earlier_kept(target, list(files)[-1], replace) if meanwhile else nullcontext():
                _move_in(staging, target, list(files), replace, meanwhile)
    except OSError as error:
        raise cannot_write(at, error) from None
    finally:
        if staging is not None:
            shutil.rmtree(staging, ignore_errors=True)
        for parent in missing:  # these are empty only after a failure
            with suppress(OSError):
                parent.rmdir()


def write_keeping_edits(
    folder: Path,
    files: Mapping[str, Content],
    *,
    replace: Collection[str],
    digests: Mapping[str, str | None],
    inputs: Iterable[Path] = (),
    meanwhile: str | None = None,
) -> None:
    """As `write_files`. A replaced file that no longer has its digest is kept, by another name."""
    edited = [name for name in sorted(replace) if _is_edited(folder / name, digests.get(name))]
    kept = {name: _free_name(folder, name) for name in edited}
    copies = {new: partial(shutil.copyfile, folder / old) for old, new in kept.items()}
    write_files(folder, {**copies, **files}, replace=replace, inputs=inputs, meanwhile=meanwhile)
    for old, new in kept.items():
        remark(f"{folder / old} had been changed since it was saved. It is kept as {new}.")


def digest(content: str | bytes) -> str:
    """A short fingerprint of a file's content, against accidents."""
    return hashlib.sha256(_encoded(content)).hexdigest()[:16]


def _encoded(content: str | bytes) -> bytes:
    return content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content


def _is_edited(path: Path, saved: str | None) -> bool:
    try:
        return saved is not None and digest(path.read_bytes()) != saved
    except OSError:
        return False


def _free_name(folder: Path, name: str) -> str:
    names = (f"edited_{number}_{name}" for number in itertools.count(1))
    return next(each for each in names if not (folder / each).exists())


def cannot_write(path: Path, error: OSError) -> InputError:
    """A failed write, in one line."""
    remedy = "Close it if it is open" if isinstance(error, PermissionError) else "Make room"
    return InputError(
        f"Cannot write {path}: {error.strerror or error}. {remedy}, or write elsewhere."
    )


def require_room(
    folder: Path,
    names: Collection[str],
    *,
    replace: Collection[str] = (),
    inputs: Iterable[Path] = (),
) -> None:
    """Refuse what `write_files` would refuse. Call it before long work."""
    try:
        existing = next(each for each in (folder, *folder.absolute().parents) if each.exists())
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError(f"Cannot write to {folder}: {existing} is not a writable folder.")
        read = [file for file in (*inputs, *current_inputs()) if file.is_file()]
        for name in dict.fromkeys([*names, *replace]):
            if not name or Path(name).name != name:
                raise InputError(f"Cannot write '{name}' in {folder}: that is not a file's name.")
            if os.path.lexists(folder / name):
                _refuse_existing(folder / name, name in replace, read)
        for name in names:
            _refuse_rival(folder, name, replace)
    except OSError as error:
        raise cannot_write(folder, error) from None


def _refuse_existing(path: Path, replaceable: bool, inputs: list[Path]) -> None:
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give another name.")
    if path.exists() and any(path.samefile(each) for each in inputs):
        raise InputError(f"{path} is an input, and would be lost. Write somewhere else.")
    if not replaceable:
        raise InputError(f"{path} exists and may hold your edits. Move it, or write elsewhere.")


def _refuse_rival(folder: Path, name: str, replace: Collection[str]) -> None:
    """A dataset with two files for one table can no longer be read."""
    table = folders.table_name(name)
    if not name.lower().endswith(folders.SUFFIXES) or (folder / name).exists():
        return
    rivals = [f for f in folders.files_of_table(folder, table) if f.name not in replace]
    rivals = [f for f in rivals if f.name not in folders.result_tables(folder)]
    if rivals and is_table(table):
        raise InputError(
            f"{rivals[0]} may be your data, and {name} beside it would be a second table "
            f"'{table}'. Write somewhere else."
        )


def is_table(name: str) -> bool:
    """Whether any shipped model has a table of this name."""
    return any(table.name == name for model in model_names() for table in schema_of(model).tables)


def _put(path: Path, content: Content) -> None:
    if callable(content):
        content(path)
    else:
        path.write_bytes(_encoded(content))


def _clear_abandoned(folder: Path) -> None:
    """Remove what a killed process left, once it is too old to be anybody's work in hand."""
    for each in folder.glob(f"{_STAGING}*"):
        with suppress(OSError):
            if time.time() - each.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(each)


def _move_in(
    staging: Path, target: Path, names: list[str], replace: Collection[str], meanwhile: str | None
) -> None:
    """Move the files in one by one. After any error, put back what was there."""
    new, old = staging / "new", staging / "old"
    old.mkdir()
    touched: list[str] = []

    def change(name: str, source: Path | None) -> None:
        if name not in touched:
            if os.path.lexists(target / name):
                _link_or_copy(target / name, old / name)
            touched.append(name)
        if source is None:
            (target / name).unlink(missing_ok=True)
        else:
            source.replace(target / name)

    *others, last = names
    try:
        if meanwhile is not None:
            _put(staging / last, meanwhile)
            change(last, staging / last)
        for name in others:
            change(name, new / name)
        for name in sorted(set(replace) - set(names)):
            change(name, None)
        change(last, new / last)
    except BaseException:
        # If undoing fails too, it stops there: the last file must not vouch for a mixture.
        with suppress(OSError):
            for name in reversed(touched):
                _restore(old / name, target / name)
        raise


def _restore(kept: Path, path: Path) -> None:
    if not os.path.lexists(kept):
        path.unlink(missing_ok=True)
    elif not (path.exists() and kept.exists() and path.samefile(kept)):
        kept.replace(path)


def _link_or_copy(source: Path, copy: Path) -> None:
    try:
        os.link(source, copy, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(source, copy, follow_symlinks=False)


def earlier_version(folder: Path, last: str) -> Path | None:
    """If a write was killed before the file `last` arrived, where the replaced files are."""
    kept = folder / _EARLIER
    return kept if _is_unfinished(folder / last) and os.path.isfile(kept / last) else None


@contextmanager
def _earlier_kept(target: Path, last: str, names: Collection[str]) -> Iterator[None]:
    """Python cannot exchange two folders in one step, so the old files stay until the end."""
    kept = target / _EARLIER
    try:
        if not _is_unfinished(target / last):  # else what a killed write kept is still the best
            shutil.rmtree(kept, ignore_errors=True)
            kept.mkdir()
            for name in names:
                if os.path.lexists(target / name):
                    _link_or_copy(target / name, kept / name)
        yield
    finally:
        if not _is_unfinished(target / last):
            shutil.rmtree(kept, ignore_errors=True)


def _is_unfinished(file: Path) -> bool:
    try:
        return bool(json.loads(file.read_bytes())["unfinished"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return False
