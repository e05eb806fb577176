"""The file in which a sweep keeps each finished scenario, so that it can be resumed."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from tiebout.data.saving import cannot_write, digest, write_file
from tiebout.errors import InputError
from tiebout.study.sweep.fingerprints import digest_of_file
from tiebout.study.sweep.scenarios import name_of

JOURNAL = "scenarios.jsonl"
_OPENING, _RECORD = '{"format":', '{"scenario'  # how its first line begins, or any other


class Journal:
    """One line for each finished scenario, after a line that says which sweep this is.

    A sweep of another `identity` is refused. A scenario is taken over only if its line is intact
    and was solved under the same `fingerprint`, from files that are still the same. The others
    are counted in `stale`. `implied` are the settings of a sweep that does not list them.
    """

    def __init__(
        self,
        folder: Path | None,
        identity: dict[str, Any],
        fingerprint: str,
        implied: Mapping[str, Any],
    ) -> None:
        self._path, self._identity = folder and folder / JOURNAL, identity
        self._fingerprint, self._implied = fingerprint, implied
        self._files: dict[str, str | None] = {}
        self.records: dict[str, dict[str, Any]] = {}
        self.stale: set[str] = set()
        if self._path is not None and self._path.exists():
            self._read(self._path)

    def _read(self, path: Path) -> None:
        for entry in _entries(path):
            if "scenario" not in entry:
                self._require_same_sweep(entry, path)
                self._identity = entry  # as its scenarios were sealed
            elif entry.pop("seal", None) == self._seal(entry) and self._read_the_same(entry):
                self.records[name_of(entry["scenario"])] = entry
            else:
                self.stale.add(name_of(entry["scenario"]))
        self.stale -= self.records.keys()

    def _require_same_sweep(self, entry: dict[str, Any], path: Path) -> None:
        then = dict(entry)
        if isinstance(then.get("parameters"), dict):  # a later release may have more of them
            stored, ours = {**self._implied, **then["parameters"]}, self._identity["parameters"]
            then["parameters"] = {name: stored.get(name, now) for name, now in ours.items()}
            if other := [name for name in ours if then["parameters"][name] != ours[name]]:
                raise InputError(
                    f"{path.parent} holds a sweep with another parameter: {other[0]} is "
                    f"{stored[other[0]]} there, and {ours[other[0]]} here. "
                    f"Write this one elsewhere, or delete {JOURNAL} to start afresh."
                )
        if differ := [name for name, now in self._identity.items() if then.get(name) != now]:
            raise InputError(
                f"{path.parent} holds a sweep with another {differ[0].replace('_', ' ')}. "
                f"Write this one elsewhere, or delete {JOURNAL} to start afresh."
            )

    def _seal(self, record: dict[str, Any]) -> str:
        return digest(json.dumps([self._identity, self._fingerprint, record]).encode())

    def _read_the_same(self, record: dict[str, Any]) -> bool:
        read = record.get("read", {})
        self._files |= {
            file: digest_of_file(Path(file)) for file in read if file not in self._files
        }
        return all(self._files[file] == then for file, then in read.items())

    def add(self, record: dict[str, Any]) -> None:
        """Keep a finished scenario. If that fails, the file stays as it was."""
        self.records[name_of(record["scenario"])] = record
        if self._path is None:
            return
        # The leading newline ends any line that was cut short.
        line = "\n" + json.dumps({**record, "seal": self._seal(record)})
        if not self._path.exists():
            write_file(self._path, json.dumps(self._identity) + line)
            return
        size = self._path.stat().st_size
        try:
            with self._path.open("ab") as file:
                file.write(line.encode())
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            with suppress(OSError):
                os.truncate(self._path, size)
            raise cannot_write(self._path, error) from None


def stored_parameters(folder: Path) -> dict[str, Any] | None:
    """The parameters of the sweep that `folder` holds, if it holds one."""
    path = folder / JOURNAL
    parameters = next(_entries(path), {}).get("parameters") if os.path.isfile(path) else None
    return parameters if isinstance(parameters, dict) else None


def _entries(path: Path) -> Iterator[dict[str, Any]]:
    try:
        lines = path.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Write elsewhere.") from None
    if not (_OPENING.startswith(first := "".join(lines)[: len(_OPENING)]) or first == _RECORD):
        raise InputError(f"{path} is not a sweep's, and may be yours. Move it, or write elsewhere.")
    for line in lines:
        try:
            entry = dict(json.loads(line))
        except (ValueError, TypeError, RecursionError):
            continue  # a line that an interruption cut short
        yield entry
