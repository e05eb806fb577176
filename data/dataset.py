"""A whole dataset: found, read, checked, described and written back out."""

from __future__ import annotations

import hashlib
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from tiebout.console import printable
from tiebout.data.decoding import using_encoding
from tiebout.data.paths import path_of
from tiebout.data.plausibility import totals
from tiebout.data.provenance import PROVENANCE, read_provenance
from tiebout.data.remarks import Heard, listening
from tiebout.data.schema import Schema, Tables
from tiebout.data.schemas import model_names, schema_of
from tiebout.data.sources import Sources, locate
from tiebout.data.tables import ParsedTable
from tiebout.data.writing import export
from tiebout.errors import DataError, TieboutWarning

BUNDLED = Path(__file__).parent / "bundled"
DataSource: TypeAlias = "str | os.PathLike[str] | Mapping[str, Any] | None"


class Dataset(Tables):
    """Checked tables by name, each indexed by its keys.

    `provenance` has a one-line `summary` and, where known, the status and source of each column.
    `notes` name what was supplied and is not used, and what looks unlikely. `inputs` are the files.
    """

    def __init__(
        self, schema: Schema, readings: dict[str, ParsedTable], origin: str, record: Any
    ) -> None:
        super().__init__(
            schema,
            {name: reading.frame for name, reading in readings.items()},
            {name: (each.cells.place, each.cells.numbers) for name, each in readings.items()},
        )
        self._origin, self.record = origin, record
        self.notes = [note for reading in readings.values() for note in reading.notes]
        self.notes += [note for reading in readings.values() for note in reading.cells.unused()]
        self.inputs: list[Path] = []

    @cached_property
    def hash(self) -> str:
        """SHA-256 of the values, whatever the files' format and the order of their rows."""
        digest = hashlib.sha256()
        for name in sorted(self._tables):
            frame = self._tables[name].sort_index().reset_index()
            for column in sorted(frame.columns):
                digest.update(f"\0{name}.{column}\0".encode())
                values = frame[column].to_numpy()
                if values.dtype.kind in "fb":  # single precision survives a spreadsheet's 15 digits
                    digest.update(np.nan_to_num(values + 0.0, nan=-np.inf).astype("<f4").tobytes())
                else:
                    digest.update("\0".join(values).encode())
        return digest.hexdigest()

    @cached_property
    def provenance(self) -> dict[str, Any]:
        record = dict(
            self.record or {"summary": f"Your data, from {self._origin}, taken as given."}
        )
        if record.pop("hash", self.hash) != self.hash:
            record["summary"] = (
                f"Edited by you, in {self._origin}. The original: {record['summary']}"
            )
        return record

    def export(self, path: str | os.PathLike[str]) -> Path:
        """Write a folder of CSV files, or one workbook if `path` ends in .xlsx."""
        record = {**self.provenance, "hash": self.hash}
        tables = {name: frame.reset_index() for name, frame in self.items()}
        return export(path_of(path), tables, record, self.inputs)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} ({len(frame):,} rows)" for name, frame in self.items())
        return printable(f"Dataset for {self.schema.model}: {sizes}\n{self.provenance['summary']}")


def read_dataset(
    model: str | Schema, source: DataSource = None, *, encoding: str | None = None
) -> Dataset:
    """Read and check a model's data. Every problem is reported at once, in one `DataError`.

    `source` is a folder, a zip archive of one, a workbook with a sheet for each table, or a
    dictionary of DataFrames or paths by table name. Without it, the bundled dataset is read.
    `encoding` is that of any text that is not Unicode, such as "cp1250".
    """
    schema = model if isinstance(model, Schema) else schema_of(model)
    if isinstance(source, Dataset) and source.schema.model == schema.model:
        Heard(inputs=source.inputs).repeat()
        return source
    with listening() as heard, using_encoding(encoding):
        found = locate(BUNDLED / schema.model if source is None else source, schema)
        readings = _read_tables(schema, found)
    _restore_zeros(schema, readings)
    dataset = Dataset(schema, readings, found.origin, found.record)
    if problems := list(schema.check(dataset)) if schema.check else []:
        raise DataError(problems)
    doubts = [doubt for reading in readings.values() for doubt in reading.doubts]
    doubts += [*found.doubts, *totals(dataset), *(schema.doubts(dataset) if schema.doubts else ())]
    for doubt in doubts:
        warnings.warn(doubt, TieboutWarning, stacklevel=2)
    dataset.notes = [*doubts, *found.notes, *heard.notes, *dataset.notes]
    if schema.overruled and source is not None and (found.record or {}).get("hash") != dataset.hash:
        dataset.notes += schema.overruled(dataset)  # which matters once the values are the user's
    dataset.inputs = heard.inputs
    return dataset


def _read_tables(schema: Schema, found: Sources) -> dict[str, ParsedTable]:
    problems, known = list(found.problems), dict[str, pd.Index]()
    readings: dict[str, ParsedTable] = {}
    for table in schema.tables:
        name = table.name
        if name not in found.tables:
            if table.required:
                near = found.near_misses.get(name)
                remedy = f"Rename {near} if it is that one, or add" if near else "Add"
                problems.append(
                    f"There is no table '{name}' in {found.origin}. {remedy} {name}.csv."
                )
            continue
        try:
            readings[name] = reading = ParsedTable(found.open(name), table, known)
        except DataError as error:
            problems += error.problems
            continue
        problems += reading.problems
        if reading.has_keys and len(frame := reading.frame):
            groups = [c.name for c in table.columns if c.kind == "code" and c.name in frame]
            known |= {name: frame.index} | {f"{name}.{g}": pd.Index(frame[g]) for g in groups}
    if problems and found.is_result:
        problems.insert(
            0, f"{found.origin} holds a saved result. Give the dataset that it is from."
        )
    if problems:
        raise DataError(problems)
    return readings


def _restore_zeros(schema: Schema, readings: dict[str, ParsedTable]) -> None:
    """If any table spells a code with its leading zeros, all of them do."""
    for target in readings:
        spelled = {c: t for r in readings.values() for c, t in r.respelled.get(target, {}).items()}
        for name, reading in readings.items() if spelled else ():
            table, frame = schema[name], reading.frame.reset_index()
            own = [replace(table.keys[0], refers=target)] if name == target else []
            for column in (*own, *table.keys, *table.columns):
                if column.refers == target and column.name in frame:
                    frame[column.name] = frame[column.name].map(lambda c, s=spelled: s.get(c, c))
            reading.frame = frame.set_index([each.name for each in table.keys])


def list_datasets() -> pd.DataFrame:
    """The bundled datasets, with the one-line provenance of each."""
    records = {name: read_provenance(BUNDLED / name / PROVENANCE) for name in model_names()}
    rows = {name: record["summary"] for name, record in records.items() if record}
    return pd.Series(rows, name="provenance").rename_axis("model").to_frame()
