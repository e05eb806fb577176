"""A result's table as a CSV file, and back again exactly, or with word of what changed."""

from __future__ import annotations

import csv
import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tiebout.data.cells import protected, quoted, unprotected
from tiebout.data.decoding import decode
from tiebout.data.saving import digest
from tiebout.errors import listing
from tiebout.types import Array

_KINDS = {"f": "float", "i": "int", "u": "int", "b": "bool"}


class Altered(Exception):
    """A saved file is not as it was written. The message says how."""


def _digest_of(values: Array | list[str], kind: str) -> str:
    if kind == "text":
        text = "\0".join(values).replace("\r\n", "\n")
        return digest(text.encode("utf-8", "backslashreplace"))
    numbers = np.asarray(values, dtype="<f8") + 0.0  # without negative zeros
    return digest(np.where(np.isnan(numbers), np.nan, numbers).tobytes())


def write_csv(frame: pd.DataFrame) -> tuple[bytes, dict[str, Any]]:
    """The file's content, and the layout by which it is read back and checked."""
    index = [str(name) for name in frame.index.names if name is not None]
    flat = frame.reset_index(drop=not index).infer_objects().rename(columns=str)
    types = {name: _KINDS.get(flat[name].dtype.kind, "text") for name in flat.columns}
    digests = {}
    for name, kind in types.items():
        if kind != "float" and flat[name].isna().any():  # pandas' own integers and flags
            kind = types[name] = "text" if kind == "text" else "float"
        if kind == "text":
            gaps = flat[name].isna().tolist()
            texts = [
                "" if gap else str(c) for c, gap in zip(flat[name].tolist(), gaps, strict=True)
            ]
            # Format 1 doubles every leading apostrophe.
            flat[name] = ["'" + text if text[:1] == "'" else protected(text) for text in texts]
            digests[name] = _digest_of(texts, kind)
        else:
            if kind == "float":
                flat[name] = flat[name].to_numpy(dtype=float, na_value=np.nan)
            digests[name] = _digest_of(flat[name].to_numpy(), kind)
            if kind == "float":  # Python writes its own floats twice as fast as NumPy does
                flat[name] = flat[name].astype(object)
    text = flat.to_csv(index=False, header=list(map(protected, types)), lineterminator="\n")
    layout = {"index": index, "columns": types, "rows": len(flat), "digests": digests}
    return text.encode("utf-8", "backslashreplace"), layout


def has_header(path: Path, layout: Any) -> bool:
    """Whether a file has the saved table's columns, under any delimiter, or is empty."""
    try:
        first = decode(path.read_bytes(), path.name).text.partition("\n")[0]
        return not first or all(
            name.split("\n")[0].split('"')[0] in first for name in layout["columns"]
        )
    except (OSError, KeyError, TypeError):
        return False


def read_csv(path: Path, layout: dict[str, Any]) -> tuple[pd.DataFrame, list[str]]:
    """The table as it was saved, and the names of any columns that were added to its file."""
    try:
        kinds, index = dict(layout["columns"]), list(layout["index"])
    except (KeyError, TypeError, ValueError):
        raise Altered(f"the summary has lost the layout of {path.name}") from None
    if not all(kind in ("text", *_KINDS.values()) for kind in kinds.values()) or any(
        name not in list(kinds) for name in index
    ):
        raise Altered(f"the summary has lost the layout of {path.name}")
    if not kinds:
        return pd.DataFrame(), []
    header, rows = _rows(path, kinds, is_checked="digests" in layout)
    if len(rows) != layout.get("rows", len(rows)):
        raise Altered(f"{path.name} has {len(rows):,} rows, and had {layout['rows']:,}")
    cells = dict(zip(header, zip(*rows, strict=True), strict=True)) if rows else {}
    columns = {name: _values(path, name, kind, cells.get(name, ())) for name, kind in kinds.items()}
    saved = layout.get("digests", {})
    if changed := [n for n in saved if saved[n] != _digest_of(columns[n], kinds[n])]:
        raise Altered(
            f"{path.name} has other values, or another order, in {listing(changed)} (a "
            "spreadsheet rounds numbers, and drops the zeros of codes)"
        )
    frame = pd.DataFrame(
        {n: pd.Series(v, dtype=str if kinds[n] == "text" else None) for n, v in columns.items()}
    )
    return frame.set_index(index) if index else frame, [n for n in header if n not in kinds]


def _rows(path: Path, kinds: dict[str, str], is_checked: bool) -> tuple[list[str], list[list[str]]]:
    try:
        text = decode(path.read_bytes(), path.name).text
        csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
        header, *rows = list(csv.reader(io.StringIO(text, newline=""))) or [[]]
    except FileNotFoundError:
        raise Altered(f"{path.name} is missing") from None
    except (OSError, csv.Error) as error:
        raise Altered(f"{path.name} cannot be read ({error})") from None
    header = [name if name in kinds else unprotected(name) for name in header]
    if lost := [name for name in kinds if name not in header]:
        for mark, name in ((";", "semicolons"), ("\t", "tabs")):
            if len(header) == 1 and mark in header[0]:
                raise Altered(f"{path.name} has {name} between its cells, and had commas")
        raise Altered(f"{path.name} has lost the columns {listing(lost)}")
    rows = [row for row in rows if row]
    for number, row in enumerate(rows, 2):
        if len(row) != len(header):
            raise Altered(f"row {number} of {path.name} has {len(row)} cells of {len(header)}")
    if not is_checked and not text.endswith(("\n", "\r")):
        raise Altered(f"the last row of {path.name} is cut short")
    return header, rows


def _values(path: Path, name: str, kind: str, cells: tuple[str, ...]) -> Any:
    if kind == "text":
        return [cell.removeprefix("'") for cell in cells]
    flags, values = {"true": True, "false": False}, []
    for cell in cells:
        try:
            if kind == "bool":
                values.append(flags[cell.lower()] + 0.0)
            else:
                values.append(float(cell or "nan") if kind == "float" else int(cell))
        except (KeyError, ValueError):
            wanted = "True or False" if kind == "bool" else "a number"
            raise Altered(
                f"{path.name} has {quoted(cell)} in the column '{name}', and had {wanted}"
            ) from None
    return np.array(values, dtype=kind)
