"""Saved results, format 1: a folder that opens as it was saved, or is refused."""

from __future__ import annotations

import io
import json
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from tiebout.data.folders import SUMMARY
from tiebout.data.remarks import record_input, remark
from tiebout.data.saving import Content, digest, earlier_version, require_room, write_keeping_edits
from tiebout.errors import InputError, listing
from tiebout.report.summary import Summary
from tiebout.study.results.contents import Contents
from tiebout.study.results.stored_tables import Altered, has_header, read_csv, write_csv
from tiebout.types import Array

FORMAT = 1
ARRAYS, MOVED, REPORT = "network.npz", "moved.npz", "report.html"
_NEEDED: dict[str, Any] = {
    **dict.fromkeys(("version", "model", "title", "command", "question", "solver"), str),
    **dict.fromkeys(("results", "seconds", "parameters", "provenance", "tables"), dict),
    "residual": object,
    "notes": list,
}


def plain(value: Any) -> Any:
    """A value that strict JSON can hold. NaN and infinities become null."""
    if isinstance(value, dict | pd.Series):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def require_writable(folder: Path, inputs: Iterable[Path] = (), *, report: bool = False) -> None:
    """Refuse a place for results before the work, and not after it."""
    earlier = _Earlier(folder)
    if "regions.csv" not in earlier.files and os.path.exists(folder / "regions.csv"):
        raise InputError(
            f"{folder} holds a regions.csv that is not a saved result, and may be your data. "
            "Write the results somewhere else."
        )
    names = ["regions.csv", SUMMARY, *([REPORT] if report else [])]
    require_room(folder, names, replace=earlier.files, inputs=inputs)


class _Earlier:
    """The files of a result that a folder holds already, which a new one may replace.

    A table that was edited is among them, to be kept under another name. A file that has a
    table's name and other columns is the user's own.
    """

    def __init__(self, folder: Path) -> None:
        self.files: set[str] = set()
        self.digests: dict[str, str | None] = {}  # of the files that people edit
        try:
            summary = json.loads((folder / SUMMARY).read_bytes())
            layouts = {f"{Path(n).name}.csv": each for n, each in summary["tables"].items()}
            others = {ARRAYS, MOVED, REPORT}.intersection(summary.get("files", [ARRAYS, REPORT]))
            self.files = {SUMMARY, *layouts, *others}
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            return
        for name, layout in layouts.items():
            if summary.get("unfinished") or not (folder / name).is_file():
                continue
            if not has_header(folder / name, layout):
                self.files.remove(name)
        if isinstance(digests := summary.get("files"), dict):
            self.digests = {name: digests.get(name) for name in layouts}


def save(folder: Path, result: Contents, pages: dict[str, str]) -> Path:
    """Write a result. Its summary arrives last, with a digest of everything else."""
    require_writable(folder, result.inputs)
    earlier, layouts = _Earlier(folder), {}
    files: dict[str, Content] = {}
    digests: dict[str, str | None] = {}
    for name, frame in {"regions": result.table, **result.tables}.items():
        content, layouts[name] = write_csv(frame)
        files[f"{name}.csv"], digests[f"{name}.csv"] = content, digest(content)
    if result.arrays:
        files[ARRAYS] = lambda path: np.savez(path, **result.arrays)  # type: ignore[arg-type]
        digests[ARRAYS] = _digest_of_arrays(result.arrays)
    if result.moved:
        np.savez_compressed(packed := io.BytesIO(), *result.moved.values(), names=[*result.moved])
        files[MOVED], digests[MOVED] = packed.getvalue(), digest(packed.getvalue())
    files |= pages
    digests |= dict.fromkeys(pages)  # nothing is read from a page
    summary = plain({**result.summary, "format": FORMAT, "tables": layouts, "files": digests})
    summary["digest"] = _digest_of_summary(summary)
    files[SUMMARY] = json.dumps(summary, indent=2, ensure_ascii=False) + "\n"

    # While files move in one by one, this says so, and says which of them a rerun may replace.
    ours = sorted({*digests, *earlier.files})
    tables = {name.removesuffix(".csv"): None for name in ours if name.endswith(".csv")}
    meanwhile = json.dumps({"format": FORMAT, "unfinished": True, "tables": tables, "files": ours})
    write_keeping_edits(
        folder,
        files,
        replace=earlier.files,
        digests=earlier.digests,
        inputs=result.inputs,
        meanwhile=meanwhile,
    )
    return folder


def _digest_of_summary(summary: dict[str, Any]) -> str:
    return digest(json.dumps(summary, sort_keys=True).encode())


