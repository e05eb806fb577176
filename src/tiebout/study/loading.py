"""Finds a study by a model's name, or wraps a user's script as one."""

from __future__ import annotations

import inspect
import os
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tiebout.algebra import Expr, Model
from tiebout.algebra.calls import usage
from tiebout.data import model_names
from tiebout.data.dataset import DataSource
from tiebout.data.decoding import using_encoding
from tiebout.data.folders import ARCHIVES, SUFFIXES
from tiebout.data.paths import path_of
from tiebout.data.remarks import listening
from tiebout.errors import InputError, ModelError, TieboutError, unknown_choice
from tiebout.games import Game
from tiebout.inference import Calibration
from tiebout.study.scripts.opened_files import recording_inputs
from tiebout.study.scripts.script_study import own_study
from tiebout.study.shipped import shipped_study
from tiebout.study.study import Study


@usage()
def load(
    model: str | os.PathLike[str] | Model | Game | Calibration,
    data: DataSource = None,
    *,
    encoding: str | None = None,
    **parameters: object,
) -> Study:
    """Calibrate a shipped model, by name, to `data` or to its bundled dataset.

    `model` may also be a `Game`, a `Model` or a `Calibration`; or the path of a script that
    defines `game`, `model`, `calibration`, a function `build(data)` that returns one of those, or
    a subclass of `Study`.

    `encoding` is that of any text that is not Unicode, in the data and in later policy files.
    """
    with using_encoding(encoding):
        return require_built(study_class(model, data)(data, **parameters))


def require_built(study: Study) -> Study:
    for name in ("model", "regions"):
        if not hasattr(study, name):
            raise ModelError(f"`build` of {type(study).__name__} must set self.{name}.")
    return study


def study_class(
    model: str | os.PathLike[str] | Model | Game | Calibration, data: Any = None
) -> type[Study]:
    if isinstance(model, Model | Game | Calibration):
        return _wrap(model)
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"A {'Study' if isinstance(model, Study) else type(model).__name__} is no model. Give "
            "a Game, a Model, a shipped model's name or the path of a script."
        )
    if model in model_names():
        shipped: type[Study] = shipped_study(str(model))
        return shipped
    path = path_of(model)
    if not path.is_file():
        if path.suffix == ".py":
            raise InputError(f"There is no script {path}. Check the path.")
        raise InputError(
            unknown_choice("model", str(model), [*model_names(), "the path of a script"])
        )
    if path.name.lower().endswith((*SUFFIXES, *ARCHIVES)) and path.suffix.lower() != ".txt":
        raise InputError(f"{path} is data, and no model. Name the model, and give --data {path}.")
    with listening() as heard, recording_inputs():
        own = _from_script(path, data)
    own._of_script = heard
    return own


def _subclasses(names: dict[str, Any], module: str) -> list[type[Study]]:
    found = [each for each in names.values() if inspect.isclass(each) and issubclass(each, Study)]
    return [each for each in found if each.__module__ == module]


def _from_script(path: Path, data: Any) -> type[Study]:
    folder = path.resolve().parent
    sys.path.insert(0, str(folder))
    try:
        names = runpy.run_path(str(path), run_name="tiebout_script")
        if classes := _subclasses(names, "tiebout_script"):
            return _checked(classes[-1])
        calibration = names.get("calibration")
        calibration = calibration if isinstance(calibration, Calibration) else None
        if callable(build := names.get("build")):
            return _wrap(_built(build, data), folder, calibration)
    except Exception as error:
        raise _mistake(path, error) from error
    finally:
        sys.path.pop(0)
    if data is not None:
        raise InputError(f"{path.name} takes no data. Give it a function build(data) that does.")
    for kind_wanted, name in ((Game, "game"), (Model, "model")):
        found = [each for each in names.values() if isinstance(each, kind_wanted)]
        source = found[0] if len(found) == 1 else getattr(calibration, name, None)
        source = names[name] if isinstance(names.get(name), kind_wanted) else source
        if source is not None:
            objective = names.get("objective")
            objective = objective if isinstance(objective, Expr) else None
            return own_study(source, folder, objective, calibration)
    raise ModelError(f"{path.name} must define `game`, `model` or a function `build`.")


def _lines_in(script: Path, error: Exception) -> list[int | None]:
    frames = traceback.extract_tb(error.__traceback__)
    return [each.lineno for each in frames if Path(each.filename).resolve() == script.resolve()]


def _mistake(script: Path, error: Exception) -> TieboutError:
    """A mistake in a script is bad input, shown with its line."""
    lines = _lines_in(script, error)
    reason = error if isinstance(error, TieboutError) else f"{type(error).__name__}: {error}"
    kind = type(error) if isinstance(error, TieboutError) else ModelError
    return kind(f"{script.name}{f', line {lines[-1]}' if lines else ''}: {reason}")


@contextmanager
def blaming_script(model: str | None) -> Iterator[None]:
    """A study's methods run after its script has, and may hold mistakes too."""
    try:
        yield
    except (TieboutError, MemoryError):
        raise
    except Exception as error:
        if model is None or not _lines_in(script := path_of(model), error):
            raise
        raise _mistake(script, error) from error


def _checked(study: type[Study]) -> type[Study]:
    if study.build is Study.build:
        raise ModelError(f"{study.__name__} has no method `build`. Write one that sets `model`.")
    return study


def _built(build: Callable[..., Model | Game], data: Any) -> Model | Game:
    given = () if data is None else (Path(data),)
    try:
        inspect.signature(build).bind(*given)
    except TypeError:
        raise InputError(
            "`build` takes no data. Write build(data), or drop --data."
            if given
            else "`build` needs data. Give --data, or write build(data=None)."
        ) from None
    return build(*given)


def _wrap(
    source: object, folder: Path | None = None, calibration: Calibration | None = None
) -> type[Study]:
    if isinstance(source, tuple) and len(source) == 2 and isinstance(source[1], Calibration):
        source, calibration = source
    elif isinstance(source, Calibration):
        calibration = source
        source = calibration.game or calibration.model
    if not isinstance(source, Model | Game):
        raise ModelError(f"`build` must return a Game or a Model, not {type(source).__name__}.")
    return own_study(source, folder, calibration=calibration)
