"""A dataset's record of where it came from, in a file or in a workbook's sheet."""

from __future__ import annotations

import json
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from tiebout.data.cells import text_of
from tiebout.data.decoding import decode
from tiebout.data.grids import Grid
from tiebout.data.remarks import remark
from tiebout.errors import DataError

PROVENANCE = "provenance.json"
_DEEPEST = 20
_DETAILS, _PIECE = "details", 30_000  # a sheet has the rest as JSON, in pieces that fit a cell


def read_provenance(path: Path | zipfile.Path) -> dict[str, Any] | None:
    """The record, with a `summary`, and a `status` and a `source` for each of its `columns`."""
    if not path.exists():
        return None
    try:
        text, note = decode(path.read_bytes(), path.name)
        record = json.loads(text)
        fault = _fault_of(record)
    except OSError as error:
        fault = f"cannot be read ({error.strerror})"
    except ValueError as error:
        fault = f"is not JSON ({error})"
    except RecursionError:
        fault = f"is nested more than {_DEEPEST} deep"
    if fault:
        raise DataError(f"{path.name} {fault}. Mend or delete it.")
    if note:
        remark(note, warn=False)
    record["summary"] = str(record["summary"])
    if "columns" in record:
        record["columns"] = {name: _entry(each) for name, each in (record["columns"] or {}).items()}
    return dict(record)


def _fault_of(record: object) -> str:
    if not isinstance(record, dict) or "summary" not in record:
        return "must be a JSON object with a 'summary'"
    if _depth(record) > _DEEPEST:
        return f"is nested more than {_DEEPEST} deep"
    if not isinstance(record.get("columns") or {}, dict):
        return """must give its 'columns' by name, as {"regions.population": "Census 2020"}"""
    return ""


def _depth(value: object) -> int:
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return 1 + max(map(_depth, inner), default=0)


def _entry(given: object) -> dict[str, Any]:
    """One column's record. Plain text is its source."""
    entry = given if isinstance(given, dict) else {"source": given}
    status, source = entry.get("status") or "given", entry.get("source") or ""
    return {**entry, "status": str(status), "source": str(source)}


def sheet_of_provenance(record: dict[str, Any]) -> list[tuple[str, str]]:
    """The record as rows of an item and a note."""
    rows = [(name, record[name]) for name in ("summary", "hash") if name in record]
    rows += [(n, f"{c['status']}: {c['source']}") for n, c in record.get("columns", {}).items()]
    rest = {
        name: each for name, each in record.items() if name not in ("summary", "hash", "columns")
    }
    text = json.dumps(rest) if rest else ""
    return rows + [(_DETAILS, text[k : k + _PIECE]) for k in range(0, len(text), _PIECE)]


def provenance_of_sheet(grid: Grid) -> dict[str, Any] | None:
    """The record that an exported workbook holds, as rows of an item and a note."""
    notes = {text_of(row[0]): text_of(row[1]) for row in grid.rows if len(row) > 1 and row[0]}
    if "summary" not in notes:
        return None
    record: dict[str, Any] = {name: notes[name] for name in ("summary", "hash") if name in notes}
    if pieces := [str(row[1]) for row in grid.rows if len(row) > 1 and row[0] == _DETAILS]:
        with suppress(ValueError, TypeError, RecursionError):  # else it is the user's own note
            record = dict(json.loads("".join(pieces))) | record
            del notes[_DETAILS]
    for name, note in notes.items():
        if name not in ("item", "summary", "hash"):
            status, _, source = note.partition(": ") if ": " in note else ("", "", note)
            record.setdefault("columns", {})[name] = _entry({"status": status, "source": source})
    return record