def _digest_of_arrays(arrays: dict[str, Array]) -> str:
    """Enough to tell two results apart. The archive's own checksums guard against damage."""
    samples = {name: np.asarray(arrays[name]).flat[::97].tobytes() for name in sorted(arrays)}
    return digest(b"".join(name.encode() + sample for name, sample in samples.items()))


def load(
    folder: Path,
) -> tuple[pd.DataFrame, Summary, dict[str, pd.DataFrame], dict[str, Array], dict[str, Array]]:
    """The table by region, the summary, the other tables, the arrays and what was moved."""
    if os.path.isfile(folder):
        raise InputError(f"{folder} is a file, and a result is a folder. Give that of --out.")
    if not os.path.isfile(folder / SUMMARY):
        raise InputError(f"{folder} has no {SUMMARY}. Give the folder that --out or save wrote.")
    record_input(folder / SUMMARY)
    if earlier := earlier_version(folder, SUMMARY):
        remark(f"The last save to {folder} was interrupted. This is the result from before it.")
        folder = earlier
    try:
        summary = _read_summary(folder)
        layouts, digests, tables = summary.pop("tables"), summary.pop("files", {}), {}
        for name, layout in layouts.items():
            tables[name], added = read_csv(folder / f"{Path(name).name}.csv", layout)
            if added:
                _note(summary, f"{name}.csv has gained {listing(added)}, which is not read.")
        if not digests and "places" in tables:
            _require_same_regions(tables["regions"], tables["places"])
        has_arrays = summary.get("arrays") or ARRAYS in digests
        arrays = _read_arrays(folder / ARRAYS, digests.get(ARRAYS)) if has_arrays else {}
        moved = _read_moved(folder / MOVED, digests[MOVED]) if MOVED in digests else {}
    except Altered as change:
        raise InputError(
            f"The result in {folder} is damaged, or was changed after it was saved: {change}. "
            "Restore the file, or run it again."
        ) from None
    return tables.pop("regions"), cast(Summary, summary), tables, arrays, moved


def _note(summary: dict[str, Any], note: str) -> None:
    summary["notes"].append(note)
    remark(note)


def _read_summary(folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
    except OSError as error:
        raise Altered(f"{SUMMARY} cannot be read ({error.strerror})") from None
    except (ValueError, RecursionError):
        raise Altered(f"{SUMMARY} is cut short, or is not JSON") from None
    if not isinstance(summary, dict) or "format" not in summary:
        raise InputError(f"{folder / SUMMARY} is not a saved result's. Give the folder of --out.")
    if summary["format"] != FORMAT:
        raise InputError(
            f"{folder} has format {summary['format']}, and this version reads {FORMAT}. "
            "Upgrade tiebout."
        )
    if summary.get("unfinished"):
        raise InputError(f"Saving to {folder} was interrupted, so it is not whole. Run it again.")
    # Release 0.1.0 saved no digests.
    if (saved := summary.pop("digest", None)) and saved != _digest_of_summary(summary):
        raise Altered(f"{SUMMARY} was edited")
    for name, kind in ({} if saved else _NEEDED).items():
        if name not in summary or not isinstance(summary[name], kind):
            raise Altered(f"{SUMMARY} has lost its '{name}'")
    if "regions" not in summary["tables"]:
        raise Altered(f"{SUMMARY} does not list the table 'regions'")
    return summary


def _require_same_regions(table: pd.DataFrame, places: pd.DataFrame) -> None:
    """Without digests, two tables by region can still vouch for each other."""
    if table.index.nlevels == 1 and (odd := set(table.index) ^ set(places.index)):
        raise Altered(f"regions.csv and places.csv differ in the regions {listing(sorted(odd), 4)}")


def _read_arrays(path: Path, saved: str | None) -> dict[str, Array]:
    try:
        with path.open("rb") as file, np.load(file) as stored:
            arrays = dict(stored)
    except FileNotFoundError:
        raise Altered(f"{path.name} is missing") from None
    except MemoryError:
        raise
    except Exception:  # zipfile and NumPy have many errors for a damaged archive
        raise Altered(f"{path.name} is cut short, or holds something else") from None
    if saved is not None and saved != _digest_of_arrays(arrays):
        raise Altered(f"{path.name} is another result's")
    return arrays


def _read_moved(path: Path, saved: str) -> dict[str, Array]:
    if not path.is_file():
        raise Altered(f"{path.name} is missing")
    if digest(content := path.read_bytes()) != saved:
        raise Altered(f"{path.name} is cut short, or is another result's")
    with np.load(io.BytesIO(content)) as stored:
        return {str(name): stored[f"arr_{k}"] for k, name in enumerate(stored["names"])}
