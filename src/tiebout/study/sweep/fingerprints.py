"""Everything that a scenario's answer depends on, as digests that tell when any of it changed."""

from __future__ import annotations

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from tiebout.algebra import Expr, Map, Model, Set
from tiebout.algebra.derived import Contraction, Formula
from tiebout.algebra.expressions import Const, Ref, as_expr, walk
from tiebout.data import Dataset
from tiebout.data.folders import SUMMARY
from tiebout.data.paths import path_of
from tiebout.games import Game
from tiebout.inference.calibrate import Calibration, with_targets
from tiebout.solvers import Solver
from tiebout.study.results.result import Result
from tiebout.study.scripts.opened_files import is_the_users, opened_files
from tiebout.version import __version__


def fingerprint(
    solver: Solver,
    data: object,
    stated: Model | Game | None,
    baseline: Result | None,
    shocks: list[str],
    calibration: Calibration | None = None,
) -> str:
    """A digest of the release, the solver's settings, the data, a saved baseline and own model."""
    settings = asdict(solver) | {"options": sorted(solver.options.items())}
    digest = hashlib.sha256(repr((__version__, settings)).encode())
    parts = [*_parts_of_data(data), *(() if stated is None else _parts_of_model(stated))]
    if calibration is not None:
        parts += _parts_of_model(with_targets(calibration))
    if len(shocks) > 1:  # they apply in order, which a scenario's name does not keep
        parts.append(shocks)
    if baseline is not None:
        parts += [baseline.table.to_csv(), baseline.summary.get("shocks"), *baseline.moved.values()]
    for part in parts:
        for piece in _bytes_of(part):
            digest.update(piece)
    return digest.hexdigest()


def _bytes_of(part: Any) -> Iterator[bytes]:
    if sp.issparse(part):
        rows = part.tocsr()
        yield from (each.tobytes() for each in (rows.indptr, rows.indices, rows.data))
    elif isinstance(part, np.ndarray):
        yield repr(part.tolist()).encode() if part.dtype == object else part.tobytes()
    else:
        yield ascii(part).encode()


def _parts_of_data(data: object) -> Iterator[Any]:
    """Every digit counts here, while `Dataset.hash` forgives what a spreadsheet rounds."""
    if isinstance(data, Dataset):
        yield {name: text for name, text in data.provenance.items() if name != "summary"}
        for name, table in data.items():
            frame = table.reset_index()
            yield from (part for c in frame for part in (name, c, frame[c].to_numpy()))
    elif isinstance(data, str | os.PathLike):
        path = path_of(data)
        files = [path] if not path.is_dir() else sorted(path.iterdir())
        if not (path / SUMMARY).exists():  # else the sweep's own files would count
            yield from (digest_of_file(file) for file in files if file.is_file())
    elif data is not None:
        import pickle

        yield pickle.dumps(data)


def _parts_of_model(stated: Model | Game) -> Iterator[Any]:
    """Its algebra as text, and then every number and label that the text rounds or leaves out."""
    model = stated if isinstance(stated, Model) else stated.model
    yield from (stated, model.reporting)
    for each in model.names.values():
        if isinstance(each, Set | Map):
            yield np.asarray(each.labels) if isinstance(each, Set) else each.positions
    for symbol, value in model.values.items():
        yield from (value, *model.bounds.get(symbol, ()), model.adjustable.get(symbol))
    conditions = (*model.conditions, *model.numeraires)
    yield from (mask for each in conditions for mask in (each.entries, each.active))
    roots: list[Expr] = [each.formula.body for each in conditions]
    roots += [each.body for each in model.names.values() if isinstance(each, Formula)]
    if isinstance(stated, Game):
        roots.append(as_expr(stated.payoff))
        yield from (v for name, v in vars(stated).items() if isinstance(v, str | tuple | list))
    yield from _constants(roots)


def _constants(roots: list[Expr]) -> Iterator[float]:
    seen = set()
    while roots:
        for node in walk(roots.pop()):
            if isinstance(node, Const):
                yield node.value
            elif isinstance(node, Ref) and id(symbol := node.symbol) not in seen:
                seen.add(id(symbol))
                inner = symbol.operand if isinstance(symbol, Contraction) else symbol
                roots += [inner.body] if isinstance(inner, Formula) else []


def digest_of_file(path: Path) -> str | None:
    """None for a file that cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return None


@contextmanager
def watching_files(script: object) -> Iterator[dict[str, str | None]]:
    """On leaving, holds a digest of each file of the user's that a script read or imports.

    For anything but a script's path it holds nothing.
    """
    digests: dict[str, str | None] = {}
    if not isinstance(script, Path):
        yield digests
        return
    try:
        with opened_files() as opened:
            yield digests
    finally:
        # A module that was imported before is not opened again.
        modules = (
            getattr(each, "__dict__", {}).get("__file__") for each in [*sys.modules.values()]
        )
        opened |= {f for f in modules if isinstance(f, str) and f.startswith(str(script.parent))}
        read = sorted(filter(is_the_users, opened - {str(script)}))
        digests |= {file: digest_of_file(Path(file)) for file in read}
